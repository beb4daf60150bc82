"""Estimates the noise of a pulse height, for any shaper.

The trapezoid's noise is measured between the pulses, for averages as long as fit there. A sum of
the usual kinds of noise, and of periodic pickup, is fitted to that. It then gives the noise of a
height for any shaper, also for one that reaches back past the record's start, where the baseline
stands in.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import lsq_linear, nnls

from deconv48.filters.response import Floats, average, difference
from deconv48.fitting.aligned_pulses import Timing
from deconv48.fitting.exponentials import Shape
from deconv48.fitting.tails import Stretches
from deconv48.pulses.survey import robust_sigma

LONGEST_AVERAGE = 4096
_LONGEST_LEAD = 3 * LONGEST_AVERAGE
_MOST_READINGS = 1 << 15
_FEWEST_READINGS = 6
_BROAD_KINDS = 9
_PICKUP_PERIODS = np.geomspace(8, 3 * LONGEST_AVERAGE, 180)  # samples
_WELL_MEASURED = 0.07  # the error of a variance in which pickup can be told from chance


class MeasuredNoise(NamedTuple):
    """The trapezoid's noise between the pulses, with an entry for each shaper that was tried."""

    averages: Floats
    flat_tops: Floats
    rms: Floats
    errors: Floats  # of each variance, as a share of it
    drift: float  # in codes a sample


