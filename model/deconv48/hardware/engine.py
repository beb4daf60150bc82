"""Clocks a netlist in compiled code."""

from collections.abc import Mapping, Sequence
from typing import assert_never

import numpy as np
from numpy.typing import NDArray

from deconv48.fixed.word import ROUNDINGS
from deconv48.hardware import _hardware
from deconv48.hardware.netlist import (
    Add,
    Cell,
    Compare,
    Constant,
    Delay,
    Field,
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
_KINDS = "port constant field add postadd multiply compare mux round register delay"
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
        self._table = np.array([self._row(cell) for cell in cells], np.int64)
        self._wide = any(_reach(cell) > _NARROW_BITS for cell in cells)
        self.reset()

    def reset(self) -> None:
        self._machine = _hardware.Machine(self._table, self._wide)

    def run(self, inputs: Mapping[str, Words], nets: Sequence[str]) -> Words:
        """``inputs`` has rst, ce and each port, clock by clock. Returns the nets after each edge.

        Logic that depends on a port without a register between sees that port's next value.
        """
        ports = np.stack([inputs[port.name] for port in self._netlist.ports])
        rst, ce = (inputs[name].astype(np.uint8) for name in ("rst", "ce"))
        taps = np.array([self._numbers[net] for net in nets], np.int64)
        traces = np.empty((len(nets), len(rst)), np.int64)
        self._machine.run(ports, rst, ce, taps, traces)
        return traces

    def _row(self, cell: Cell) -> list[int]:
        kind, nets = type(cell).__name__.lower(), list(cell.inputs)
        numbers: list[int] = []
        match cell:
            case Constant():
                numbers = [cell.value]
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
                numbers = [cell.initial]
            case Delay():
                numbers = [cell.length]
            case Slice():
                device = self._netlist.device
                registers = map(bool, (cell.a_register, cell.b_register, cell.p_register))
                kind, numbers = device.slice_name, [cell.opmode(device), *registers]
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


def _four(numbers: list[int]) -> list[int]:
    return numbers + [0] * (4 - len(numbers))


def _reach(cell: Cell) -> int:
    """Return the highest bit that the cell's width or shifts touch."""
    if isinstance(cell, Add):
        return max(cell.bits, *(term.shift for term in cell.terms))
    shift = cell.low if isinstance(cell, Field) else cell.drop if isinstance(cell, Round) else 0
    return max(cell.bits, shift)
