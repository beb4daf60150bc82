"""Clocks a netlist in compiled code."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, assert_never

import numpy as np
from numpy.typing import NDArray

from deconv48.fixed.word import ROUNDINGS, Format
from deconv48.hardware import _hardware
from deconv48.hardware.netlist.cells import (
    MAX_INPUTS,
    Add,
    Cell,
    Compare,
    Constant,
    Delay,
    Field,
    Join,
    Logic,
    Memory,
    Multiply,
    Mux,
    Netlist,
    Port,
    PostAdd,
    Register,
    Round,
    Slice,
    Sum,
)

# In the order of cell_kind_t in ext/hardware/netlist.h, which says what each kind's parameters are.
KINDS = (
    *("PORT", "CONSTANT", "FIELD", "ADD", "POST_ADD", "MULTIPLY", "COMPARE", "MUX", "LOGIC"),
    *("JOIN", "ROUND", "REGISTER", "DELAY", "MEMORY", "DSP48E1", "DSP48E2", "DSP48A1"),
)
_MOST_BITS_IN_INT64 = 62  # wider netlists run in 128-bit integers


class Engine:
    """The state of a netlist, which starts as after a reset."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        cells: list[Cell] = list(netlist.ports)
        self._rows = {cell.name: row for row, cell in enumerate(cells)}  # each net's, in the table
        for cell in netlist.in_logic_order:
            if isinstance(cell, Field) and netlist.only_renames(cell):
                self._rows[cell.name] = self._rows[cell.source]
            elif not isinstance(cell, Port):
                self._rows[cell.name] = len(cells)
                cells.append(cell)
        self._memory_words = [0]  # what all memories power up with; C needs at least one
        self._table = np.array([self._row(cell) for cell in cells], np.int64)
        self._wide = any(_highest_bit(cell) > _MOST_BITS_IN_INT64 for cell in cells)
        self.reset()

    def reset(self) -> None:
        enable = self._rows[self._netlist.enable] if self._netlist.enable else -1
        words = np.array(self._memory_words, np.int64)
        self._machine = _hardware.Machine(self._table, words, enable, self._wide)

    def run(
        self, inputs: Mapping[str, NDArray[np.int64]], nets: Sequence[str]
    ) -> NDArray[np.int64]:
        """``inputs`` has rst, ce and each port, clock by clock. Returns the nets after each edge.

        A netlist with an enable of its own needs no ce.
        Logic that depends on a port without a register between sees that port's next value.
        """
        ports = np.stack([inputs[port.name] for port in self._netlist.ports])
        rst = inputs["rst"].astype(np.uint8)
        ce = rst if self._netlist.enable else inputs["ce"].astype(np.uint8)
        taps = np.array([self._rows[net] for net in nets], np.int64)
        traces = np.empty((len(nets), len(rst)), np.int64)
        self._machine.run(ports, rst, ce, taps, traces)
        return traces

    def stepper(self, inputs: Sequence[str], output: str) -> Callable[..., bool]:
        """Return a function that gives one edge, at a fraction of the cost of ``run``.

        It takes rst and a word for each of ``inputs``, and returns whether ``output`` is set.
        The netlist needs an enable of its own.
        """
        ports = np.zeros((len(self._netlist.ports), 1), np.int64)
        taps, traces = np.array([self._rows[output]], np.int64), np.zeros((1, 1), np.int64)
        # Python's own buffers are quicker to fill and to hand over than NumPy's arrays.
        rst, words, after = bytearray(1), ports.reshape(-1).data, traces.reshape(-1).data
        buffers: list[Any] = [ports.data, rst, rst, taps.data, traces.data]
        places = [(self._rows[net], 1 << self._netlist.by_name[net].bits - 1) for net in inputs]

        def step(is_reset: bool, *values: int) -> bool:
            rst[0] = is_reset
            for (row, sign_bit), value in zip(places, values, strict=True):
                words[row] = (value + sign_bit) % (2 * sign_bit) - sign_bit
            self._machine.run(*buffers)
            return after[0] != 0

        return step

    def _row(self, cell: Cell) -> list[int]:
        """Return the cell as a cell_t."""
        nets = cell.inputs
        if isinstance(cell, Slice):  # its pins have fixed places, and OPMODE ignores an idle one
            nets = (cell.a, cell.b, cell.c or cell.a, cell.pcin or cell.a)
        if len(nets) > (2 if type(cell) in (Add, Sum) else MAX_INPUTS):
            raise ValueError(f"{cell.name} has too many inputs; arrange the netlist first")
        kind, parameters = self._kind_and_parameters(cell)
        inputs = [self._rows[net] for net in nets]
        return [KINDS.index(kind), cell.bits, *_padded(inputs), *_padded(parameters)]

    def _kind_and_parameters(self, cell: Cell) -> tuple[str, list[int]]:
        match cell:
            case Port() | Multiply() | Compare() | Mux():
                return type(cell).__name__.upper(), []
            case Constant():
                return "CONSTANT", [Format(cell.bits).wrap(cell.value)]
            case Field():
                return "FIELD", [cell.low, cell.unsigned]
            case PostAdd():
                return "POST_ADD", [1] * len(cell.terms)
            case Add():
                return "ADD", [n for term in cell.terms for n in (term.shift, term.sign)]
            case Round():
                return "ROUND", [cell.drop, ROUNDINGS.index(cell.rounding)]
            case Register():
                return "REGISTER", [Format(cell.bits).wrap(cell.initial), bool(cell.enable)]
            case Logic():
                used = (1 << len(cell.terms)) - 1
                inverted = _mask(term.sign < 0 for term in cell.terms)
                return "LOGIC", [used, inverted, cell.operation == "or"]
            case Join():
                return "JOIN", [self._netlist.by_name[net].bits for net in cell.parts]
            case Memory():
                return "MEMORY", self._add_memory(cell)
            case Delay():
                return "DELAY", [cell.length]
            case Slice():
                device = self._netlist.device
                registers = _mask(letter in cell.registers for letter in "ABCMP")
                return device.slice_name, [cell.opmode(device), registers]
            case _:
                assert_never(cell)

    def _add_memory(self, cell: Memory) -> list[int]:
        """Store a memory's power-up words, and return its parameters."""
        if len(cell.words) > 1 << cell.address_bits:
            raise ValueError(f"{cell.name} has more words than addresses")
        first_word = len(self._memory_words)
        self._memory_words += map(Format(cell.bits).wrap, cell.words)
        flags = _mask([bool(cell.write), bool(cell.write and cell.write.enable), cell.registered])
        return [cell.address_bits, flags, first_word, len(cell.words)]


def _mask(flags: Iterable[bool]) -> int:
    return sum(flag << place for place, flag in enumerate(flags))


def _padded(numbers: list[int]) -> list[int]:
    return numbers + [0] * (MAX_INPUTS - len(numbers))


def _highest_bit(cell: Cell) -> int:
    """Return the highest bit that the cell's width or shifts touch."""
    if isinstance(cell, Add):
        return max(cell.bits, *(term.shift for term in cell.terms))
    if isinstance(cell, Field):
        return max(cell.bits, cell.low)
    if isinstance(cell, Round):
        return max(cell.bits, cell.drop)
    return cell.bits
