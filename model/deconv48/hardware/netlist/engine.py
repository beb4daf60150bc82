"""Clocks a netlist in compiled code."""

from collections.abc import Iterable, Mapping, Sequence
from typing import assert_never

import numpy as np
from numpy.typing import NDArray

from deconv48.fixed.word import ROUNDINGS, Format
from deconv48.hardware import _hardware
from deconv48.hardware.netlist.cells import (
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
)

Words = NDArray[np.int64]

# In the order of cell_kind_t in ext/hardware/netlist.h.
_KINDS = (
    "port constant field add postadd multiply compare mux logic join round register delay memory"
)
_SLICES = "DSP48E1 DSP48E2 DSP48A1"
_NARROW_BITS = 62


class Engine:
    """The state of a netlist, which starts as after a reset."""

    def __init__(self, netlist: Netlist) -> None:
        self._netlist = netlist
        wiring = {
            cell.name: cell.source
            for cell in netlist.cells
            if isinstance(cell, Field)
            and cell == Field(cell.name, netlist.by_name[cell.source].bits, cell.source)
        }
        others = (cell for cell in netlist.in_logic_order if not isinstance(cell, Port))
        cells = [*netlist.ports, *(cell for cell in others if cell.name not in wiring)]
        self._numbers = {cell.name: number for number, cell in enumerate(cells)}
        for cell in netlist.in_logic_order:
            if cell.name in wiring:
                self._numbers[cell.name] = self._numbers[wiring[cell.name]]
        self._words: list[int] = [0]
        self._table = np.array([self._row(cell) for cell in cells], np.int64)
        self._wide = any(_reach(cell) > _NARROW_BITS for cell in cells)
        self.reset()

    def reset(self) -> None:
        enable = self._numbers[self._netlist.enable] if self._netlist.enable else -1
        words = np.array(self._words, np.int64)
        self._machine = _hardware.Machine(self._table, words, enable, self._wide)

    def run(self, inputs: Mapping[str, Words], nets: Sequence[str]) -> Words:
        """``inputs`` has rst, ce and each port, clock by clock. Returns the nets after each edge.

        A netlist with an enable of its own needs no ce.
        Logic that depends on a port without a register between sees that port's next value.
        """
        ports = np.stack([inputs[port.name] for port in self._netlist.ports])
        rst = inputs["rst"].astype(np.uint8)
        ce = rst if self._netlist.enable else inputs["ce"].astype(np.uint8)
        taps = np.array([self._numbers[net] for net in nets], np.int64)
        traces = np.empty((len(nets), len(rst)), np.int64)
        self._machine.run(ports, rst, ce, taps, traces)
        return traces

    def _row(self, cell: Cell) -> list[int]:
        kind, nets = type(cell).__name__.lower(), list(cell.inputs)
        numbers: list[int] = []
        wrap = Format(cell.bits).wrap
        match cell:
            case Constant():
                kind, numbers = "constant", [wrap(cell.value)]
            case Field():
                numbers = [cell.low, cell.unsigned]
            case PostAdd():
                numbers = [1] * len(cell.terms)
            case Add():
                if len(cell.terms) > 2:
                    raise ValueError(
                        f"{cell.name} has more than two terms; arrange the netlist first"
                    )
                kind, numbers = "add", [n for term in cell.terms for n in (term.shift, term.sign)]
            case Round():
                numbers = [cell.drop, ROUNDINGS.index(cell.rounding)]
            case Register():
                numbers = [wrap(cell.initial), bool(cell.enable)]
            case Logic():
                inverted = _mask(term.sign < 0 for term in cell.terms)
                numbers = [(1 << len(nets)) - 1, inverted, cell.operation == "or"]
            case Join():
                numbers = [self._netlist.by_name[net].bits for net in nets]
            case Memory():
                has = _mask(
                    [bool(cell.write), bool(cell.write and cell.write.enable), cell.registered]
                )
                numbers = [cell.address_bits, has, len(self._words), len(cell.words)]
                self._words += map(wrap, cell.words)
            case Delay():
                numbers = [cell.length]
            case Slice():
                device = self._netlist.device
                registers = _mask(letter in cell.registers for letter in "ABCMP")
                kind, numbers = device.slice_name, [cell.opmode(device), registers]
                nets = [cell.a, cell.b, cell.c or cell.a, cell.pcin or cell.a]
            case Port() | Multiply() | Compare() | Mux():
                pass
            case _:
                assert_never(cell)
        inputs = [self._numbers[net] for net in nets]
        return [
            f"{_KINDS} {_SLICES}".split().index(kind),
            cell.bits,
            *_four(inputs),
            *_four(numbers),
        ]


def _mask(flags: Iterable[bool]) -> int:
    return sum(flag << place for place, flag in enumerate(flags))


def _four(numbers: list[int]) -> list[int]:
    return numbers + [0] * (4 - len(numbers))


def _reach(cell: Cell) -> int:
    """Return the highest bit that the cell's width or shifts touch."""
    if isinstance(cell, Add):
        return max(cell.bits, *(term.shift for term in cell.terms))
    shift = cell.low if isinstance(cell, Field) else cell.drop if isinstance(cell, Round) else 0
    return max(cell.bits, shift)
