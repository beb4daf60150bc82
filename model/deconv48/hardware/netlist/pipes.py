"""Finds the runs of pipeline registers that nothing taps. The RTL prints each as one delay."""

from typing import NamedTuple

from deconv48.hardware.netlist.cells import Netlist, Register


class Pipe(NamedTuple):
    """Two or more registers in a row. Only the last is read by other cells."""

    source: str
    registers: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.registers[-1]

    @property
    def length(self) -> int:
        return len(self.registers)


def find_pipes(netlist: Netlist) -> dict[str, Pipe]:
    """Return the Pipe of each register that is in one."""
    plain = {
        cell.name: cell
        for cell in netlist.cells
        if isinstance(cell, Register) and not cell.resets and not cell.enable
    }
    outputs = {*netlist.outputs.values(), *netlist.node_nets.values()}
    following = {
        cell.source: cell.name
        for cell in plain.values()
        if cell.source in plain
        and plain[cell.source].bits == cell.bits
        and len(netlist.readers[cell.source]) == 1
        and cell.source not in outputs
    }
    pipes: dict[str, Pipe] = {}
    for first in following.keys() - following.values():
        run = [first]
        while run[-1] in following:
            run.append(following[run[-1]])
        pipes |= dict.fromkeys(run, Pipe(plain[first].source, tuple(run)))
    return pipes
