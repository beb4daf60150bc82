"""The longest path between two registers."""

from dataclasses import dataclass
from itertools import groupby

from deconv48.hardware.estimate.gates import Arc, Gate, Gates


@dataclass(frozen=True)
class PathStep:
    """Times are in ns, before derating. ``cell`` is the net's name in the RTL."""

    cell: str
    through: str
    delay: float
    arrival: float


def critical_path(gates: Gates) -> tuple[PathStep, ...]:
    """Return the slowest path, from its clock edge on. Like arcs in one cell make one step."""
    ends = [(gate, arc) for gate in gates.live for arc in gate.setup_arcs]
    hops: list[tuple[Gate, Arc]] = []
    hop = max(ends, key=lambda end: _arrival(end[1]), default=None)
    while hop:
        hops.append(hop)
        source = hop[1].source
        hop = (source, max(source.arcs, key=_arrival)) if source.arcs else None
    steps: list[PathStep] = []
    named = [(gate.cell, arc) for gate, arc in reversed(hops) if arc.label]
    for (cell, through), run in groupby(named, key=lambda hop: (hop[0], hop[1].label)):
        arrival = round(max(_arrival(arc) for _, arc in run), 3)
        delay = round(arrival - (steps[-1].arrival if steps else 0), 3)
        steps.append(PathStep(cell, through, delay, arrival))
    return tuple(steps)


def _arrival(arc: Arc) -> float:
    return arc.source.arrival + arc.delay