class NoiseModel:
    """The variance of a trapezoid's sample from each kind of noise, at unit strength."""

    def __init__(self, shape: Shape, timing: Timing | None) -> None:
        self.shape, self._spectra = shape, cache(self._kinds)
        self.lead = min(timing.typical, _LONGEST_LEAD) if timing else None
        self._response = shape.deconvolve(np.eye(1, 4 * _LONGEST_LEAD)[0])

    def variances(self, length: int, flat: int, baseline: int | None, behind: int = 1) -> Floats:
        """The sample lies ``behind`` half trapezoids after a pulse; one is its flat top."""
        sample = (self.lead or 2 * length + flat) + behind * (length + flat // 2)
        sample = min(sample, len(self._response) - 1)
        weights = average(difference(self._response[: sample + 1], length + flat), length)[::-1]
        offset = weights.sum()
        if baseline:
            weights[:baseline] -= offset / len(weights[:baseline])
        size = 1 << (3 * sample // 2).bit_length()
        # Twice the bins, of which the odd ones lie clear of zero frequency.
        power = np.abs(np.fft.rfft(weights, 2 * size)) ** 2
        slope = weights @ np.arange(len(weights)) if baseline else 0.0
        pickup = np.interp(2 * size / _PICKUP_PERIODS, np.arange(size + 1), power)
        broad = self._spectra(size) @ power[1::2] * 2 / size
        return np.concatenate([[offset**2], broad, [slope**2], pickup])

    def strengths(self, measured: MeasuredNoise, baseline: int | None, white: float) -> Floats:
        """Return the mix of kinds that explains a measurement; without one, ``white`` codes rms."""
        if len(measured.rms):
            shapers = zip(measured.averages, measured.flat_tops, strict=True)
            kinds = np.array([self.variances(int(n), int(g), baseline, 2) for n, g in shapers])
            if baseline:
                kinds[:, 0] = 0  # a record's offset drops out with its own baseline
            longest = measured.averages[measured.errors < _WELL_MEASURED].max(initial=0)
            strengths = _mix(kinds / measured.rms[:, None] ** 2, measured.errors, longest)
        else:
            strengths = np.zeros(_BROAD_KINDS + len(_PICKUP_PERIODS))
            strengths[1] = white**2
        if baseline:
            strengths[0] = 1 / 12  # the baseline's rounding to a code
        return strengths

    def _kinds(self, size: int) -> Floats:
        delay = np.exp(-2j * np.pi * (np.arange(size // 2) + 0.5) / size)
        decays, weights, plateau = self.shape
        terms = weights / (1 - np.outer(delay, np.exp(-1 / decays)))
        amplifier, frequency = np.abs(plateau + (1 - delay) * terms.sum(axis=1)), np.abs(1 - delay)
        # At the ADC: white noise and band-limited. At the input: series, 1/f and parallel noise.
        at_adc = [1 / np.abs(1 - pole * delay) ** 2 for pole in (0, 0.6, 0.88, 0.97)]
        return np.array([*at_adc, *(amplifier**2 / frequency**power for power in (0, 1, 2))])


def _mix(shares: Floats, errors: Floats, longest: float) -> Floats:
    """Mix the kinds of noise, whose ``shares`` of each measured variance must add up to one.

    ``longest`` is the longest average that was measured well. It bounds the pickup's period.
    """
    weighted = shares / errors[:, None]
    scales = np.linalg.norm(weighted, axis=0)
    unseen = np.append(np.zeros(_BROAD_KINDS, bool), 3 * longest < _PICKUP_PERIODS)
    scales[unseen | (scales <= 1e-12 * scales[1])] = np.inf
    # Pickup is believed only where broad noise cannot explain what was measured.
    for count in (_BROAD_KINDS, len(scales)):
        found, miss = _non_negative_fit((weighted / scales)[:, :count], 1 / errors)
        if miss**2 < 2 * len(errors):
            break
    return np.asarray(np.pad(found, (0, len(scales) - count)) / scales)


def _non_negative_fit(matrix: Floats, target: Floats) -> tuple[Floats, float]:
    """Return the least-squares solution without negative parts, and the norm of what it leaves."""
    try:
        found, miss = nnls(matrix, target, maxiter=10000)
    except RuntimeError:  # that of SciPy 1.13 goes round in circles on columns that are much alike
        found = lsq_linear(matrix, target, (0, np.inf), method="bvls").x
        return found, float(np.linalg.norm(matrix @ found - target))
    return found, float(miss)


def measure_noise(steps: Floats, stretches: Stretches, flat: int, baseline: int) -> MeasuredNoise:
    """Read trapezoids of many lengths from the deconvolved signal, between its pulses."""
    sums = np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0)))
    row, begin = stretches.row, np.maximum(stretches.begin, baseline)
    room = (np.minimum(stretches.end, steps.shape[1]) - begin) * (row < len(steps))
    lengths = np.unique(np.rint(np.geomspace(2, LONGEST_AVERAGE, 34)).astype(int)).tolist()
    # Two short averages far apart tell most about the slow noise that longer ones would meet.
    span = min(int(np.percentile(room[room > 0], 75)) if room.max() > 0 else 0, _LONGEST_LEAD)
    apart = [(span // 6, gap * span // 13) for gap in (2, 4, 6, 8) if gap * span // 13 > flat]
    rows, errors, drift = [], [], 0.0
    for length, gap in (*apart, *((length, flat) for length in lengths)):
        spare = room - 2 * length - gap
        stride = max(length // 2, int(spare[spare > 0].sum()) // _MOST_READINGS, 1)
        counts = np.maximum(spare // stride + 1, 0)
        independent = float(np.sum(1 + (counts[counts > 0] - 1) * min(stride / length, 1)))
        if independent < _FEWEST_READINGS or 10 * np.count_nonzero(counts) < np.sum(room > 0):
            continue
        stretch = np.repeat(np.arange(len(counts)), counts)
        within = np.arange(len(stretch)) - (np.cumsum(counts) - counts)[stretch]
        at = begin[stretch] + stride * within + np.cumsum([0, length, gap, length])[:, None]
        readings = np.array([1, -1, -1, 1]) @ sums[row[stretch], at] / length
        middle = float(np.median(readings))
        # Pulses too small to have been found are no noise. The ADC's rounding is the least.
        floor = math.sqrt(1 / 6 / length)
        usual = np.abs(readings - middle) < 4 * max(robust_sigma(readings), 3 * floor)
        rows.append([length, gap, max(float(readings[usual].std()), floor)])
        errors.append(math.sqrt(2 / independent + 0.01**2))
        if independent > 30:
            drift = middle / (length + gap)
    averages, flat_tops, rms = np.reshape(rows, (-1, 3)).T
    return MeasuredNoise(averages, flat_tops, rms, np.array(errors), drift)
