"""For each node of typed equations: its proven range, and the narrowest type that holds it."""

import math
from collections.abc import Collection
from dataclasses import dataclass

from deconv48.accuracy.ranges import RangeVerdict, overflow_witness
from deconv48.datapath import Datapath
from deconv48.datapath.bounds import Interval
from deconv48.datapath.intervals import (
    fits,
    unlimited_range,
    with_proven_ranges,
    without_proven_ranges,
)
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Unit, WeightedSum
from deconv48.design.equations import Equations
from deconv48.design.equations.operations import NodeType
from deconv48.fixed import signed_bits


@dataclass(frozen=True)
class TypeRange:
    """In the node's own units. The ranges are infinite where nothing bounds them."""

    node: str
    type: str  # as stated, or else the word that the node got
    is_typed: bool
    word: Interval
    proven: Interval  # before it wraps to its type
    narrowest: str | None  # that suffices, if the types ahead of it do too
    verdict: RangeVerdict

    @property
    def may_overflow(self) -> bool:
        return self.verdict not in ("safe", "modular")


def type_ranges(
    datapath: Datapath, equations: Equations, seen_to_overflow: Collection[str] = ()
) -> tuple[TypeRange, ...]:
    """Return a row for each node. The ranges are for the datapath's own baseline."""
    typed = {operation.name for operation in equations.operations if operation.type}
    unproven = without_proven_ranges(datapath)
    unwrapped = with_proven_ranges(unproven, [])
    needed = {node: unlimited_range(unwrapped, node) for node in datapath.nodes}
    modular = _modular_nodes(datapath, typed, needed)
    as_typed = with_proven_ranges(unproven, list(typed - modular))
    rows = []
    for stage in (stage for stage in datapath.stages if not isinstance(stage, Unit)):
        node, word = stage.name, Interval(stage.output.minimum, stage.output.maximum)
        proven = unlimited_range(as_typed, node)
        verdict: RangeVerdict
        if node not in typed:  # its word was sized for any baseline
            verdict, proven = (
                "safe",
                Interval(max(proven.low, word.low), min(proven.high, word.high)),
            )
        elif fits(proven, stage):
            verdict = "safe"
        elif node in modular or node in datapath.counters:
            verdict = "modular"
        elif fits(needed[node], stage):
            verdict = "conditional"
        elif node in seen_to_overflow or _has_witness(datapath, node):
            verdict = "overflows"
        else:
            verdict = "unproven"
        reach = needed[node] if math.isfinite(needed[node].reach) else proven
        narrowest = _narrowest(reach, signed=node in typed and stage.output.signed)
        rows.append(TypeRange(node, _type(stage), node in typed, word, proven, narrowest, verdict))
    return tuple(rows)


def _modular_nodes(datapath: Datapath, typed: set[str], needed: dict[str, Interval]) -> set[str]:
    """Return the nodes whose wraps are taken back, as an accumulator's are by a difference.

    Exact sums are right modulo their word. So a node may wrap if all that read it are such sums,
    no wider than it is, and either hold their true value or may wrap in the same way.
    """
    sums = {s.name for s in datapath.stages if isinstance(s, WeightedSum) and s.drop <= 0} & typed
    holding = {node for node in sums if fits(needed[node], datapath.stage(node))}
    ahead_of_those = {stage.name for node in holding for stage in datapath.upstream(node)}
    modular = (sums & ahead_of_those) - holding - set(datapath.results)

    def is_taken_back(node: str) -> bool:
        bits, readers = _bits(datapath.stage(node)), datapath.readers(node)
        return all(r.name in holding | modular and _bits(r) <= bits for r in readers)

    while spoilt := {node for node in modular if not is_taken_back(node)}:
        modular -= spoilt
    return modular


def _has_witness(datapath: Datapath, node: str) -> bool:
    found = overflow_witness(datapath, node)
    return found is not None and found[1] == node


def _bits(stage: Stage) -> int:
    word = stage.output
    return word.format.bits if word.signed else word.format.bits - 1


def _type(stage: Stage) -> str:
    return str(NodeType(_bits(stage), stage.output.signed))


def _narrowest(reach: Interval, signed: bool) -> str | None:
    """A stated type keeps its sign bit, and any gets one where it needs it."""
    if math.isinf(reach.reach):
        return None
    low, high = int(reach.low), int(reach.high)
    if signed or low < 0:
        return str(NodeType(max(2, signed_bits(low, high)), signed=True))
    return str(NodeType(max(1, high.bit_length()), signed=False))
