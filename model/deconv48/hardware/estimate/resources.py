"""What a netlist takes of a part, and how many of it the part holds."""

from collections import Counter
from dataclasses import dataclass
from math import ceil
from typing import NamedTuple

from deconv48.design.devices import Device
from deconv48.hardware.estimate.gates import Gates
from deconv48.hardware.netlist.cells import Delay, Memory, Netlist
from deconv48.hardware.netlist.pipes import find_pipes

RESOURCE_TITLES = {
    "dsp_slices": "slices",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "block_rams": "block RAM",
}

_CURSOR_LUTS = 4  # its carry chain needs none
_SHORTEST_SHIFT_REGISTER, _SHIFT_REGISTER_WORDS = 3, 32  # in one LUT
_LUT_RAM_WORDS = 64
_LUT_RAM_BANKS_JOINED = (1, 2, 4)  # by a logic slice's own multiplexers
_BYTE_BITS = 9
_BLOCK_RAM_WIDTHS = (1, 2, 4, 9, 18, 36, 72)
_FEWEST_WORDS = 512
_MULTIPLEXED_BITS_PER_HALF_BLOCK = 256  # what synthesis will spend to save half a block


@dataclass(frozen=True)
class Resources:
    """Slices are counted, and the others are estimates."""

    dsp_slices: int
    luts: int  # with those that serve as memory
    flip_flops: int
    block_rams: float  # of the device's size; half a block can be used alone
    memory_luts: int


@dataclass(frozen=True)
class PartFit:
    """The channels that would fill the part, with nothing else in it."""

    channels: int
    limited_by: str  # a field of Resources


class MemoryCost(NamedTuple):
    logic_luts: int
    memory_luts: int = 0
    flip_flops: int = 0
    block_rams: float = 0.0


def count_resources(netlist: Netlist, gates: Gates) -> Resources:
    """Count the gates, and add what the delay lines, RAMs and shift registers take."""
    kinds = Counter(gate.kind for gate in gates.live)
    costs = [pipeline_cost(netlist, gates)]
    for cell in netlist.cells:
        if isinstance(cell, Delay):
            costs.append(delay_line_cost(cell, gates.line_bits[cell.name], netlist.device))
        elif isinstance(cell, Memory) and cell.write:
            costs.append(ram_cost(cell, netlist.device))
    memory_luts = sum(cost.memory_luts for cost in costs)
    return Resources(
        dsp_slices=netlist.dsp_slices,
        luts=kinds["lut"] + sum(cost.logic_luts for cost in costs) + memory_luts,
        flip_flops=kinds["flip_flop"] + sum(cost.flip_flops for cost in costs),
        block_rams=sum((cost.block_rams for cost in costs), start=0.0),
        memory_luts=memory_luts,
    )


def pipeline_cost(netlist: Netlist, gates: Gates) -> MemoryCost:
    """Return the LUTs that long pipes take as shift registers, and the flip-flops they save."""
    bits = Counter(gate.cell for gate in gates.live if gate.kind == "flip_flop")
    luts = saved = 0
    for pipe in set(find_pipes(netlist).values()):
        if (words := pipe.length - 1) >= _SHORTEST_SHIFT_REGISTER:
            width = min(bits[name] for name in pipe.registers)
            luts += width * ceil(words / _SHIFT_REGISTER_WORDS)
            saved += width * words
    return MemoryCost(0, luts, -saved)


def delay_line_cost(line: Delay, bits: int, device: Device) -> MemoryCost:
    words = line.length - 1
    # A cursor, and the two flags that mask the line after a reset.
    flip_flops = ((words - 1).bit_length() if words else 0) + 2
    if line.storage == "block_ram":
        blocks, banks = _block_rams(bits, words, device)
        return MemoryCost(_CURSOR_LUTS + _mux_luts(bits, banks), 0, flip_flops, blocks)
    banks = ceil(words / _LUT_RAM_WORDS)
    mux_luts = 0 if banks in _LUT_RAM_BANKS_JOINED else _mux_luts(bits, banks)
    if line.storage == "lut_ram":  # a shift register needs no output register
        flip_flops += bits
    return MemoryCost(_CURSOR_LUTS + mux_luts, bits * banks, flip_flops)


def ram_cost(ram: Memory, device: Device) -> MemoryCost:
    words = 1 << ram.address_bits
    if ram.storage == "block_ram":
        blocks, banks = _block_rams(ram.bits, words, device)
        return MemoryCost(_mux_luts(ram.bits, banks), block_rams=blocks)
    # Four LUTs make a memory with two ports, of 32 words by 6 bits or of 64 by 3.
    banks = ceil(words / _LUT_RAM_WORDS)
    bits_in_four_luts = 3 if words > _LUT_RAM_WORDS // 2 else 6
    memory_luts = 4 * banks * ceil(ram.bits / bits_in_four_luts)
    return MemoryCost(_mux_luts(ram.bits, banks), memory_luts, ram.bits if ram.registered else 0)


def _mux_luts(bits: int, banks: int) -> int:
    """Return the LUTs that select one bank's word. Each selects among four bits."""
    return bits * ceil((banks - 1) / 3)


def _block_rams(bits: int, words: int, device: Device) -> tuple[float, int]:
    """Return the blocks in the cheapest shape, and the banks that the words are spread over."""
    shapes = []
    for size in (1.0, 0.5):
        capacity = int(device.block_ram_bits * size)
        for width in (width for width in _BLOCK_RAM_WIDTHS if capacity // width >= _FEWEST_WORDS):
            # Narrow ports cannot reach the ninth bits. In wide ones, banks can share a word.
            usable = capacity if width >= _BYTE_BITS else capacity * 8 // _BYTE_BITS
            banks, lane = ceil(words * width / usable), min(width, _BYTE_BITS)
            count = ceil(banks * ceil(bits / lane) * lane / width)
            cost = 2 * count * size + (banks - 1) * bits / _MULTIPLEXED_BITS_PER_HALF_BLOCK
            shapes.append((cost, count * size, banks))
    return min(shapes)[1:]


def part_capacity(device: Device) -> dict[str, int]:
    """Return what the device's part has of each field of Resources."""
    return {
        "dsp_slices": device.part_slices,
        "luts": device.part_luts,
        "flip_flops": device.part_flip_flops,
        "block_rams": device.part_block_rams,
    }


def fit_in_part(resources: Resources, device: Device, channels: int = 1) -> PartFit:
    """Return how many channels fill the part, if ``channels`` of them take the ``resources``."""
    fits = [
        PartFit(int(capacity * channels // needed), name)
        for name, capacity in part_capacity(device).items()
        if (needed := getattr(resources, name))
    ]
    return min(fits, key=lambda fit: fit.channels)
