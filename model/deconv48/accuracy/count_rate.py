"""The error against count rate, for a Poisson stream of pulses of one height, once it has settled.

Each pulse leaves the same linear error behind it, and a stream adds those up. Campbell's theorem
gives the mean and the variance of that sum, and Chernoff's bound the level that it rarely passes.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from deconv48.accuracy.linear_error import error_bound, pulse_error, pulse_transfer
from deconv48.accuracy.single_pulses import Rounding
from deconv48.datapath import bounds
from deconv48.datapath.graph import Datapath
from deconv48.datapath.linear import signal_transfer
from deconv48.design import Design
from deconv48.filters.long_response import LongResponse, long_response
from deconv48.signals import synthetic

FWHM_PER_SIGMA = 2.3548
_RARE_ERROR = 1e-3  # the share of samples that may pass the stated error
_RARE_OVERFLOW = 1e-12
_SLOPES = np.geomspace(1e-4, 40, 100)  # of Chernoff's bound, over the peak of one pulse

LimitedBy = Literal["tolerance", "overflow", "pile_up"]


class PileUp:
    """The sum of a response for each pulse of a stream, in one direction. Rates are per sample."""

    def __init__(self, response: LongResponse, height: float, rarity: float) -> None:
        """A negative ``height`` looks at how far the sum falls."""
        ends = [height * end for end in response.extremes()]
        self._peak, self._exponent = max(*ends, 0.0), -math.log(rarity)
        self._builds_up = math.isinf(response.final) or response.final * height > 0
        size = max(map(abs, ends))
        self._slopes = _SLOPES / (size if 0 < size < math.inf else 1)
        means = height * response.sums / response.lengths
        exponents = np.outer(self._slopes, means)
        with np.errstate(over="ignore"):
            self._cumulants = np.expm1(exponents, out=exponents) @ response.lengths

    def level(self, rate: float) -> float:
        """Return the level that the sum rarely passes, and at least that of a single pulse."""
        if self._builds_up:
            return math.inf
        if not self._peak:
            return 0.0
        rare = float(((rate * self._cumulants + self._exponent) / self._slopes).min())
        return max(rare, self._peak)

    def rate(self, level: float) -> float:
        """Return the highest rate whose ``level`` is no more than this."""
        if self._builds_up or level < self._peak:
            return 0.0
        room = self._slopes * level - self._exponent
        if not self._peak or np.any((self._cumulants <= 0) & (room >= 0)):
            return math.inf
        grows = self._cumulants > 0
        return float((room[grows] / self._cumulants[grows]).max(initial=0))


@dataclass(frozen=True)
class RatePoint:
    """In codes. ``added_width`` is a FWHM, and adds to a peak's other widths in squares."""

    count_rate: float
    peak_shift: float
    added_width: float
    error: float  # that under one sample in a thousand passes


@dataclass(frozen=True)
class RateLimit:
    """Beyond "pile_up", most trapezoids overlap, so no higher rate is looked at."""

    count_rate: float
    limited_by: LimitedBy


class RateModel:
    """A datapath on streams of the smallest pulse of ``[budget]``. Rates are in Hz."""

    def __init__(self, design: Design, datapath: Datapath, rounding: Rounding) -> None:
        self._design, self._datapath, self._rounding = design, datapath, rounding
        self.height = synthetic.heights(design)[0]
        self._linear = pulse_error(design, datapath)
        self.error_bound = error_bound(design, datapath)
        low, high = rounding.extremes
        self._sides = (
            (PileUp(self._linear, self.height, _RARE_ERROR), high),
            (PileUp(self._linear, -self.height, _RARE_ERROR), -low),
        )

    def at(self, count_rate: float) -> RatePoint:
        rate = count_rate * self._design.sample_period
        shift, variance = peak_moments(self._design, self._linear, self.height, count_rate)
        error = max(side.level(rate) + rounding for side, rounding in self._sides)
        return RatePoint(
            count_rate,
            peak_shift=shift + self._rounding.mean,
            added_width=FWHM_PER_SIGMA * math.sqrt(variance + self._rounding.rms**2),
            error=min(error, self.error_bound),
        )

    def limit(self, tolerance: float | None) -> RateLimit:
        """Return the rate up to which the tolerance holds and nothing overflows."""
        rates: dict[LimitedBy, float] = {
            "pile_up": 1 / (self._design.window + self._design.average),
            "overflow": self._overflow_rate,
        }
        if tolerance is not None and self.error_bound > tolerance:
            rates["tolerance"] = min(side.rate(tolerance - other) for side, other in self._sides)
        limited_by = min(rates, key=rates.__getitem__)
        return RateLimit(rates[limited_by] / self._design.sample_period, limited_by)

    @property
    def overflow_rate(self) -> float:
        """The rate beyond which pulses pile up until a node overflows. It may be zero."""
        return self._overflow_rate / self._design.sample_period

    @cached_property
    def _overflow_rate(self) -> float:
        datapath, pulse, rate = self._datapath, pulse_transfer(self._design), math.inf
        for node in datapath.nodes:
            if node == datapath.modular_integrator or bounds.stays_in_range(datapath, node):
                continue
            response = long_response((pulse * signal_transfer(datapath, node)).parts)
            word, rounding = (
                bounds.word_range(datapath, node),
                bounds.rounding_bound(datapath, node),
            )
            rooms = {1: word.high - rounding.high, -1: rounding.low - word.low}
            for sign, room in rooms.items():
                rate = min(rate, PileUp(response, sign * self.height, _RARE_OVERFLOW).rate(room))
        return rate


def peak_moments(
    design: Design, error: LongResponse, height: float, count_rate: float
) -> tuple[float, float]:
    """Return the mean and the variance of a height's error, given that of a pulse of one code.

    The height is read in the middle of the flat top. All earlier pulses have the same height.
    """
    top = synthetic.flat_top(design, 0, design.rise)
    own = height * float(error.first((top.start + top.stop + 1) // 2)[-1])
    if not count_rate:
        return own, 0.0
    rate = count_rate * design.sample_period
    return own + rate * height * error.total, rate * height**2 * error.sum_of_squares
