"""The cycle-true model: the netlist's slices and registers, clocked in compiled code."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.codes import as_samples, check_codes
from deconv48.hardware.netlist.engine import Engine
from deconv48.hardware.passes.mapping import map_datapath
from deconv48.hardware.ports import OUTPUT_PORT, plain_ports
from deconv48.support.errors import InputError


class CycleModel:
    """A datapath's plain filter, with ``rst`` and ``ce``, and a tap on every node."""

    def __init__(self, datapath: Datapath, baseline: int | None = None) -> None:
        self.datapath = datapath
        self._baseline = self.datapath.adc.baseline if baseline is None else baseline
        self._netlist = map_datapath(self.datapath)
        self._engine = Engine(self._netlist)
        ports = plain_ports(datapath, self._netlist.outputs)
        self._outputs = [port for port in ports if not port.is_input]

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
        """Give one rising edge, and return the trapezoid after it.

        Parameters
        ----------
        adc
            The ADC's code.
        rst, ce
            The reset and the clock enable.
        baseline
            Replaces the model's for this edge.
        """
        return int(self.run([adc], rst=rst, ce=ce, baseline=baseline)[OUTPUT_PORT][0])

    def run(
        self,
        adc: ArrayLike,
        *,
        rst: ArrayLike = False,
        ce: ArrayLike = True,
        baseline: ArrayLike | None = None,
        taps: Iterable[str] | str = (),
    ) -> dict[str, NDArray[np.int64]]:
        """Give an edge for each code, and return the output ports and the ``taps`` after each.

        The ports are "trapezoid", NAME_output for each further output, and "trapezoid_valid"
        where the outputs are events. A tapped node that has a port's name takes that key.

        Parameters
        ----------
        adc
            The ADC's codes.
        rst, ce
            The reset and the clock enable: one value, or one for each clock.
        baseline
            Replaces the model's: one code, or one for each clock.
        taps
            Further nodes to return, or "all".
        """
        level = self._baseline if baseline is None else baseline
        if level is None:
            raise InputError('the design has baseline = "auto"; pass the baseline as a code')
        codes = as_samples(adc)
        ports = {"adc": codes, "baseline": level, "rst": rst, "ce": ce}
        values = {name: self._port(name, value, len(codes)) for name, value in ports.items()}
        datapath, netlist = self.datapath, self._netlist
        tapped = datapath.tapped(taps)
        nets = {name: netlist.node_nets[datapath.stage(name).name] for name in tapped}
        hidden = set(tapped) & set(datapath.nodes)
        outputs = [port for port in self._outputs if port.name not in hidden]
        nets |= {port.name: port.nets[0] for port in outputs}
        traces = dict(zip(nets, self._engine.run(values, list(nets.values())), strict=True))
        for port in outputs:
            if not port.signed:
                traces[port.name] &= (1 << port.bits) - 1
        return traces

    def _port(self, name: str, value: ArrayLike, cycles: int) -> NDArray[np.int64]:
        try:
            given = np.atleast_1d(value)
        except ValueError:
            raise InputError(f"{name} is ragged; give one value, or one for each clock") from None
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
