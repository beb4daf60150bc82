"""The trapezoid error on single pulses, each followed until its error has died away.

The start of each pulse is simulated. Behind that, the coefficients' error is computed, and the
rounding that was measured is added to it. Rounding is not linear, and can do more harm far down a
tail than near its start. So where its bound leaves room for that, long records are simulated too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from deconv48.accuracy.budget_signals import MOST_PULSE_SAMPLES, REPEATS, BudgetSignals
from deconv48.accuracy.linear_error import pulse_error, pulse_transfer
from deconv48.datapath.bounds import Interval, rounding_noise, word_range
from deconv48.datapath.graph import Datapath
from deconv48.datapath.linear import error_transfer, signal_transfer
from deconv48.design import Design
from deconv48.filters.impulse import output_range
from deconv48.filters.long_response import LongResponse, long_response
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.signals import synthetic

_CLOSE_ENOUGH = 1.2  # no long record is needed if the error cannot grow by more than this factor
_NEAR_THE_RAIL = 0.9
_TIME_CONSTANTS = 10  # of a long record
_LONGEST_RECORD = 1 << 20
_LONG_SAMPLES = 1 << 19  # shorter records are repeated up to so many, with other noise
_MOST_LONG_HEIGHTS = 3


@dataclass(frozen=True)
class Rounding:
    """What rounding adds to the trapezoid behind a pulse, as measured, in codes."""

    extremes: Interval
    mean: float
    rms: float  # about the mean


@dataclass(frozen=True, eq=False)
class PulseErrors:
    by_height: Floats
    overflow_count: int
    rounding: Rounding

    @property
    def error(self) -> float:
        return float(self.by_height.max())


class SinglePulses:
    """A design's pulses, to hold many datapaths against. They are those of its ``[budget]``."""

    def __init__(
        self,
        design: Design,
        heights: Sequence[float] | None = None,
        repeats: int = REPEATS,
        seed: int = 0,
        most_samples: int = MOST_PULSE_SAMPLES,
    ) -> None:
        self._design, self._seed = design, seed
        self.heights = tuple(heights or synthetic.heights(design))
        self.signals = BudgetSignals.pulses(design, self.heights, repeats, seed, most_samples)

    def errors(self, datapath: Datapath, decide_at: float | None = None) -> PulseErrors:
        """Return the largest error for each height.

        With ``decide_at``, a long record is left out if it could not move the error across that.
        """
        design, start = self._design, self._start(datapath)
        if design.tables.budget.horizon or start.overflow_count:
            return start
        rounding = _rounding_bound(datapath)
        if math.isinf(start.error) or math.isinf(rounding):
            return _with_errors(start, np.full(len(self.heights), math.inf), math.inf)
        linear = np.multiply(self.heights, _reach(pulse_error(design, datapath)))
        most = linear[-1] + rounding if self._stays_linear(datapath) else math.inf
        if most <= _CLOSE_ENOUGH * start.error:
            return start
        if decide_at is not None and not start.error <= decide_at < most:
            return start
        return self._to_the_end(datapath, start, linear)

    def _start(self, datapath: Datapath) -> PulseErrors:
        """Simulate the short records, and follow the coefficients' error on from their end."""
        design, result = self._design, simulate(datapath, self.signals.codes)
        errors, overflows = result.codes(), result.overflow_count
        errors -= self.signals.ideal
        errors = errors.reshape(len(self.heights), -1, errors.shape[1])
        largest = np.abs([errors.max(axis=(1, 2)), errors.min(axis=(1, 2))]).max(axis=0)

        linear, lead = pulse_error(design, datapath), synthetic.lead(design)
        followed = errors.shape[2] - lead
        heights = np.minimum(self.heights, synthetic.headroom(design))
        rounding = errors[:, :, lead + followed // 2 :]
        rounding -= heights[:, None, None] * linear.first(followed)[followed // 2 :]
        lows, highs = rounding.min(axis=(1, 2)), rounding.max(axis=(1, 2))
        # A stream is made of the smallest pulse.
        measured = Rounding(
            Interval(float(lows[0]), float(highs[0])),
            float(rounding[0].mean()),
            float(rounding[0].std()),
        )
        if not design.tables.budget.horizon and not overflows:
            low, high = linear.extremes(followed)
            largest = np.maximum(largest, np.maximum(heights * high + highs, -heights * low - lows))
        return PulseErrors(largest, overflows, measured)

    def _stays_linear(self, datapath: Datapath) -> bool:
        """Whether the highest pulse is not clipped, and takes the step nowhere near overflow."""
        design, height = self._design, self.heights[-1]
        if height > synthetic.headroom(design):
            return False
        if not datapath.step or datapath.modular_integrator:
            return True
        step = pulse_transfer(design) * signal_transfer(datapath, datapath.step)
        room = _NEAR_THE_RAIL * word_range(datapath, datapath.step).high
        return height * _reach(long_response(step.parts)) < room

    def _to_the_end(self, datapath: Datapath, start: PulseErrors, linear: Floats) -> PulseErrors:
        """Add long records. Where even those end too early, bound the rest of the pulse."""
        signals, heights = self._long_records
        score = signals.score(datapath)
        measured = score.errors.reshape(len(heights), -1).max(axis=1)
        # A height that was left out gets the error of the next higher one.
        errors = measured[np.searchsorted(heights, self.heights)]
        if self._duration > _LONGEST_RECORD:
            unseen = _rounding_bound(datapath) - _rounding_bound(datapath, self._samples)
            unseen += _rounding_bound(datapath, _LONGEST_RECORD)
            rounding = min(measured[0] + unseen, _rounding_bound(datapath))
            errors = np.maximum(errors, linear + rounding)
        followed = _with_errors(start, np.maximum(errors, start.by_height), errors[0] - linear[0])
        return replace(followed, overflow_count=score.overflow_count)

    @property
    def _samples(self) -> int:
        return self.signals.codes.shape[1]

    @cached_property
    def _duration(self) -> int:
        """The samples after which a pulse has left the amplifier and the filter."""
        roots = (*self._design.zeros, *self._design.poles)
        radius = max((abs(root) for root in roots if 0 < abs(root) < 1), default=None)
        return self._samples + (int(-_TIME_CONSTANTS / math.log(radius)) if radius else 0)

    @cached_property
    def _long_records(self) -> tuple[BudgetSignals, list[float]]:
        places = np.linspace(0, len(self.heights) - 1, _MOST_LONG_HEIGHTS).round().astype(int)
        heights = sorted({self.heights[place] for place in places})
        longer = self._design.with_settings(
            {"budget.horizon": min(self._duration, _LONGEST_RECORD)}
        )
        return BudgetSignals.pulses(
            longer, heights, _LONG_SAMPLES, self._seed, _LONG_SAMPLES
        ), heights


def _with_errors(start: PulseErrors, by_height: Floats, rounding_reach: float) -> PulseErrors:
    """Return later errors, with the rounding's extremes at least as wide as these show them."""
    rounding = start.rounding
    if rounding_reach > rounding.extremes.reach:
        rounding = replace(rounding, extremes=Interval(-rounding_reach, rounding_reach))
    return PulseErrors(by_height, start.overflow_count, rounding)


def _reach(response: LongResponse) -> float:
    return Interval(*response.extremes()).reach


@lru_cache(maxsize=16)
def _rounding_bound(datapath: Datapath, age: int = 0) -> float:
    """Bound what all rounding from at least so many samples ago adds to the output."""
    low = high = 0.0
    for stage in datapath.upstream(datapath.output):
        own, lsb = rounding_noise(stage).interval, datapath.lsb(stage.name)
        if own.reach:
            response = long_response(error_transfer(datapath, stage.name, datapath.output).parts)
            least, most = output_range(*response.signed_sums(age), own.low * lsb, own.high * lsb)
            low, high = low + least, high + most
    return Interval(low, high).reach
