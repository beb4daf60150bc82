"""The cycle-true model: the netlist's slices and registers, clocked in compiled code."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.codes import as_samples, check_codes
from deconv48.design import Design
from deconv48.hardware.netlist.engine import Engine
from deconv48.hardware.passes.mapping import map_datapath
from deconv48.support.errors import InputError
from deconv48.support.outputs import StrPath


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

    def __init__(self, design: Design | Datapath | StrPath, baseline: int | None = None) -> None:
        self.datapath = quantise(design)
        self._baseline = self.datapath.adc.baseline if baseline is None else baseline
        self._netlist = map_datapath(self.datapath)
        self._engine = Engine(self._netlist)

    @property
    def dsp_slices(self) -> int:
        return self._netlist.dsp_slices

    @property
    def latency_cycles(self) -> int:
        return self.datapath.latency_cycles

    def reset(self) -> None:
        """Return to the state after a clock with ``rst`` high."""
        self._engine.reset()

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
        return dict(zip(names, self._engine.run(values, nets), strict=True))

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
