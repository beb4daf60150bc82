"""The three figures by which every command judges a datapath, and a design's limits on them.

They are the error on single pulses, the error against count rate, and the bound for any input.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

from deconv48.accuracy.budget_signals import BudgetSignals, Score
from deconv48.accuracy.count_rate import RateLimit, RateModel, RatePoint
from deconv48.accuracy.linear_error import error_bound
from deconv48.accuracy.single_pulses import PulseErrors, SinglePulses
from deconv48.datapath import bounds
from deconv48.datapath.faults import is_usable
from deconv48.datapath.graph import Datapath
from deconv48.design import Design

_SHARES_OF_THE_LIMIT = (1, 0.7, 0.3, 0.1, 0.01)  # at which a stream is tried, in turn


@dataclass(frozen=True, eq=False)
class Accuracy:
    """Errors are in codes. The stream is that of ``budget.count_rate``, if one is stated."""

    failures: tuple[str, ...]
    pulses: PulseErrors
    overflow_count: int  # on the simulated pulses and stream
    stream: RatePoint | None
    stream_error: float | None  # the larger of the predicted and the simulated one
    rate_limit: RateLimit
    error_bound: float  # as long as nothing overflows
    never_overflows: bool
    rates: RateModel

    @property
    def error(self) -> float:
        return self.pulses.error


class ErrorLimits:
    """A design's ``[budget]``, with the signals to hold many datapaths against it.

    ``tolerance`` stands in where the design states none.
    """

    def __init__(self, design: Design, tolerance: float | None = None) -> None:
        self.design, self._table = design, design.tables.budget
        self.tolerance = self._table.tolerance or tolerance
        self.stream_tolerance = self._table.stream_tolerance or self.tolerance
        self.pulses = SinglePulses(design)

    def accuracy(self, datapath: Datapath) -> Accuracy:
        """Return all figures of a datapath, and the ways in which it fails."""
        rate, pulses = self._table.count_rate, self.pulses.errors(datapath)
        rates = RateModel(self.design, datapath, pulses.rounding)
        limit, overflows = rates.limit(self.stream_tolerance), pulses.overflow_count
        stream = stream_error = None
        if rate:
            stream, simulated = rates.at(rate), _stream(self.design, rate).score(datapath)
            stream_error = max(stream.error, simulated.error)
            overflows += simulated.overflow_count
            limit = self._limit_as_simulated(limit, rate, simulated)
        if pulses.overflow_count:
            limit = RateLimit(0.0, "overflow")
        elif not rate and exceeds(rates.error_bound, self.stream_tolerance):
            limit = self._limit_borne_out(limit, datapath)
        proven = bounds.never_overflows(datapath)
        faults = {
            "unstable": not _is_stable(datapath),
            "overflow": overflows > 0 or (rate is not None and rate > rates.overflow_rate),
            "pulse_error": exceeds(pulses.error, self.tolerance),
            "stream_error": exceeds(stream_error, self.stream_tolerance),
            "guarantee": self._misses_guarantee(datapath),
        }
        failures = tuple(name for name, failed in faults.items() if failed)
        return Accuracy(
            failures,
            pulses,
            overflows,
            stream,
            stream_error,
            limit,
            rates.error_bound,
            proven,
            rates,
        )

    def first_failure(self, datapath: Datapath) -> tuple[str | None, float]:
        """Return one of the failures of ``accuracy``, or None, and the error on single pulses.

        It leaves out whatever cannot change the answer, and so suits a scan of many datapaths.
        The error is then that of the pulses as far as they had to be followed.
        """
        if not _is_stable(datapath):
            return "unstable", math.inf
        pulses = self.pulses.errors(datapath, decide_at=self.tolerance or math.inf)
        if pulses.overflow_count:
            return "overflow", pulses.error
        if exceeds(pulses.error, self.tolerance):
            return "pulse_error", pulses.error
        if self._misses_guarantee(datapath):
            return "guarantee", pulses.error
        rate = self._table.count_rate
        return self._stream_failure(datapath, rate) if rate else None, pulses.error

    def _stream_failure(self, datapath: Datapath, rate: float) -> str | None:
        bound = error_bound(self.design, datapath)
        if not exceeds(bound, self.stream_tolerance) and bounds.never_overflows(datapath):
            return None
        rates = RateModel(self.design, datapath, self.pulses.errors(datapath).rounding)
        if rate > rates.overflow_rate:
            return "overflow"
        if exceeds(rates.at(rate).error, self.stream_tolerance):
            return "stream_error"
        simulated = _stream(self.design, rate).score(datapath)
        if simulated.overflow_count:
            return "overflow"
        return "stream_error" if exceeds(simulated.error, self.stream_tolerance) else None

    def _misses_guarantee(self, datapath: Datapath) -> bool:
        """A bound for any input is void if some input may overflow."""
        if self._table.guarantee is None:
            return False
        holds = error_bound(self.design, datapath) <= self._table.guarantee
        return not (holds and bounds.never_overflows(datapath))

    def _limit_as_simulated(self, limit: RateLimit, rate: float, simulated: Score) -> RateLimit:
        """Where the simulated stream fails below the predicted limit, it has the last word."""
        if limit.count_rate < rate:
            return limit
        if simulated.overflow_count:
            return RateLimit(0.0, "overflow")
        if self.stream_tolerance and simulated.error > self.stream_tolerance:
            return RateLimit(rate * (self.stream_tolerance / simulated.error) ** 2, "tolerance")
        return limit

    def _limit_borne_out(self, limit: RateLimit, datapath: Datapath) -> RateLimit:
        """Lower a predicted limit until a stream at that rate passes. It may round worse."""
        for share in _SHARES_OF_THE_LIMIT if limit.count_rate else ():
            simulated = _stream(self.design, share * limit.count_rate).score(datapath)
            if not simulated.overflow_count and not exceeds(simulated.error, self.stream_tolerance):
                return RateLimit(share * limit.count_rate, limit.limited_by)
            limit = replace(
                limit, limited_by="overflow" if simulated.overflow_count else "tolerance"
            )
        return replace(limit, count_rate=0.0)


@lru_cache(maxsize=6)  # an array's worst channel and its corners
def _stream(design: Design, count_rate: float) -> BudgetSignals:
    return BudgetSignals.stream(design, count_rate)


def _is_stable(datapath: Datapath) -> bool:
    return all(map(is_usable, datapath.stages))


def exceeds(error: float | None, limit: float | None) -> bool:
    return error is not None and limit is not None and error > limit
