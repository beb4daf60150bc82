"""What the Verilog and the VHDL printer share, chiefly the pins and parameters of instances."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import NamedTuple

from deconv48.design.devices import SLICE_SUM_BITS, Device
from deconv48.hardware.netlist.cells import Add, Delay, Memory, Register, Slice, Term, added_first

# The attributes that keep Vivado and ISE from merging equal registers.
DO_NOT_MERGE = {"keep": "true", "equivalent_register_removal": "no"}


class Pin(NamedTuple):
    """An input, driven by a net or by a number."""

    name: str
    bits: int
    driver: str | int


def attributes(cell: Slice, device: Device) -> dict[str, int]:
    """Return the primitive's attributes, which turn its registers on and off."""
    primitive = device.primitive
    return {
        name: int(register in cell.registers)
        for register, names in primitive.register_attributes.items()
        for name in names
    } | dict.fromkeys(primitive.idle_registers, 0)


def data_pins(cell: Slice, device: Device) -> list[Pin]:
    """Return the inputs that the fabric drives. PCIN comes from a neighbour's PCOUT instead."""
    return [
        Pin("A", device.primitive.a_bits, cell.a),
        Pin("B", device.narrow_port_bits, cell.b),
        Pin("C", SLICE_SUM_BITS, cell.c or 0),
        Pin("OPMODE", device.primitive.opmode_bits, cell.opmode(device)),
    ]


def control_pins(device: Device, enable: str = "ce", reset: str = "rst") -> dict[str, str]:
    """Return the net on each clock, enable and reset pin that is in use."""
    enables = device.primitive.enables
    resets = {f"RST{port}": reset for port in enables}
    return {"CLK": "clk"} | dict.fromkeys(enables.values(), enable) | resets


def idle_pins(device: Device) -> list[Pin]:
    return [Pin(name, bits, 0) for name, bits in device.primitive.idle_inputs.items()]


def storage_flags(cell: Delay | Memory) -> list[str]:
    """Return the Boolean parameters to set on the module of a delay line or a memory."""
    flags = []
    if isinstance(cell, Memory) and cell.registered:
        flags.append("REGISTERED")
    if cell.storage != "lut_ram":
        flags.append(cell.storage.upper())
    return flags


def words_parameter(memory: str) -> str:
    """Return the parameter through which a module takes a memory's power-up words."""
    return f"{memory.upper()}_WORDS"


def by_process(registers: Sequence[Register]) -> list[list[Register]]:
    """Group the registers that agree in their reset, in having an enable, and in being a copy."""

    def kind(register: Register) -> tuple[bool, ...]:
        return bool(register.enable), not register.resets, register.is_copy

    return [list(group) for _, group in groupby(sorted(registers, key=kind), kind)]


def sum_expression(cell: Add, operand: Callable[[Term, int], str], or_operator: str) -> str:
    """Return an Add as an expression. ``operand`` prints a term at a width, without its sign."""
    first, *others = added_first(cell.terms)
    text = operand(first, cell.bits)
    if first.sign < 0:
        text = f"-{text}"
    for term in others:
        sign = "+" if term.sign > 0 else "-"
        text += f" {or_operator if cell.disjoint else sign} {operand(term, cell.bits)}"
    return text


def rows(items: list[str], width: int = 88) -> list[str]:
    """Join items with commas, and break them into lines."""
    lines = [items[0]]
    for item in items[1:]:
        lines[-1] += ","
        if len(lines[-1]) + len(item) < width:
            lines[-1] += f" {item}"
        else:
            lines.append(item)
    return lines


def opmodes(device: Device) -> dict[str, list[str]]:
    """Return each OPMODE that a Slice may have, in binary, and what it adds to the product."""
    return {
        f"{z + w:0{device.primitive.opmode_bits}b}": [n for n in (z_name, w_name) if n != "zero"]
        for w_name, w in device.w_opmodes.items()
        for z_name, z in device.z_opmodes.items()
    }
