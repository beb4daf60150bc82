"""Decides in which clock each cell of a shared netlist works on a sample.

With C channels, a Register of one sample is C clocks. If cell u works in clock t(u), and cell v
reads it k samples later, then k C + t(v) - t(u) registers lie between them. So to ask for a
pipeline register is to put a lower bound on t(v) - t(u).

The scheduler adds pipeline registers by priority, and skips any that a feedback loop has no clock
for. A linear program then finds the times that meet those bounds with the fewest flip-flops.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, assert_never

import numpy as np

from deconv48.hardware.netlist.cells import (
    Add,
    Cell,
    Compare,
    Constant,
    Delay,
    Field,
    Join,
    Logic,
    Memory,
    Multiply,
    Mux,
    Netlist,
    Port,
    PostAdd,
    Register,
    Round,
    Slice,
)

OUTPUT = "the outputs"  # stands for all output ports, which share one clock

# In ns. A longer path gets a register. Without interleave, the loops are slower than this anyway.
_LONGEST_PATH_INTERLEAVED, _LONGEST_PATH_ALONE = 1.95, 3.0
_PORT_DELAY = 9.0  # more than either, so that all ports are registered
_COST_PER_REGISTER = 1e4  # outweighs any delay, so that the path with the fewest registers counts


class _Edge(NamedTuple):
    source: str
    reader: str
    clocks: int  # k C


class _Bound(NamedTuple):
    """t(v) - t(u) >= clocks, for the cells with these indices."""

    u: int
    v: int
    clocks: int


def schedule(
    netlist: Netlist, interleave: int, deadlines: Mapping[str, int] | None = None
) -> dict[str, int]:
    """Return each cell's clock and that of OUTPUT, the latency. The ports have clock 0.

    Registers and constants have no clock. ``deadlines`` has the latest clock for some cells.
    """
    return _Scheduler(netlist, interleave).run(deadlines or {})


def source_of(netlist: Netlist, net: str) -> tuple[str, int]:
    """Follow a net back through Registers. Returns the net ahead of them, and their number."""
    samples = 0
    while isinstance(cell := netlist.by_name[net], Register):
        net, samples = cell.source, samples + 1
    return net, samples


def _delay(cell: Cell) -> float:
    """Return a cell's delay in ns, as a rough summary of estimate/gates.py."""
    match cell:
        case Port():
            return _PORT_DELAY
        case Multiply():
            return 1.4
        case PostAdd():
            return 1.3
        case Add():
            return 0.85 + 0.029 * cell.bits if cell.needs_adder else 0
        case Round():
            return 1.45 + 0.029 * cell.bits
        case Memory():
            return 0.85
        case Compare():
            return 0.5
        case Mux() | Logic():
            return 0.25
        case Constant() | Field() | Join():
            return 0
        case Register() | Delay() | Slice():
            raise ValueError(f"{cell.name} cannot be scheduled; share first, and pack slices later")
        case _:
            assert_never(cell)


def _is_block_ram(cell: Cell) -> bool:
    return isinstance(cell, Memory) and cell.storage == "block_ram"


