"""The loads on each net: the pins of LUTs, flip-flops, memories and slices that it drives."""

from collections import Counter
from dataclasses import dataclass
from math import ceil

from deconv48.hardware.estimate.gates import Gate, Gates
from deconv48.hardware.estimate.resources import delay_line_cost, pipeline_cost, ram_cost
from deconv48.hardware.netlist.cells import Delay, Memory, Netlist, Register, Slice

RESET = "rst"

_LUTS_IN_RAM_PRIMITIVE, _ITS_READ_PORTS = 4, 3
_BLOCK_RAM_ENABLES = 6  # to read, and to write each byte


@dataclass(frozen=True)
class FanOut:
    """The net with the most loads, apart from the clock. Of a word, one bit counts."""

    net: str
    loads: int


def largest(loads: Counter[str]) -> FanOut:
    return FanOut(*max(loads.items(), key=lambda item: item[1]))


def count_loads(netlist: Netlist, gates: Gates) -> Counter[str]:
    """Return the loads on the reset, on the clock enable, and on each cell's busiest bit."""
    of_bit: Counter[Gate] = Counter()
    for gate in gates.live:
        if gate.kind not in ("port", "memory"):
            of_bit.update({arc.source for arc in (*gate.arcs, *gate.setup_arcs)})
    for cell in netlist.cells:
        if isinstance(cell, Memory):
            for net, pins in _ram_pins(cell, netlist):
                of_bit.update(dict.fromkeys(filter(None, gates.nets[net]), pins))
    loads: Counter[str] = Counter()
    for gate, count in of_bit.items():
        if gate.kind != "clock":
            loads[gate.cell] = max(loads[gate.cell], count)
    loads[RESET], on_enable = _control_loads(netlist, gates)
    loads[netlist.enable or "ce"] += on_enable
    return loads


def _ram_pins(ram: Memory, netlist: Netlist) -> list[tuple[str, int]]:
    """Return a RAM's inputs, each with the pins that one of its bits drives. A ROM is LUTs."""
    if not ram.write:
        return []
    cost = ram_cost(ram, netlist.device)
    primitives = cost.memory_luts // _LUTS_IN_RAM_PRIMITIVE or ceil(cost.block_rams)
    read_ports = _ITS_READ_PORTS if cost.memory_luts else 1
    pins = [(ram.address, read_ports * primitives), (ram.write.address, primitives)]
    if ram.write.enable:
        pins.append((ram.write.enable, primitives))
    return [*pins, (ram.write.data, 1)]


def _control_loads(netlist: Netlist, gates: Gates) -> tuple[int, int]:
    """Return the pins on the reset, and those on the clock enable."""
    flip_flops = Counter(gate.cell for gate in gates.live if gate.kind == "flip_flop")
    shifting = pipeline_cost(netlist, gates)
    resets, enables = 0, shifting.memory_luts + shifting.flip_flops
    for cell in netlist.cells:
        if isinstance(cell, Register):
            resets += flip_flops[cell.name] if cell.resets else 0
            enables += 0 if cell.enable else flip_flops[cell.name]
        elif isinstance(cell, Slice):
            pins = len(netlist.device.primitive.enables)
            resets += pins if cell.resets else 0
            enables += pins
        elif isinstance(cell, Delay):
            bits = gates.line_bits[cell.name]
            cost = delay_line_cost(cell, bits, netlist.device)
            resets += cost.flip_flops - (bits if cell.storage == "lut_ram" else 0)
            enables += cost.flip_flops + _BLOCK_RAM_ENABLES * ceil(cost.block_rams)
            enables += bits if cost.memory_luts else 0
        elif isinstance(cell, Memory) and cell.write and not cell.write.enable:
            cost = ram_cost(cell, netlist.device)
            enables += cost.flip_flops + _BLOCK_RAM_ENABLES * ceil(cost.block_rams)
            enables += cost.memory_luts // _LUTS_IN_RAM_PRIMITIVE
    return resets, enables
