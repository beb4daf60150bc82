"""Synthetic signals from a design's own amplifier."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.filters.response import Floats, amplify, average

Codes = NDArray[np.int64]

LEAD = 64  # quiet samples ahead of the first pulse
PAPER_HEIGHTS = (392, 1781, 7000)  # 55 mV, 250 mV, and near the top of the paper's ADC
_PAPER_HEADROOM = 8191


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
        draws = self._bits.random_raw(3 * count).view(np.uint16).reshape(count, 12)
        noise: Floats = (np.einsum("ij->i", draws, dtype=np.int32) - 6 * 0xFFFF) / 0x10000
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


def heights(design: Design) -> tuple[float, ...]:
    """Return the pulse heights that the design is judged on, rising."""
    return tuple(sorted(design._file.budget.heights or typical_heights(design)))


def record_length(design: Design) -> int:
    """Return a length that shows one pulse and its tail: 1024 for the paper's shaper."""
    span = design.window + design.average + design._rise
    return lead(design) + max(design._file.budget.horizon or max(960, 2 * span), span)


def flat_top(design: Design, start: int, rise: int = 1) -> slice:
    """Return the samples of a pulse's flat top, or the last of it if the rise leaves none."""
    shorter, longer = sorted((design.window, design.average))
    return slice(start + min(shorter + rise - 2, longer - 1), start + longer)


def unit_pulse(design: Design, rise: int | None = None) -> Floats:
    """Return the amplifier's answer to a charge of one code, after the quiet lead."""
    collected = charge(record_length(design), [(lead(design), 1.0)], rise or design._rise)
    return amplify(design._inverse, collected)


def pulse_records(design: Design, levels: Iterable[float], repeats: int, seed: int) -> Codes:
    """Return ``repeats`` records of each height in turn, with the design's noise."""
    clean = np.repeat(np.outer(list(levels), unit_pulse(design)), repeats, axis=0)
    noise = Dice(seed).normal(clean.size).reshape(clean.shape)
    return digitise(design, clean + design._file.budget.noise * noise)


def pulse_stream(design: Design, rate: float, height: float, length: int, seed: int) -> Codes:
    """Return a Poisson stream of ``rate`` pulses a second, with the design's noise."""
    dice, current = Dice(seed), np.zeros(length)
    arrivals = dice.arrivals(min(rate * design.sample_period, 1), length - lead(design))
    current[lead(design) + arrivals] = height
    signal = amplify(design._inverse, average(np.cumsum(current), design._rise))
    return digitise(design, signal + design._file.budget.noise * dice.normal(length))


def charge(length: int, pulses: Iterable[tuple[int, float]], rise: int = 1) -> Floats:
    """Return the collected charge, in codes, of (start, height) pulses with a linear rise."""
    current = np.zeros(length)
    for start, height in pulses:
        current[start : start + rise] += height / rise
    return np.cumsum(current)


def digitise(design: Design, signal: Floats) -> Codes:
    """Return the ADC's codes for a signal above the baseline, clipped at the rails."""
    codes = np.rint(np.fmin(signal, 2.0**40) * polarity(design)) + resting_code(design)
    return np.clip(codes, design.adc.minimum, design.adc.maximum).astype(np.int64)


def record(design: Design, collected: Floats, noise: float = 0, dice: Dice | None = None) -> Codes:
    """Return what the ADC records for a charge, with white noise of ``noise`` codes rms."""
    signal = amplify(design._inverse, collected)
    return digitise(design, signal + noise * dice.normal(len(signal)) if dice else signal)
