"""Collects cells into a netlist, for elaboration and for each pass."""

from collections.abc import Mapping

from deconv48.design.devices import Device
from deconv48.hardware.netlist.cells import Cell, Netlist, Port, fan_in


class Builder:
    """Cells belong to the ``stage`` that is current when they are added."""

    def __init__(self, device: Device) -> None:
        self.device = device
        self.stage = ""
        self.cells: dict[str, Cell] = {}
        self._stage_of: dict[str, str] = {}

    def unused(self, name: str) -> str:
        """Return the name, with a number if it is taken."""
        free, number = name, 1
        while free in self.cells:
            number += 1
            free = f"{name}_{number}"
        return free

    def add(self, cell: Cell) -> str:
        """Add a cell, and return the net that it drives."""
        if cell.name in self.cells:
            raise ValueError(f"{cell.name} has two drivers")
        self.cells[cell.name] = cell
        self._stage_of[cell.name] = self.stage
        return cell.name

    def finish(
        self, node_nets: Mapping[str, str], outputs: Mapping[str, str], enable: str | None = None
    ) -> Netlist:
        """Return the netlist, without the cells that no node and no output depends on."""
        live = fan_in(self.cells, [*node_nets.values(), *outputs.values(), *filter(None, [enable])])
        cells = [c for c in self.cells.values() if c.name in live or isinstance(c, Port)]
        stage_of = {cell.name: self._stage_of[cell.name] for cell in cells}
        return Netlist(self.device, tuple(cells), stage_of, node_nets, outputs, enable)
