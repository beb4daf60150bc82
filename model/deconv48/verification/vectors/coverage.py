"""What a stimulus exercises: toggled bits, rounding ties and overflows at each node."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.graph import ADC
from deconv48.datapath.stage import Stage, Term
from deconv48.datapath.stages import Choice, Unit
from deconv48.fixed import signed_bits
from deconv48.kernel import Result
from deconv48.verification.vectors.word_files import port_bits

Integers = NDArray[np.signedinteger]
Traces = Mapping[str, Integers]  # by node, with code - baseline under the name of the ADC


@dataclass(frozen=True)
class Exercises:
    bits: int
    toggled: int  # bits that went both ways, but for those that only repeated the sign
    ties: int
    overflows: int


class NodeCoverage(NamedTuple):
    bits: int
    rose: int  # a mask of the bits that went from 0 to 1
    fell: int
    needed: int  # the width of the widest value
    ties: int
    overflows: int
    branches: tuple[bool, bool] = (False, False)  # that a selection took

    def exercises(self) -> Exercises:
        toggled = (self.rose & self.fell) % 2**self.needed
        return Exercises(self.bits, toggled.bit_count(), self.ties, self.overflows)


def is_tie(stage: Stage, traces: Traces) -> NDArray[np.bool_]:
    """Mark the samples whose sum lies half-way between two words, or where < and <= part."""
    if isinstance(stage, Choice) and stage.relation == "less":
        left, right, if_true, if_false = choice_operands(stage, traces)
        return np.asarray((left == right) & (if_true != if_false))
    if stage.drop <= 0:
        return np.zeros(traces[stage.name].shape, bool)
    ties: NDArray[np.bool_] = dropped_bits(stage, traces) == 1 << stage.drop - 1
    return ties


def branches(choice: Choice, traces: Traces) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """Mark the samples in which the condition holds, and those in which it does not."""
    left, right, *_ = choice_operands(choice, traces)
    holds = left < right if choice.relation == "less" else left == right
    return holds, ~holds


def choice_operands(choice: Choice, traces: Traces) -> NDArray[np.int64]:
    """Return the two sides of the comparison, and the two values to choose from."""
    products = np.zeros((len(choice.terms), *traces[choice.name].shape), np.int64)
    for product, term, weight in zip(products, choice.terms, choice.weights, strict=True):
        product[..., term.age :] = _past(term, traces).astype(np.int64) * weight
    return products


def _past(term: Term, traces: Traces) -> Integers:
    """Return a term's operand, from the first sample in which it has one."""
    trace = traces[term.node.name]
    return trace[..., : max(trace.shape[-1] - term.age, 0)]


def dropped_bits(stage: Stage, traces: Traces) -> NDArray[Any]:
    """Return the part of each sum that the stage rounds off, as an unsigned number."""
    # Only the dropped bits matter, so sums may wrap at 64 bits if they fit there.
    kind: Any = np.uint64 if stage.drop < 64 else object
    modulus = 1 << max(64, stage.drop)
    total: NDArray[Any] = np.zeros(traces[stage.name].shape, kind)
    for term, weight in zip(stage.terms, stage.weights, strict=True):
        total[..., term.age :] += _past(term, traces).astype(kind) * (weight % modulus)
    # The dropped bits of an earlier sum come back in a kept sum, and as error feedback.
    delay = 1 if stage.keeps_sum else stage.residue_delay
    for phase in range(delay):
        returned = np.cumsum(total[..., phase::delay], axis=-1)
        total[..., phase::delay] = returned + stage.first_residue
    return np.asarray(total & ((1 << stage.drop) - 1))


def coverage(result: Result, codes: Integers) -> dict[str, NodeCoverage]:
    """Survey one record, run with every node tapped."""
    traces, found = result.traces | {ADC: codes - result.baseline[0]}, {}
    for stage in (stage for stage in result.datapath.stages if not isinstance(stage, Unit)):
        words, bits = traces[stage.name], port_bits(stage.output)
        taken = (False, False)
        if isinstance(stage, Choice):
            first, second = branches(stage, traces)
            taken = (bool(first.any()), bool(second.any()))
        before = np.concatenate([[0], words[:-1]])
        node = result.nodes[stage.name]
        found[stage.name] = NodeCoverage(
            bits,
            rose=int(np.bitwise_or.reduce(words & ~before)) % 2**bits,
            fell=int(np.bitwise_or.reduce(before & ~words)) % 2**bits,
            needed=signed_bits(node.minimum, node.maximum),
            ties=int(is_tie(stage, traces).sum()),
            overflows=node.overflow_count + node.harmless_wraps,
            branches=taken,
        )
    return found


def combined(cases: Iterable[dict[str, NodeCoverage]]) -> dict[str, NodeCoverage]:
    total: dict[str, NodeCoverage] = {}
    for case in cases:
        for name, new in case.items():
            old = total.get(name, NodeCoverage(new.bits, 0, 0, 0, 0, 0))
            total[name] = NodeCoverage(
                new.bits,
                old.rose | new.rose,
                old.fell | new.fell,
                max(old.needed, new.needed),
                old.ties + new.ties,
                old.overflows + new.overflows,
                (old.branches[0] or new.branches[0], old.branches[1] or new.branches[1]),
            )
    return total
