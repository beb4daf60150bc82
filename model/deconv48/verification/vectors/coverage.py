"""What a stimulus exercises: toggled bits, rounding ties and overflows at each node."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, assert_never

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Difference,
    Input,
    PoleZero,
    Section,
    Stage,
)
from deconv48.kernel import Result

Integers = NDArray[np.signedinteger]


@dataclass(frozen=True)
class Exercises:
    bits: int
    toggled: int  # bits that went both ways
    ties: int
    overflows: int


class NodeCoverage(NamedTuple):
    bits: int
    rose: int  # a mask of the bits that went from 0 to 1
    fell: int
    ties: int
    overflows: int

    def exercises(self) -> Exercises:
        return Exercises(self.bits, (self.rose & self.fell).bit_count(), self.ties, self.overflows)


def is_tie(
    stage: Stage, x: Integers, y: Integers, bypass: Integers | None = None
) -> NDArray[np.bool_]:
    """Mark the samples whose sum lies half-way between two words, given the stage's two sides.

    A pole-zero stage also needs its ``bypass``.
    """
    if stage.drop <= 0:
        return np.zeros(x.shape, bool)
    ties: NDArray[np.bool_] = dropped_bits(stage, x, y, bypass) == 1 << stage.drop - 1
    return ties


def dropped_bits(stage: Stage, x: Integers, y: Integers, bypass: Integers | None) -> NDArray[Any]:
    """Return the part of each sum that the stage rounds off, as an unsigned number."""
    # Only the dropped bits matter, so sums may wrap at 64 bits if they fit there.
    kind: Any = np.uint64 if stage.drop < 64 else object
    modulus = 1 << max(64, stage.drop)

    def past(values: Integers, age: int, weight: int = 1) -> Any:
        delayed = np.zeros(values.shape, kind)
        delayed[..., age:] = values[..., : max(values.shape[-1] - age, 0)].astype(kind)
        return delayed * (weight % modulus)

    total: Any
    match stage:
        case Input():
            total = past(x, 0, stage.polarity)
        case Difference():
            total = past(x, 0) + past(x, stage.window, -1)
        case Average():
            total = np.cumsum(past(x, 0) + past(x, stage.length, -1), axis=-1)
        case Accumulator():
            total = np.cumsum(past(x, 0), axis=-1)
        case PoleZero():
            assert bypass is not None
            total = past(x, stage.source_age, stage.source_weight)
            total += past(bypass, 0, stage.bypass_weight)
        case Section():
            total = sum(past(x, age, b) for age, b in enumerate(stage.feedforward_weights))
            total += sum(past(y, age, a) for age, a in enumerate(stage.feedback_weights, 1))
            for phase in range(delay := stage.residue_delay):
                returned = np.cumsum(total[..., phase::delay], axis=-1)
                total[..., phase::delay] = returned + stage.first_residue
        case _:
            assert_never(stage)
    return np.asarray(total & ((1 << stage.drop) - 1))


def coverage(result: Result, codes: Integers) -> dict[str, NodeCoverage]:
    """Survey one record, run with every node tapped."""
    found = {}
    bypass = x = codes - result.baseline[0]
    for stage in result.datapath.stages:
        y, bits = result.traces[stage.name], stage.output.format.bits
        before = np.concatenate([[0], y[:-1]])
        rose, fell = (
            int(np.bitwise_or.reduce(a & ~b)) % 2**bits for a, b in ((y, before), (before, y))
        )
        node = result.nodes[stage.name]
        ties = int(is_tie(stage, x, y, bypass).sum())
        found[stage.name] = NodeCoverage(
            bits, rose, fell, ties, node.overflow_count + node.harmless_wraps
        )
        bypass, x = x, y
    return found


def combined(cases: Iterable[dict[str, NodeCoverage]]) -> dict[str, NodeCoverage]:
    total: dict[str, NodeCoverage] = {}
    for case in cases:
        for name, new in case.items():
            old = total.get(name, NodeCoverage(new.bits, 0, 0, 0, 0))
            total[name] = NodeCoverage(
                new.bits,
                old.rose | new.rose,
                old.fell | new.fell,
                old.ties + new.ties,
                old.overflows + new.overflows,
            )
    return total
