"""A design's limits on its error, brought to one scale so that a search can rank by one figure."""

import math
from dataclasses import dataclass

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import RateModel
from deconv48.accuracy.linear_error import error_bound
from deconv48.accuracy.single_pulses import PulseErrors, SinglePulses
from deconv48.datapath import Datapath
from deconv48.datapath.bounds import never_overflows
from deconv48.design import Design

SEARCH_SAMPLES = 1 << 16


@dataclass(frozen=True)
class Weights:
    """An error times its weight is within ``allowed`` if it meets its limit. Zero means no limit.

    ``allowed`` is the tolerance, in codes, or else the next limit that is stated.
    """

    allowed: float
    pulses: float
    stream: float
    bound: float

    @classmethod
    def of(cls, design: Design) -> "Weights | None":
        """Return None for a design that states no limit."""
        table = design.tables.budget
        stream = (table.stream_tolerance or table.tolerance) if table.count_rate else None
        limits = [table.tolerance, stream, table.guarantee]
        if guarantee := table.guarantee:  # which covers any looser limit
            limits[:2] = (limit if limit and limit < guarantee else None for limit in limits[:2])
        allowed = next(filter(None, limits), None)
        if allowed is None:
            return None
        return cls(allowed, *(allowed / limit if limit else 0.0 for limit in limits))


ONLY_PULSES = Weights(math.inf, pulses=1, stream=0, bound=0)  # ranks where nothing is limited


class Goals:
    """Ranks datapaths by the figures of the verdict, on fewer records and on other noise.

    ``recorded`` holds the user's own records, on which the tolerance is to hold too.
    """

    def __init__(
        self, design: Design, weights: Weights, recorded: BudgetSignals | None = None
    ) -> None:
        self.design, self.weights, self.recorded = design, weights, recorded
        self._pulses = SinglePulses(design, seed=1, most_samples=SEARCH_SAMPLES)

    def error(self, datapath: Datapath, margin: float = 1) -> float:
        """Return the largest weighted error, or infinity if something overflows.

        A search that aims at a share of ``allowed``, to leave room for other noise, gives that
        share as ``margin``. The bound and the recording need no such room, and are scaled by it.
        """
        weights, rate = self.weights, self.design.tables.budget.count_rate
        errors = []
        if weights.bound:
            if not never_overflows(datapath):
                return math.inf
            errors.append(margin * weights.bound * error_bound(self.design, datapath))
        if weights.pulses or weights.stream:
            pulses = self._pulse_errors(datapath, margin * weights.allowed)
            if pulses.overflow_count:
                return math.inf
            if weights.pulses:
                errors.append(pulses.error)
            if rate and weights.stream:
                rates = RateModel(self.design, datapath, pulses.rounding)
                errors.append(weights.stream * rates.at(rate).error)
        if self.recorded and weights.pulses:
            score = self.recorded.score(datapath)
            errors.append(math.inf if score.overflow_count else margin * score.error)
        return max(errors)

    def _pulse_errors(self, datapath: Datapath, goal: float) -> PulseErrors:
        """A miss is measured in full, or rounding that builds up late would look like a gain."""
        found = self._pulses.errors(datapath, decide_at=goal)
        return self._pulses.errors(datapath) if found.error > goal else found
