"""The trapezoid error on single pulses, each followed until its error has died away.

The start of each pulse is simulated. Behind that, the coefficients' error is computed, and the
rounding that was measured is added to it. Only where rounding errors build up slowly is a long
record simulated too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from deconv48.accuracy.budget_signals import MOST_PULSE_SAMPLES, REPEATS, BudgetSignals
from deconv48.accuracy.linear_error import pulse_error
from deconv48.datapath.bounds import Interval, rounding_noise
from deconv48.datapath.graph import Datapath
from deconv48.datapath.linear import error_transfer
from deconv48.design import Design
from deconv48.filters.long_response import long_response
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.signals import synthetic

_NEGLIGIBLE = 0.1  # the share of the error that later rounding may add without a long record
_TIME_CONSTANTS = 8  # of a long record
_MOST_LONG_SAMPLES = 1 << 22  # of all heights together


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
        short = self._followed(datapath, self.signals)
        if self._design.tables.budget.horizon or short.overflow_count or math.isinf(short.error):
            return short
        later = self._later_rounding(datapath, self.signals)
        is_clipped = self.heights[-1] > synthetic.headroom(self._design)  # and so is not linear
        if later <= _NEGLIGIBLE * short.error and not is_clipped:
            return short
        if decide_at is not None and not short.error <= decide_at < short.error + later:
            return short
        if not self._long_signals:
            return PulseErrors(short.by_height + later, 0, short.rounding)
        long = self._followed(datapath, self._long_signals)
        by_height = long.by_height + self._later_rounding(datapath, self._long_signals)
        return PulseErrors(
            np.maximum(by_height, short.by_height), long.overflow_count, long.rounding
        )

    @cached_property
    def _long_signals(self) -> BudgetSignals | None:
        """None if they would be no longer than the short ones."""
        design = self._design
        radii = [abs(root) for root in (*design.zeros, *design.poles) if 0 < abs(root) < 1]
        wanted = _TIME_CONSTANTS * max((-1 / math.log(radius) for radius in radii), default=0)
        horizon = int(min(wanted, _MOST_LONG_SAMPLES // len(self.heights), 1 << 20))
        if horizon <= self.signals.codes.shape[1]:
            return None
        longer = design.with_settings({"budget.horizon": horizon})
        return BudgetSignals.pulses(longer, self.heights, 1, self._seed)

    def _followed(self, datapath: Datapath, signals: BudgetSignals) -> PulseErrors:
        """Simulate the records, and follow the coefficients' error on from their end."""
        design = self._design
        result = simulate(datapath, signals.codes)
        errors, overflows = result.codes(), result.overflow_count
        errors -= signals.ideal
        errors = errors.reshape(len(self.heights), -1, errors.shape[1])
        largest = np.abs([errors.max(axis=(1, 2)), errors.min(axis=(1, 2))]).max(axis=0)

        linear, lead = pulse_error(design, datapath), synthetic.lead(design)
        followed = errors.shape[2] - lead
        heights = np.minimum(self.heights, synthetic.headroom(design))
        rounding = errors[:, :, lead + followed // 2 :]
        rounding -= heights[:, None, None] * linear.first(followed)[followed // 2 :]
        lows, highs = rounding.min(axis=(1, 2)), rounding.max(axis=(1, 2))
        # The smallest pulse leaves the least of the coefficients' error in this.
        measured = Rounding(
            Interval(float(lows[0]), float(highs[0])),
            float(rounding[0].mean()),
            float(rounding[0].std()),
        )
        if not design.tables.budget.horizon and not overflows:
            low, high = linear.extremes(followed)
            largest = np.maximum(largest, np.maximum(heights * high + highs, -heights * low - lows))
        return PulseErrors(largest, overflows, measured)

    def _later_rounding(self, datapath: Datapath, signals: BudgetSignals) -> float:
        """Bound what rounding can add to a sample from further back than these records reach."""
        total = 0.0
        for stage in datapath.upstream(datapath.output):
            if units := rounding_noise(stage).interval.reach:
                response = long_response(
                    error_transfer(datapath, stage.name, datapath.output).parts
                )
                gain = sum(response.signed_sums(signals.codes.shape[1]))
                total += units * datapath.lsb(stage.name) * gain
        return total
