"""Decides in which clock each cell of a shared netlist works on a sample.

With C channels, a Register of one sample is C clocks. If cell u works in clock t(u), and cell v
reads it k samples later, then k C + t(v) - t(u) registers lie between them. So every wish for a
register is a lower bound on t(v) - t(u). Only loops can deny one. The wishes are granted in the
order of their weight, and a linear program then finds the times that need the fewest flip-flops.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
    Compare,
    Logic,
    Memory,
    Multiply,
    Mux,
    Netlist,
    Port,
    PostAdd,
    Register,
    Round,
)

OUTPUT = "the outputs"  # which leave together

# The ns of logic that are worth a clock. Without interleave, the loops are slower than that anyway.
_LOGIC_IN_A_CLOCK = {True: 1.95, False: 3.0}
_WHOLE_CLOCK = 9.0
_DELAYS: dict[type, float] = {Port: _WHOLE_CLOCK, Multiply: 1.4, PostAdd: 1.3, Memory: 0.85}
_DELAYS |= {Compare: 0.5, Mux: 0.25, Logic: 0.25}
_PER_REGISTER = 1e4  # outweighs any delay, so that the path with the fewest registers counts


class Edge(NamedTuple):
    source: str
    reader: str
    clocks: int  # k C


def origin(netlist: Netlist, net: str) -> tuple[str, int]:
    """Return the cell behind any Registers, and how many samples they delay it."""
    samples = 0
    while isinstance(cell := netlist.by_name[net], Register):
        net, samples = cell.source, samples + 1
    return net, samples


def timed_cells(netlist: Netlist) -> list[Cell]:
    """Constants are there in every clock."""
    cells = (cell for cell in netlist.cells if not isinstance(cell, Register))
    return [cell for cell in cells if netlist.constant(cell.name) is None]


def schedule(netlist: Netlist, interleave: int) -> dict[str, int]:
    """Return each cell's clock and that of OUTPUT, the latency. The ports have clock 0."""
    return _Scheduler(netlist, interleave).run()


def _delay(cell: Cell) -> float:
    """Roughly, in ns, as in gates.py. Wiring takes none."""
    if isinstance(cell, Round):
        return 1.45 + 0.029 * cell.bits
    if type(cell) is Add and not cell.disjoint and cell.terms[0].sign < len(cell.terms):
        return 0.85 + 0.029 * cell.bits
    return _DELAYS.get(type(cell), 0)


def _own_registers(cell: Cell) -> int:
    """A block RAM is slow to its output, unless a second register follows."""
    if isinstance(cell, Memory) and cell.registered:
        return 1 + (cell.storage == "block_ram")
    return 0


