"""The event stage's fast filter in floating point, and what it makes of an amplifier's pulse."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from deconv48.filters.inverse import InverseFilter
from deconv48.filters.response import Floats, amplify, average, difference

# Where a tail is measured, in fast lengths ago. One pulse is too short to reach both places.
NEAR_TAP, FAR_TAP = 2, 6

_FOLLOWED_LENGTHS = 4 * FAR_TAP
_FLOAT_ERROR = 1e-9  # as a share of the peak


@dataclass(frozen=True, eq=False)
class FastPulse:
    """The fast filter's output for a pulse of one code, from the pulse's start."""

    output: Floats
    length: int
    rise: int

    @property
    def gain(self) -> float:
        return float(self.output.max())

    @property
    def lag(self) -> int:
        """The samples by which a slow amplifier delays the peak."""
        peak = int(np.argmax(self.output >= (1 - _FLOAT_ERROR) * self.gain))
        return max(peak - (self.length - 1 + self.rise // 2), 0)

    @property
    def depth(self) -> float:
        """How far the tail pulls the output below zero, as a share of the peak."""
        return max(-float(self.output.min()) / self.gain, 0)

    def samples_above(self, share: float) -> int:
        """Return for how long the output stays above this share of its peak."""
        lower = np.flatnonzero(np.append(self.output, 0) <= share * self.gain)
        peak = int(self.output.argmax())
        return int(lower[lower >= peak][0] - lower[lower < peak].max(initial=-1) - 1)

    def largest_tail_shift(self, most: int, margin: float = 1) -> int:
        """A tail has decayed since it was measured. To cancel more than is left could trigger."""
        tail = tail_of(self.output, self.length)
        if tail.min() >= -_FLOAT_ERROR * self.gain:
            return 0
        decayed = margin * (self.output - tail)[tail < 0].max() / -tail.min()
        return max(math.floor(-math.log2(max(decayed, 2.0**-most))), 0)


@lru_cache(maxsize=8)
def fast_pulse(inverse: InverseFilter, rise: int, length: int) -> FastPulse:
    charge = average(np.ones(rise + _FOLLOWED_LENGTHS * length), rise)
    return FastPulse(fast_filter(amplify(inverse, charge), length), length, rise)


def fast_filter(signal: Floats, length: int) -> Floats:
    """Return the sum of the last ``length`` samples less the sum of those before them."""
    return length * average(difference(signal, length), length)


def tail_of(fast: Floats, length: int) -> Floats:
    """Return how far the event stage takes a tail to pull the fast filter below zero."""
    near, far = (fast - difference(fast, tap * length) for tap in (NEAR_TAP, FAR_TAP))
    return np.minimum(np.maximum(near, far), 0)
