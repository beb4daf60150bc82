"""Holds a candidate to the verdict, and to signals that the search did not see."""

from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import LimitedBy
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.single_pulses import SinglePulses
from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.search.candidates import Candidate, Target
from deconv48.search.goals import Goals
from deconv48.signals import synthetic

_HEIGHTS = 9
_REPEATS = 100


@dataclass(frozen=True)
class Confirmation:
    """A candidate's errors in codes: the larger of the verdict's and those on further signals."""

    passed: bool
    error: float | None = None  # on whole pulses; None if every datapath overflowed
    records: int = 0
    count_rate: float | None = None
    stream_error: float | None = None
    never_overflows: bool = False
    error_bound: float | None = None  # for any input
    count_rate_limit: float | None = None  # up to which the stream's tolerance holds
    count_rate_limited_by: LimitedBy | None = None
    recording_error: float | None = None


class Confirmer:
    """The verdict's limits, and beside them other noise, more heights and another stream."""

    def __init__(self, goals: Goals, target: Target) -> None:
        design = goals.design
        self._limits, self._recorded, self._target = ErrorLimits(design), goals.recorded, target
        stated = synthetic.heights(design)
        ladder = {*stated, *np.linspace(stated[0], stated[-1], _HEIGHTS).tolist()}
        self._pulses = SinglePulses(design, sorted(ladder), _REPEATS, seed=2)
        self._rate = design.tables.budget.count_rate
        self._stream = BudgetSignals.stream(design, self._rate, seed=2) if self._rate else None
        self._checked: dict[Design, Confirmation] = {}
        self._stream_errors: dict[Design, float] = {}

    def follows_stream(self, candidate: Candidate) -> bool:
        """This part of the check is quick."""
        return _within(self._stream_error(candidate), self._limits.stream_tolerance)

    def check(self, candidate: Candidate) -> Confirmation:
        if candidate.design not in self._checked:
            self._checked[candidate.design] = self._check(candidate)
        return self._checked[candidate.design]

    def fails_only_later(self, candidate: Candidate) -> bool:
        """Whether a candidate that is not confirmed looks good for as long as it is simulated."""
        if not self.follows_stream(candidate) or not self.check(candidate).never_overflows:
            return False
        datapath = quantise(candidate.design)
        scores = (pulses.signals.score(datapath) for pulses in (self._limits.pulses, self._pulses))
        return all(_within(score.error, self._limits.tolerance) for score in scores)

    def _stream_error(self, candidate: Candidate) -> float | None:
        if self._stream and candidate.design not in self._stream_errors:
            score = self._stream.score(quantise(candidate.design))
            self._stream_errors[candidate.design] = score.error
        return self._stream_errors.get(candidate.design)

    def _check(self, candidate: Candidate) -> Confirmation:
        limits, datapath = self._limits, self._target.implement(candidate.design).datapath
        accuracy = limits.accuracy(datapath)
        error = max(self._pulses.errors(datapath).error, accuracy.error)
        stream_error = accuracy.stream_error
        if stream_error is not None:
            stream_error = max(stream_error, self._stream_error(candidate) or 0)
        recording_error = self._recorded.score(datapath).error if self._recorded else None
        passed = (
            not accuracy.failures
            and not candidate.lateness  # against the target's clock
            and accuracy.never_overflows
            and _within(error, limits.tolerance)
            and _within(recording_error, limits.tolerance)
            and _within(stream_error, limits.stream_tolerance)
        )
        return Confirmation(
            passed=passed,
            error=error,
            records=len(self._pulses.signals.codes),
            count_rate=self._rate,
            stream_error=stream_error,
            never_overflows=accuracy.never_overflows,
            error_bound=accuracy.error_bound,
            count_rate_limit=accuracy.rate_limit.count_rate,
            count_rate_limited_by=accuracy.rate_limit.limited_by,
            recording_error=recording_error,
        )


def _within(error: float | None, limit: float | None) -> bool:
    return error is None or limit is None or error <= limit