class _Scheduler:
    def __init__(self, netlist: Netlist, interleave: int) -> None:
        self.netlist = netlist
        self.is_interleaved = interleave > 1
        self.cells = [
            cell
            for cell in netlist.cells
            if not isinstance(cell, Register) and netlist.constant(cell.name) is None
        ]
        inputs = {cell.name: cell.inputs for cell in self.cells}
        inputs[OUTPUT] = tuple(netlist.outputs.values())
        self.index = {name: k for k, name in enumerate(inputs)}
        self.edges = [
            _Edge(source, reader, samples * interleave)
            for reader, nets in inputs.items()
            for source, samples in (source_of(netlist, net) for net in nets)
            if source in self.index
        ]
        self.bounds: list[_Bound] = []
        # least[u, v] is the lowest t(v) - t(u) that the bounds allow.
        self.least = np.full((len(inputs), len(inputs)), -np.inf)
        np.fill_diagonal(self.least, 0)

    def run(self, deadlines: Mapping[str, int]) -> dict[str, int]:
        """The order of the steps is their priority."""
        first_port = self.start_at_ports()
        # These can all be met, since a loop has a Register beside each of its delay lines.
        for edge in self.edges:
            self.at_least(edge, 1 if self.netlist.by_name[edge.source].holds_state else 0)
        for edge in self.edges:
            if _is_block_ram(self.netlist.by_name[edge.source]):
                self.at_least(edge, 2)  # it is slow without a second register

        inside_slices, from_slices = self.slice_edges()
        for edge in inside_slices:
            self.at_most(edge, 1)  # there is only the M register
        for edge in reversed(from_slices):
            self.at_least(edge, 1)  # the P register
        for bound in self.registers_on_slow_paths():
            self.try_bound(*bound)
        if self.is_interleaved:
            self.use_other_slice_registers(inside_slices, set(from_slices))
        for edge in from_slices:
            if isinstance(self.netlist.by_name.get(edge.reader), PostAdd):
                self.at_most(edge, 1)  # so that the sum can go from PCOUT to PCIN
        for name, clock in deadlines.items():
            self.try_bound(self.index[name], first_port, -clock)

        least_latency = int(self.least[first_port, self.index[OUTPUT]])
        self.try_bound(self.index[OUTPUT], first_port, -least_latency)
        return dict(zip(self.index, self.times_with_fewest_flip_flops(first_port), strict=True))

    def start_at_ports(self) -> int:
        """Give all ports one clock, and no cell an earlier one. Returns the first port."""
        first_port, *other_ports = (self.index[port.name] for port in self.netlist.ports)
        for port in other_ports:
            self.try_bound(first_port, port, 0)
            self.try_bound(port, first_port, 0)
        for cell in self.index.values():  # also one that reads only constants
            self.try_bound(first_port, cell, 0)
        return first_port

    def slice_edges(self) -> tuple[list[_Edge], list[_Edge]]:
        """Return the edges from a multiplier to its own slice's adder, and those out of slices."""
        inside, leaving = [], []
        for edge in self.edges:
            reader = self.netlist.by_name.get(edge.reader)
            if isinstance(reader, PostAdd) and reader.product == edge.source:
                inside.append(edge)
            elif isinstance(self.netlist.by_name[edge.source], Multiply | PostAdd):
                leaving.append(edge)
        return inside, leaving

    def use_other_slice_registers(
        self, inside_slices: list[_Edge], from_slices: set[_Edge]
    ) -> None:
        for edge in inside_slices:
            self.at_least(edge, 1)  # the M register
        for edge in self.edges:
            source, reader = (
                self.netlist.by_name[edge.source],
                self.netlist.by_name.get(edge.reader),
            )
            if isinstance(reader, Multiply | PostAdd):
                self.at_least(edge, 1)  # the A, B and C registers
            if isinstance(reader, PostAdd) and type(source) is Add:
                self.at_least(edge, 2)  # the first stays with the fabric adder
            if isinstance(source, Multiply) and edge in from_slices:
                self.at_least(edge, 2)  # M and P, in a slice that only multiplies

    def at_least(self, edge: _Edge, registers: int) -> None:
        self.try_bound(self.index[edge.source], self.index[edge.reader], registers - edge.clocks)

    def at_most(self, edge: _Edge, registers: int) -> None:
        self.try_bound(self.index[edge.reader], self.index[edge.source], edge.clocks - registers)

    def try_bound(self, u: int, v: int, clocks: int) -> None:
        """Require t(v) - t(u) >= clocks, unless earlier bounds imply that or rule it out."""
        if self.least[u, v] < clocks <= -self.least[v, u]:
            to_v = self.least[:, u] + clocks
            rows = np.flatnonzero(to_v > self.least[:, v])  # no other row can change
            self.least[rows] = np.maximum(self.least[rows], to_v[rows, None] + self.least[v])
            self.bounds.append(_Bound(u, v, clocks))

    def registers_on_slow_paths(self) -> Iterator[_Bound]:
        """Yield a bound that puts a register on each path that is too slow for one clock."""
        delays = np.array([*map(_delay, self.cells), _PORT_DELAY])
        # Floyd-Warshall finds, of the paths from u to v with the fewest registers, the slowest.
        cost = np.full_like(self.least, np.inf)
        for edge in self.edges:
            u, v = self.index[edge.source], self.index[edge.reader]
            cost[u, v] = min(cost[u, v], edge.clocks * _COST_PER_REGISTER - delays[u])
        for k in range(len(cost)):
            rows = np.flatnonzero(np.isfinite(cost[:, k]))
            cost[rows] = np.minimum(cost[rows], cost[rows, k, None] + cost[k])
        has_path = np.isfinite(cost)

        starts, ends = np.nonzero(has_path & np.outer(delays > 0, delays > 0))
        clocks = np.ceil(cost[starts, ends] / _COST_PER_REGISTER)
        path_delay = (clocks * _COST_PER_REGISTER - cost[starts, ends] + delays[ends]).round(3)
        in_loop = has_path[ends, starts]
        longest = _LONGEST_PATH_INTERLEAVED if self.is_interleaved else _LONGEST_PATH_ALONE
        # Outside loops the shortest come first, since their registers cut the longer paths too.
        # A loop has few clocks to give, so there the slowest come first.
        for k in np.lexsort((np.where(in_loop, -path_delay, path_delay), in_loop)):
            if path_delay[k] > longest and starts[k] != ends[k]:
                yield _Bound(int(starts[k]), int(ends[k]), 1 - int(clocks[k]))

    def times_with_fewest_flip_flops(self, first_port: int) -> list[int]:
        """Solve the linear program.

        Unknown k is cell k's clock, and unknown count + k the clock in which its last reader takes
        it. The cell needs a register of its own width for each clock between the two.
        """
        from scipy.optimize import linprog

        count = len(self.index)
        bounds = self.bounds + [
            _Bound(self.index[reader], count + self.index[source], clocks)
            for source, reader, clocks in self.edges
        ]
        bounds += [_Bound(k, count + k, 0) for k in range(count)]
        u, v, clocks = np.array(bounds).T
        matrix = np.eye(2 * count)[u] - np.eye(2 * count)[v]
        bits = np.array([*(cell.bits for cell in self.cells), 0])
        # Of equally cheap schedules the earliest wins, so that any solver finds the same one.
        weights = np.concatenate([-bits, bits]) * (2 * count + 1) + 1
        limits = [(0, 0) if k == first_port else (0, None) for k in range(2 * count)]
        found = linprog(weights, A_ub=matrix, b_ub=-clocks, bounds=limits, method="highs-ds")
        assert found.x is not None, found.message  # try_bound keeps only bounds that can be met
        return np.rint(found.x[:count]).astype(int).tolist()
