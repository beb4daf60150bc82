"""What a netlist takes of a part, and how many of it the part holds."""

from collections import Counter
from dataclasses import dataclass
from math import ceil

from deconv48.design.devices import Device
from deconv48.hardware.estimate.gates import Gates
from deconv48.hardware.netlist.cells import Delay, Memory, Netlist

RESOURCE_TITLES = {
    "dsp_slices": "slices",
    "luts": "LUTs",
    "flip_flops": "flip-flops",
    "block_rams": "block RAM",
}

_CURSOR_LUTS = 4  # its carry chain needs none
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


def count_resources(netlist: Netlist, gates: Gates) -> Resources:
    kinds = Counter(gate.kind for gate in gates.live)
    logic, flip_flops, memory, blocks = kinds["lut"], kinds["flip_flop"], 0, 0.0
    for line in (cell for cell in netlist.cells if isinstance(cell, Delay)):
        bits, words = gates.line_bits[line.name], line.length - 1
        # A cursor with its comparison, and the two flags that mask the line after a reset.
        cursor = (words - 1).bit_length() if words else 0
        logic, flip_flops = logic + _CURSOR_LUTS, flip_flops + cursor + 2
        if line.storage == "block_ram":
            used, banks = _block_rams(bits, words, netlist.device)
            blocks += used
        else:
            banks = ceil(words / _LUT_RAM_WORDS)
            memory += bits * banks
            flip_flops += bits * (line.storage == "lut_ram")  # a shift register ends in its LUT
            banks = 1 if banks in _LUT_RAM_BANKS_JOINED else banks
        logic += bits * ceil((banks - 1) / 3)  # a LUT chooses among four
    for ram in (cell for cell in netlist.cells if isinstance(cell, Memory) and cell.write):
        words = 1 << ram.address_bits
        if ram.storage == "block_ram":
            used, banks = _block_rams(ram.bits, words, netlist.device)
            blocks += used
        else:
            # Four LUTs make a memory with two ports, of 32 words by 6 bits or of 64 by 3.
            banks = ceil(words / _LUT_RAM_WORDS)
            memory += 4 * banks * ceil(ram.bits / (3 if words > _LUT_RAM_WORDS // 2 else 6))
            flip_flops += ram.bits * ram.registered
        logic += ram.bits * ceil((banks - 1) / 3)
    return Resources(netlist.dsp_slices, logic + memory, flip_flops, blocks, memory)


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
    return {
        "dsp_slices": device.part_slices,
        "luts": device.part_luts,
        "flip_flops": device.part_flip_flops,
        "block_rams": device.part_block_rams,
    }


def fit_in_part(resources: Resources, device: Device, channels: int = 1) -> PartFit:
    """``resources`` are those of so many channels."""
    shares = ((name, has, getattr(resources, name)) for name, has in part_capacity(device).items())
    fits = (PartFit(int(has * channels // needs), name) for name, has, needs in shares if needs)
    return min(fits, key=lambda fit: fit.channels)
