"""The builders of an array's two netlists: the shell, and the group that the shell repeats."""

from collections.abc import Sequence

from deconv48.design.devices import Device
from deconv48.fixed import bits_for
from deconv48.hardware.array.control import Control
from deconv48.hardware.netlist.cells import Netlist, Port
from deconv48.hardware.ports import TopPort

GROUP_NUMBER = "group_number"  # the pin that tells a group which one it is


class Shell(Control):
    """The logic that exists once, and the list of the array's ports."""

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.ports: list[TopPort] = []

    def input(self, name: str, bits: int = 1) -> str:
        (net,) = self.inputs(name, bits, 1)
        return net

    def inputs(self, name: str, bits: int, lanes: int, signed: bool = False) -> tuple[str, ...]:
        nets = tuple(f"{name}_{lane if lanes > 1 else 'in'}" for lane in range(lanes))
        self.ports.append(TopPort(name, True, bits, nets, signed))
        return tuple(self.add(Port(net, bits)) for net in nets)

    def output(
        self, name: str, nets: Sequence[str] | str, valid: str | None = None, signed: bool = False
    ) -> None:
        lanes = (nets,) if isinstance(nets, str) else tuple(nets)
        self.ports.append(TopPort(name, False, self.cells[lanes[0]].bits, lanes, signed, valid))


class Group(Control):
    """The logic that exists ``count`` times: a filter, and all else that belongs to one lane.

    ``wiring`` has, for each of its pins, the shell's net in each group.
    """

    def __init__(self, shell: Shell, count: int) -> None:
        super().__init__(shell.device)
        self.shell, self.count = shell, count
        self.wiring: dict[str, Sequence[str]] = {}
        self.results: dict[str, str] = {}  # the net of each of the filter's outputs
        self.outputs: dict[str, str] = {}

    def shared(self, net: str, pin: str | None = None) -> str:
        """Add an input for a net of the shell that all groups read. By default it has its name."""
        return self._input(pin or net, [net] * self.count)

    def lane(self, port: str, bits: int, signed: bool) -> str:
        """Add an input port to the array, of which each group reads one lane."""
        return self._input(port, self.shell.inputs(port, bits, self.count, signed))

    def number(self) -> str:
        """Return the input with the group's own number."""
        bits = bits_for(self.count)
        return self._input(GROUP_NUMBER, [self.shell.constant(k, bits) for k in range(self.count)])

    def output(self, pin: str, net: str) -> Sequence[str]:
        """Add an output. Returns the shell's net for it, in each group."""
        bits = self.cells[net].bits
        self.outputs[pin] = net
        self.wiring[pin] = [
            self.shell.add(Port(f"group{k}_{pin}", bits)) for k in range(self.count)
        ]
        return self.wiring[pin]

    def add_filter(self, netlist: Netlist) -> None:
        """Add a netlist but for its ports, for which the group must have nets of the same names."""
        for cell in netlist.cells:
            self.stage = netlist.stage_of[cell.name]
            if not isinstance(cell, Port) and cell != self.cells.get(cell.name):  # as constants are
                self.add(cell)
        self.results = dict(netlist.outputs)

    def _input(self, pin: str, nets: Sequence[str]) -> str:
        if pin not in self.wiring:
            self.wiring[pin] = nets
            self.add(Port(pin, self.shell.cells[nets[0]].bits))
        return pin
