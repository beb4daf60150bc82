"""Explains a core's wrong words: by a mistake that reproduces them all, or by what they fit."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from deconv48.design import Design
from deconv48.kernel import simulate
from deconv48.verification.diagnosis.best_fit import Likeness, likeness
from deconv48.verification.diagnosis.control_mistakes import control_mistakes
from deconv48.verification.diagnosis.mistakes import Trace, usual_mistakes
from deconv48.verification.diagnosis.operand_mistakes import operand_mistakes
from deconv48.verification.scoreboard.segments import Segment as Segment
from deconv48.verification.vectors.reader import StoredCase

_MOST_CAUSES = 4
_FEWEST_WORDS = 12
_FIRST_LOOKS = (4, 40, 500)  # most slow predictions are wrong within so many words


@dataclass(frozen=True)
class Cause:
    kind: str
    description: str


def explain(
    case: StoredCase, segments: Sequence[Segment], index: int, words: ArrayLike, defined: ArrayLike
) -> tuple[Cause, ...]:
    """Explain the words that answer ``segments[index]``, one for each sample from its first.

    Return the mistakes that reproduce every word, or else one cause of the kind "fit", or nothing.
    """
    segment = segments[index]
    got = np.asarray(words)[: len(segment.codes)]
    # Many mistakes agree on a few words, or on a constant.
    if len(got) < _FEWEST_WORDS or not np.ptp(got) or not np.asarray(defined)[: len(got)].all():
        return ()
    right = simulate(case.datapath, segment.codes, baseline=segment.baseline).trapezoid
    if np.array_equal(got, right[: len(got)]):
        return ()

    def matches(trace: Trace) -> bool:
        return np.array_equal(got[: len(trace)], trace[: len(got)])

    if named := named_mistakes(case, segments[: index + 1], "trapezoid", matches):
        return tuple(cause for cause, _ in named)
    if not (found := resemblance(case, segment, got)):
        return ()
    hint = ", so look at how it rounds and at its state after a reset" * found.is_near
    return (Cause("fit", f"the output is {found.description}{hint}"),)


def named_mistakes(
    case: StoredCase, segments: Sequence[Segment], node: str, matches: Callable[[Trace], bool]
) -> list[tuple[Cause, Trace]]:
    """Return the mistakes whose trace for the last segment ``matches``, as do its first words."""
    last, found = segments[-1], dict[Cause, Trace]()
    count = len(last.codes)
    for mistake in chain(
        usual_mistakes(case.datapath, last.codes, last.baseline, node),
        operand_mistakes(case.datapath, last.codes, last.baseline, node),
        control_mistakes(case.datapath, segments, node),
    ):
        cause = Cause(mistake.kind, mistake.description)
        if mistake.slow and any(other.kind != cause.kind for other in found):
            break
        looks = [look for look in _FIRST_LOOKS if mistake.slow and look < count]
        with suppress(OverflowError):  # a mistake can push a word past any limit
            if cause not in found and all(matches(mistake.predict(look)) for look in looks):
                trace = mistake.predict(count)
                # One that silences the output would "explain" any dead core.
                if np.ptp(trace) and matches(trace):
                    found[cause] = trace
    return list(found.items())[:_MOST_CAUSES]


def resemblance(case: StoredCase, segment: Segment, words: ArrayLike) -> Likeness | None:
    """Say which trapezoid the words are, if they are one."""
    right = simulate(case.datapath, segment.codes, baseline=segment.baseline).trapezoid
    codes, got = segment.codes.astype(np.float64), np.asarray(words, np.float64)
    design, lsb = Design(case.design_tables), case.datapath.lsb("trapezoid")
    return likeness(design, codes, segment.baseline, got, right.astype(np.float64), lsb)
