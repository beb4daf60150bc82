"""Clocks a circuit through its ports."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from deconv48.hardware.netlist.cells import Netlist, fan_in
from deconv48.hardware.netlist.engine import Engine
from deconv48.hardware.ports import TopPort

# For each port, as (clocks, lanes). rst is one of the inputs.
Signals = dict[str, NDArray[np.int64]]


class PortEngine:
    """``outputs`` names the wanted ports, or None for all. Only their logic is clocked."""

    def __init__(
        self, netlist: Netlist, ports: Sequence[TopPort], outputs: Sequence[str] | None = None
    ) -> None:
        self._outputs = [
            port
            for port in ports
            if not port.is_input and (outputs is None or port.name in outputs)
        ]
        self._nets = [net for port in self._outputs for net in port.nets]
        if netlist.enable:
            live = fan_in(netlist.by_name, [*self._nets, netlist.enable])
        else:
            live = fan_in(netlist.by_name, self._nets) | {"ce", "adc"}  # the engine needs a port
        self._inputs = [port for port in ports if port.is_input and live & set(port.nets)]
        cells = tuple(cell for cell in netlist.cells if cell.name in live)
        self._engine = Engine(replace(netlist, cells=cells))

    def run(self, inputs: Mapping[str, NDArray[np.int64]]) -> Signals:
        """Give an edge for each row, and return the outputs after each."""
        nets = {"rst": inputs["rst"][:, 0]}
        for port in self._inputs:
            spare = 64 - port.bits
            sign_extended = inputs[port.name] << spare >> spare
            nets |= zip(port.nets, sign_extended.T, strict=True)
        traces, outputs, first = self._engine.run(nets, self._nets), {}, 0
        for port in self._outputs:
            words = traces[first : first + port.lanes].T
            outputs[port.name] = words if port.signed else words & (1 << port.bits) - 1
            first += port.lanes
        return outputs

    def stepper(self, inputs: Sequence[str]) -> Callable[..., bool]:
        """Return a quick function for one edge, for a driver that has to answer a ready.

        It takes rst and a word for each of ``inputs``, and returns the engine's one output.
        These ports have one lane. Any other input is zero.
        """
        nets = {port.name: port.nets[0] for port in self._inputs}
        (output,) = self._nets
        return self._engine.stepper([nets[name] for name in inputs], output)
