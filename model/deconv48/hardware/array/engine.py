"""Clocks a whole core."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import Port, fan_in
from deconv48.hardware.netlist.engine import Engine, Words

Signals = dict[str, Words]  # for each port, as (clocks, lanes); rst is one of the inputs


class ArrayEngine:
    """``outputs`` names those that are wanted, and only the logic behind them is clocked."""

    def __init__(self, core: ArrayCircuit, outputs: Sequence[str] | None = None) -> None:
        self._outputs = [
            port
            for port in core.ports
            if not port.is_input and (outputs is None or port.name in outputs)
        ]
        self._nets = [net for port in self._outputs for net in port.nets]
        inside = {wiring[port] for wiring in core.wiring for port in core.group.outputs}
        needs_groups = inside & fan_in(core.shell.by_name, self._nets)
        whole, builder = core.flattened(None if needs_groups else ()), Builder(core.shell.device)
        for cell in whole.cells:
            builder.add(cell)
        netlist = builder.finish({}, {net: net for net in (*self._nets, "advance")})
        read = {net for net, readers in netlist.readers.items() if readers}
        cells = tuple(c for c in netlist.cells if c.name in read or not isinstance(c, Port))
        self._inputs = [port for port in core.ports if port.is_input and read & set(port.nets)]
        self._engine = Engine(replace(netlist, cells=cells, enable="advance"))

    def run(self, inputs: Mapping[str, Words]) -> Signals:
        """Give an edge for each row, and return the outputs after each."""
        nets = {"rst": inputs["rst"][:, 0]}
        for port in self._inputs:
            spare = 64 - port.bits
            nets |= zip(port.nets, (inputs[port.name] << spare >> spare).T, strict=True)
        traces, outputs, first = self._engine.run(nets, self._nets), {}, 0
        for port in self._outputs:
            words = traces[first : first + port.lanes].T
            outputs[port.name] = words if port.signed else words & (1 << port.bits) - 1
            first += port.lanes
        return outputs
