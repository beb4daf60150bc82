"""The cycle-true model: the netlist's slices and registers, clocked in compiled code."""

from collections.abc import Iterable
from typing import assert_never

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.codes import as_samples, check_codes
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.fixed.word import ROUNDINGS
from deconv48.hardware import _hardware
from deconv48.hardware.mapping import map_datapath
from deconv48.hardware.netlist import (
    Add,
    Cell,
    Constant,
    Delay,
    Field,
    Netlist,
    Port,
    Register,
    Round,
    Saturate,
    Slice,
)

# In the order of cell_kind_t in ext/hardware/netlist.h.
_KINDS = "port constant field add round saturate register delay kintex7 spartan6"


class CycleModel:
    """The hardware, edge by edge, with ``rst`` (synchronous, high) and ``ce``.

    The result for the input at edge n is on the trapezoid after edge n + latency_cycles - 1.

    >>> import deconv48
    >>> model = CycleModel(deconv48.load("paper-kintex7"))
    >>> model.dsp_slices, model.latency_cycles
    (7, 10)
    >>> model.run([100] * 11)["trapezoid"][8:].tolist()
    [0, 1603, 3213]
    """

    def __init__(self, design: Design | Datapath, baseline: int | None = None) -> None:
        self.datapath = quantise(design) if isinstance(design, Design) else design
        self._baseline = self.datapath.adc.baseline if baseline is None else baseline
        self._netlist = map_datapath(self.datapath)
        self._numbers = {cell.name: number for number, cell in enumerate(self._netlist.cells)}
        self._table = np.array(
            [_row(cell, self._netlist, self._numbers) for cell in self._netlist.cells], np.int64
        )
        self.reset()

    @property
    def dsp_slices(self) -> int:
        return self._netlist.dsp_slices

    @property
    def latency_cycles(self) -> int:
        return self._netlist.latency_cycles

    def reset(self) -> None:
        """Return to the state after a clock with ``rst`` high."""
        wide = any(stage.sum_bits > 62 for stage in self.datapath.stages)
        wide |= any(max(cell.bits, *_parameters(cell)[::2]) > 62 for cell in self._shifting())
        self._machine = _hardware.Machine(self._table, wide)

    def step(
        self, adc: int, *, rst: bool = False, ce: bool = True, baseline: int | None = None
    ) -> int:
        """Give one rising edge, and return the trapezoid after it."""
        return int(self.run([adc], rst=rst, ce=ce, baseline=baseline)["trapezoid"][0])

    def run(
        self,
        adc: ArrayLike,
        *,
        rst: ArrayLike = False,
        ce: ArrayLike = True,
        baseline: ArrayLike | None = None,
        taps: Iterable[str] | str = (),
    ) -> dict[str, NDArray[np.int64]]:
        """Give an edge for each code, and return the trapezoid and the ``taps`` after each.

        The other ports take one value, or one for each clock. ``taps`` may be "all".
        """
        level = self._baseline if baseline is None else baseline
        if level is None:
            raise InputError('the design has baseline = "auto"; pass the baseline as a code')
        codes = as_samples(adc)
        ports = {"adc": codes, "baseline": level, "rst": rst, "ce": ce}
        values = {name: self._port(name, value, len(codes)) for name, value in ports.items()}
        names = list(dict.fromkeys([*self.datapath.tapped(taps), "trapezoid"]))
        nets = [self._netlist.node_nets[self.datapath.stage(name).name] for name in names]
        traces = np.empty((len(names), len(codes)), np.int64)
        self._machine.run(
            values["adc"],
            values["baseline"],
            values["rst"].astype(np.uint8),
            values["ce"].astype(np.uint8),
            np.array([self._numbers[net] for net in nets], np.int64),
            traces,
        )
        return dict(zip(names, traces, strict=True))

    def _shifting(self) -> list[Cell]:
        return [cell for cell in self._netlist.cells if isinstance(cell, Add | Field | Round)]

    def _port(self, name: str, value: ArrayLike, cycles: int) -> NDArray[np.int64]:
        given = np.atleast_1d(value)
        if given.shape not in ((1,), (cycles,)):
            raise InputError(
                f"{name} has shape {given.shape}; give one value, or one for each clock"
            )
        if name in ("adc", "baseline"):
            place = f"{name} at clock"
            check_codes(as_samples(given)[None], self.datapath.adc, lambda _, n: f"{place} {n}")
        elif not np.all((given == 0) | (given == 1)):
            raise InputError(f"{name} is one bit; give 0 or 1")
        return np.ascontiguousarray(np.broadcast_to(given, cycles), np.int64)


def _row(cell: Cell, netlist: Netlist, numbers: dict[str, int]) -> list[int]:
    kind, parameters = cell.kind, _parameters(cell)
    if isinstance(cell, Slice):
        kind = netlist.device
        parameters = [cell.opmode(kind), cell.a_register, cell.b_register, cell.p_register]
    inputs = [numbers[net] for net in cell.inputs]
    return [_KINDS.split().index(kind), cell.bits, *[*inputs, 0, 0, 0][:3], *parameters]


def _parameters(cell: Cell) -> list[int]:
    found: list[int] = []
    match cell:
        case Constant():
            found = [cell.value]
        case Field():
            found = [cell.low, cell.unsigned]
        case Add():
            found = [number for term in cell.terms for number in (term.shift, term.sign)]
        case Round():
            found = [cell.drop, ROUNDINGS.index(cell.rounding)]
        case Register():
            found = [cell.initial]
        case Delay():
            found = [cell.length]
        case Port() | Saturate() | Slice():
            pass
        case _:
            assert_never(cell)
    return [*found, 0, 0, 0, 0][:4]
