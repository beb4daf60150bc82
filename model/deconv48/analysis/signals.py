"""Synthetic signals from a design's own amplifier."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.filters.response import Floats, amplify

Codes = NDArray[np.int64]

LEAD = 64  # quiet samples ahead of the first pulse
PAPER_HEIGHTS = (392, 1781, 7000)  # 55 mV, 250 mV, and near the top of the paper's ADC
_PAPER_HEADROOM = 8191
_LONGEST_PORTABLE = 1 << 17


class Dice:
    """Random numbers that are the same on every machine and with every NumPy.

    NumPy promises that of its raw bit streams only, so the rest is integer arithmetic on those.
    """

    def __init__(self, *seed: int) -> None:
        self._bits = np.random.PCG64(list(seed))

    def integers(self, low: int, high: int, count: int) -> Codes:
        """Return integers from ``low`` to ``high``, both included."""
        return (self._bits.random_raw(count) >> 1).astype(np.int64) % (high - low + 1) + low

    def normal(self, count: int) -> Floats:
        """Return noise of unit variance: the sum of twelve uniform draws, so within six sigma."""
        words = self._bits.random_raw((3, count))
        total = sum((words >> shift) & 0xFFFF for shift in (0, 16, 32, 48))
        noise: Floats = (np.sum(total, axis=0).astype(np.float64) - 6 * 0xFFFF) / 0x10000
        return noise

    def arrivals(self, probability: float, count: int) -> NDArray[np.intp]:
        """Return the samples at which a Poisson stream has a pulse."""
        return np.flatnonzero(self.integers(0, 2**40 - 1, count) < int(probability * 2**40))


def polarity(design: Design) -> int:
    return 1 if design._file.adc.polarity == "positive" else -1


def resting_code(design: Design) -> int:
    """Return the baseline, or for "auto" a typical one: an eighth of the range off the rail."""
    adc = design.adc
    if adc.baseline is not None:
        return adc.baseline
    margin = (1 << adc.bits) // 8
    return adc.minimum + margin if polarity(design) > 0 else adc.maximum - margin


def headroom(design: Design) -> int:
    """Return the codes between the baseline and the rail that pulses move towards."""
    adc, rest = design.adc, resting_code(design)
    return max(1, adc.maximum - rest if polarity(design) > 0 else rest - adc.minimum)


def typical_heights(design: Design) -> tuple[int, ...]:
    """Return a small, a middling and a large pulse: the paper's, scaled to this ADC."""
    return tuple(max(1, height * headroom(design) // _PAPER_HEADROOM) for height in PAPER_HEIGHTS)


def lead(design: Design) -> int:
    return max(LEAD, design.adc.baseline_samples * (design.adc.baseline is None))


def record_length(design: Design) -> int:
    """Return a length that shows one pulse and its tail: 1024 for the paper's shaper."""
    return lead(design) + max(960, 2 * (design.window + design.average))


def charge(length: int, pulses: Iterable[tuple[int, float]], rise: int = 1) -> Floats:
    """Return the collected charge, in codes, of (start, height) pulses with a linear rise."""
    current = np.zeros(length)
    for start, height in pulses:
        current[start : start + rise] += height / rise
    return np.cumsum(current)


def digitise(design: Design, signal: Floats) -> Codes:
    """Return the ADC's codes for a signal above the baseline, clipped at the rails."""
    codes = np.rint(np.nan_to_num(signal) * polarity(design)) + resting_code(design)
    return np.clip(codes, design.adc.minimum, design.adc.maximum).astype(np.int64)


def record(design: Design, collected: Floats, noise: float = 0, dice: Dice | None = None) -> Codes:
    """Return what the ADC records for a charge, with white noise of ``noise`` codes rms."""
    if len(collected) <= _LONGEST_PORTABLE:
        signal = _amplify_portably(design, collected)
    else:
        signal = amplify(design._inverse, collected)
    return digitise(design, signal + noise * dice.normal(len(signal)) if dice else signal)


def _amplify_portably(design: Design, collected: Floats) -> Floats:
    """Filter in Python floats, which no compiler turns into fused multiply-adds."""
    signal: list[float] = collected.tolist()
    for factor in design._inverse.sections():
        _, b1, b2 = (*factor.denominator, 0.0, 0.0)[:3]
        _, a1, a2 = (*factor.numerator, 0.0, 0.0)[:3]
        x1 = x2 = y1 = y2 = 0.0
        for n, x in enumerate(signal):
            signal[n] = y = x + b1 * x1 + b2 * x2 - a1 * y1 - a2 * y2
            x1, x2, y1, y2 = x, x1, y, y1
    return np.clip(np.array(signal) / design.gain, -1e18, 1e18)