class _Scheduler:
    def __init__(self, netlist: Netlist, interleave: int) -> None:
        self.netlist, self.interleave = netlist, interleave
        self.cells = timed_cells(netlist)
        self.number = {cell.name: k for k, cell in enumerate(self.cells)} | {
            OUTPUT: len(self.cells)
        }
        readers = [(cell.name, cell.inputs) for cell in self.cells]
        self.edges = [
            Edge(source, reader, samples * interleave)
            for reader, nets in (*readers, (OUTPUT, netlist.outputs.values()))
            for source, samples in (origin(netlist, net) for net in nets)
            if source in self.number
        ]
        # least[u, v] is the lowest t(v) - t(u) that the granted wishes allow.
        self.least = np.full((len(self.number),) * 2, -np.inf)
        np.fill_diagonal(self.least, 0)
        self.granted: list[tuple[int, int, int]] = []

    def run(self) -> dict[str, int]:
        by_name, shares = self.netlist.by_name, self.interleave > 1
        first, *other_ports = (self.number[port.name] for port in self.netlist.ports)
        for port in other_ports:
            self.grant(first, port, 0)
            self.grant(port, first, 0)
        for edge in self.edges:
            self.at_least(edge, _own_registers(by_name[edge.source]))
        to_adder = [edge for edge in self.edges if self.is_product_of_adder(edge)]
        for edge in to_adder:
            self.at_most(edge, 1)  # the M register
        slices = [e for e in self.edges if isinstance(by_name[e.source], Multiply | PostAdd)]
        from_slices = [edge for edge in slices if edge not in to_adder]
        for edge in reversed(from_slices):
            self.at_least(edge, 1)  # the P register
        for u, v, registers in self.slow_paths():
            self.grant(u, v, 1 - registers)
        for edge in to_adder * shares:
            self.at_least(edge, 1)
        for edge in self.edges * shares:
            reader = by_name.get(edge.reader)
            if isinstance(reader, Multiply | PostAdd):
                self.at_least(edge, 1)  # the A, B and C registers
            if isinstance(reader, PostAdd) and type(by_name[edge.source]) is Add:
                self.at_least(edge, 2)  # the first stays with the fabric adder
            if edge in from_slices and isinstance(by_name[edge.source], Multiply):
                self.at_least(edge, 2)
        for edge in from_slices:
            if isinstance(by_name.get(edge.reader), PostAdd):
                self.at_most(edge, 1)  # so that the sum can come down the cascade
        latency = int(self.least[first, self.number[OUTPUT]])
        self.grant(self.number[OUTPUT], first, -latency)
        return dict(zip(self.number, self.fewest_flip_flops(first), strict=True))

    def is_product_of_adder(self, edge: Edge) -> bool:
        reader = self.netlist.by_name.get(edge.reader)
        return isinstance(reader, PostAdd) and reader.inputs[-1] == edge.source

    def at_least(self, edge: Edge, registers: int) -> None:
        self.grant(self.number[edge.source], self.number[edge.reader], registers - edge.clocks)

    def at_most(self, edge: Edge, registers: int) -> None:
        self.grant(self.number[edge.reader], self.number[edge.source], edge.clocks - registers)

    def grant(self, u: int, v: int, clocks: int) -> None:
        """Make t(v) - t(u) at least ``clocks``, unless it is so already or cannot be."""
        if self.least[u, v] < clocks <= -self.least[v, u]:
            through = self.least[:, u, None] + clocks + self.least[v]
            np.maximum(self.least, through, out=self.least)
            self.granted.append((u, v, clocks))

    def slow_paths(self) -> Iterator[tuple[int, int, int]]:
        """Yield the ends of each path that is too slow for a clock, and its Registers' clocks."""
        delays = np.array([*map(_delay, self.cells), _WHOLE_CLOCK])
        cost = np.full_like(self.least, np.inf)
        for edge in self.edges:
            u, v = self.number[edge.source], self.number[edge.reader]
            cost[u, v] = min(cost[u, v], edge.clocks * _PER_REGISTER - delays[u])
        for k in range(len(cost)):
            np.minimum(cost, cost[:, k, None] + cost[k], out=cost)
        joined = np.isfinite(cost)
        us, vs = np.nonzero(joined & np.outer(delays, delays).astype(bool))
        clocks = np.ceil(cost[us, vs] / _PER_REGISTER)
        total = (clocks * _PER_REGISTER - cost[us, vs] + delays[vs]).round(3)
        # Outside loops the short paths settle the long ones. Within, the slowest has the first say.
        in_loop = joined[vs, us]
        for k in np.lexsort((np.where(in_loop, -total, total), in_loop)):
            if total[k] > _LOGIC_IN_A_CLOCK[self.interleave > 1] and us[k] != vs[k]:
                yield int(us[k]), int(vs[k]), int(clocks[k])

    def fewest_flip_flops(self, port: int) -> list[int]:
        """Each cell has a second unknown: the clock in which its last reader takes it."""
        from scipy.optimize import linprog

        count = len(self.number)
        bounds = self.granted + [
            (self.number[reader], count + self.number[source], clocks)
            for source, reader, clocks in self.edges
        ]
        bounds += [(k, count + k, 0) for k in range(count)]
        u, v, clocks = np.array(bounds).T
        matrix = np.eye(2 * count)[u] - np.eye(2 * count)[v]
        bits = np.array([*(cell.bits for cell in self.cells), 0])
        # Of equally cheap schedules the earliest wins, so that any solver finds the same one.
        weights = np.concatenate([-bits, bits]) * (2 * count + 1) + 1
        limits = [(0, 0) if k == port else (0, None) for k in range(2 * count)]
        found = linprog(weights, A_ub=matrix, b_ub=-clocks, bounds=limits, method="highs-ds")
        assert found.x is not None, found.message  # each wish was granted only if it can be met
        return np.rint(found.x[:count]).astype(int).tolist()
