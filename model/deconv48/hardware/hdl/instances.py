"""The attributes and pins of a Slice's primitive, for the printers of both languages."""

from typing import NamedTuple

from deconv48.design.devices import SLICE_SUM_BITS, Device
from deconv48.hardware.netlist.cells import Slice


class Pin(NamedTuple):
    """An input, driven by a net or by a number."""

    name: str
    bits: int
    driver: str | int


def attributes(cell: Slice, device: Device) -> dict[str, int]:
    primitive = device.primitive
    return {
        name: int(port in cell.registers)
        for port, names in primitive.register_attributes.items()
        for name in names
    } | dict.fromkeys(primitive.idle_registers, 0)


def data_pins(cell: Slice, device: Device) -> list[Pin]:
    """All but PCIN, which no fabric net can drive."""
    return [
        Pin("A", device.primitive.a_bits, cell.a),
        Pin("B", device.narrow_port_bits, cell.b),
        Pin("C", SLICE_SUM_BITS, cell.c or 0),
        Pin("OPMODE", device.primitive.opmode_bits, cell.opmode(device)),
    ]


def control_pins(device: Device) -> dict[str, str]:
    enables = device.primitive.enables
    resets = {f"RST{port}": "rst" for port in enables}
    return {"CLK": "clk"} | dict.fromkeys(enables.values(), "ce") | resets


def rows(items: list[str], width: int = 88) -> list[str]:
    """Return a list with commas, in lines."""
    lines = [items[0]]
    for item in items[1:]:
        lines[-1] += ","
        if len(lines[-1]) + len(item) < width:
            lines[-1] += f" {item}"
        else:
            lines.append(item)
    return lines


def opmodes(device: Device) -> dict[str, list[str]]:
    """Return each OPMODE that mapping may use, in binary, and what it adds to the product."""
    return {
        f"{z + w:0{device.primitive.opmode_bits}b}": [n for n in (z_name, w_name) if n != "zero"]
        for w_name, w in device.w_opmodes.items()
        for z_name, z in device.z_opmodes.items()
    }
