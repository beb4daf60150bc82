"""Builds the logic around the groups, and keeps the list of the array's ports."""

from collections.abc import Sequence

from deconv48.design.devices import Device
from deconv48.hardware.array.control import Control
from deconv48.hardware.netlist.cells import Port
from deconv48.hardware.ports import TopPort


class Shell(Control):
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
