"""Chooses the shaper and the baseline's length for the least noise.

The trapezoid's noise is measured between the pulses, for averages as long as fit there. A sum of
the usual kinds of noise, and of periodic pickup, is fitted to that. It then gives the noise of a
height for any shaper, also for one that reaches back past the record's start, where the baseline
stands in.
"""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Literal

import numpy as np
from scipy.optimize import nnls

from deconv48.filters.response import Floats, average, difference
from deconv48.fitting.aligned_pulses import Pulses, Timing
from deconv48.fitting.exponentials import NO_DECAY, Shape
from deconv48.fitting.tails import Stretches
from deconv48.pulses.survey import robust_sigma
from deconv48.support.results import NOT_IN_JSON

Limit = Literal["noise", "record length", "count rate", "longest average"]

LONGEST_AVERAGE = 4096
_LONGEST_BASELINE = 4096
_LONGEST_LEAD = 3 * LONGEST_AVERAGE
_MOST_SAMPLES = 1 << 22
_MOST_READINGS = 1 << 15
_FEWEST_READINGS = 6
_FEWEST_FOR_FLAT_TOP = 64
_DEFICIT = 0.15  # of the noise, that the flat top may lose of a high pulse
_MOST_PILE_UP = 0.25
_BROAD_KINDS = 9
_PICKUP_PERIODS = np.geomspace(8, 3 * LONGEST_AVERAGE, 180)  # samples
_WELL_MEASURED = 0.07  # the error of a variance in which pickup can be told from chance
_FEW_READINGS = 0.15  # the error of a variance from about 90
_SLACK = 1.01  # the noise that a shorter filter may have, as a share of the least
_BASELINE_SHARES = (0.92, 0.7, 0.5, 0.3, 0.15)  # of the quiet start


@dataclass(frozen=True)
class Shaping:
    """``noise`` is an estimate for one height, in codes rms."""

    window: int
    average: int
    baseline_samples: int | None  # None for a fixed baseline
    noise: float
    limited_by: Limit
    rise: int
    offset: float  # what a steady drift adds to each height, in codes
    curve: Floats = field(metadata=NOT_IN_JSON, repr=False)  # rows of average and estimated noise
    measured: Floats = field(metadata=NOT_IN_JSON, repr=False)  # the same, between the pulses


class _NoiseModel:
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
        slope = weights @ np.arange(len(weights)) * bool(baseline)
        pickup = np.interp(2 * size / _PICKUP_PERIODS, np.arange(size + 1), power)
        broad = self._spectra(size) @ power[1::2] * 2 / size
        return np.concatenate([[offset**2], broad, [slope**2], pickup])

    def _kinds(self, size: int) -> Floats:
        delay = np.exp(-2j * np.pi * (np.arange(size // 2) + 0.5) / size)
        decays, weights, plateau = self.shape
        terms = weights / (1 - np.outer(delay, np.exp(-1 / decays)))
        amplifier, frequency = np.abs(plateau + (1 - delay) * terms.sum(axis=1)), np.abs(1 - delay)
        # At the ADC: white noise and band-limited. At the input: series, 1/f and parallel noise.
        at_adc = [1 / np.abs(1 - pole * delay) ** 2 for pole in (0, 0.6, 0.88, 0.97)]
        return np.array([*at_adc, *(amplifier**2 / frequency**power for power in (0, 1, 2))])


def choose_shaping(records: Floats, pulses: Pulses, shape: Shape) -> Shaping:
    rise, timing = math.ceil(1.25 * pulses.survey.slowest_rise) + 1, pulses.timing
    ample = max(4 * math.ceil(rise / 2), 8)  # a flat top for twice the slowest rise
    starts: list[int | None] = [None]
    if timing and pulses.own_baselines:
        starts = [max(2, min(int(s * timing.quiet), _LONGEST_BASELINE)) for s in _BASELINE_SHARES]
    signals = records[: max(1, _MOST_SAMPLES // records.shape[1]), :_MOST_SAMPLES]
    level = signals[:, : starts[0]].mean(axis=1, keepdims=True) if starts[0] else pulses.baseline
    steps = shape.deconvolve((pulses.survey.polarity or 1) * (signals - level))

    model = _NoiseModel(shape, timing)

    def best_with(flat: int, baselines: list[int | None]) -> Shaping:
        measured, errors, drift = _measure(steps, pulses.stretches, flat, starts[0] or 0)
        drift *= bool(shape.decays[0] == NO_DECAY)
        strengths = np.eye(1, _BROAD_KINDS + len(_PICKUP_PERIODS), 1)[0] * pulses.survey.noise**2
        if len(measured):  # or else the noise is taken as white
            kinds = np.array(
                [model.variances(int(n), int(g), starts[0], 2) for n, g, _ in measured]
            )
            kinds[:, 0] *= not starts[0]  # a record's offset drops out with its own baseline
            strengths = _strengths(
                kinds / measured[:, 2:] ** 2,
                errors,
                measured[errors < _WELL_MEASURED, 0].max(initial=0),
            )
        if starts[0]:
            strengths[0] = 1 / 12  # but for that baseline's rounding to a code
        limits = _limits(pulses, records.shape[1], flat, rise)
        limit = min(limits, key=limits.__getitem__)
        longest = max(int(limits[limit]), 2)
        ladder = np.geomspace(longest, 2, 1 + int(6 * math.log2(longest / 2)))
        lengths = np.unique(np.rint(ladder).astype(int)).tolist()
        offsets = drift * (np.array(lengths) + flat)

        def noise(length: int, baseline: int | None) -> float:
            return math.sqrt(model.variances(length, flat, baseline) @ strengths)

        @cache
        def scan(baseline: int | None) -> tuple[list[float], Floats, int]:
            noises = [noise(length, baseline) for length in lengths]
            costs = np.hypot(noises, offsets / 4)  # an offset can be calibrated, so it counts less
            # A few records cannot tell a long filter's noise from that of a shorter one.
            doubt = errors[measured[:, 0] <= lengths[costs.argmin()]].max(initial=0) - _FEW_READINGS
            return noises, costs, int(np.argmax(costs <= (_SLACK + max(doubt, 0)) * costs.min()))

        # A shorter baseline must gain more than the measurement's own error could show.
        tried = np.array([noise(lengths[scan(baselines[0])[2]], k) for k in baselines])
        baseline = baselines[int(np.argmax(tried <= (1 + errors.max(initial=0) / 8) * tried.min()))]
        least, costs, best = scan(baseline)
        return Shaping(
            window=lengths[best] + flat,
            average=lengths[best],
            baseline_samples=baseline,
            noise=least[best],
            limited_by=limit if costs.argmin() == len(lengths) - 1 else "noise",
            rise=rise,
            offset=float(offsets[best]),
            curve=np.column_stack([lengths, least]),
            measured=measured[measured[:, 1] == flat, ::2],
        )

    first = best_with(ample, starts[:1])
    allowed = _DEFICIT * first.noise * first.average
    for longest in (4 * ample, 2 * ample, ample):
        if (needed := _shortest_flat_top(steps, pulses.stretches, longest, allowed)) is not None:
            return best_with(max(needed + 2, rise + rise % 2, 6), starts)
    return best_with(ample, starts)


def _shortest_flat_top(
    steps: Floats, stretches: Stretches, longest: int, allowed: float
) -> int | None:
    """Return the flat top outside which the higher pulses leave ``allowed`` codes times samples.

    Returns None if too few pulses stand alone to tell.
    """
    row, edge, _, end, _ = stretches
    alone = (edge + longest < np.minimum(end, steps.shape[1])) & (row < len(steps))
    alone &= edge - np.roll(edge, 1) > longest * (2 - np.roll(stretches.is_first, 1))
    alone &= ~stretches.is_first
    if alone.sum() < _FEWEST_FOR_FLAT_TOP:
        return None
    around, half = (
        steps[row[alone, None], edge[alone, None] + np.arange(-longest, longest)],
        longest // 2,
    )
    around -= around[:, :half].mean(axis=1, keepdims=True)
    tops = around[:, -half:].mean(axis=1, keepdims=True)
    middles = np.clip(np.sum(around < tops / 2, axis=1, keepdims=True), half, 3 * half)
    early = np.take_along_axis(around, middles + np.arange(-half, 0), axis=1)
    late = np.take_along_axis(around, middles + np.arange(half)[::-1], axis=1)
    # The charge outside the flat top as that shrinks, a sample from each side at a time.
    deficits = np.cumsum(early + tops - late, axis=1)
    weights = np.clip(tops[:, 0], 1, max(np.percentile(tops, 90), 1)) ** 2
    weights /= weights.sum()
    mean = weights @ deficits
    certain = mean - 3 * np.sqrt(weights**2 @ (deficits - mean) ** 2)
    return 2 * (half - int(np.argmax(np.append(certain, np.inf) > allowed)))


def _strengths(shares: Floats, errors: Floats, longest: float) -> Floats:
    """Mix the kinds of noise, whose ``shares`` of each measured variance must add up to one.

    ``longest`` is the longest average that was measured well. It bounds the pickup's period.
    """
    weighted = shares / errors[:, None]
    scales = np.linalg.norm(weighted, axis=0)
    unseen = np.append(np.zeros(_BROAD_KINDS, bool), 3 * longest < _PICKUP_PERIODS)
    scales[unseen | (scales <= 1e-12 * scales[1])] = np.inf
    # Pickup is believed only where broad noise cannot explain what was measured.
    for count in (_BROAD_KINDS, len(scales)):
        found, miss = nnls((weighted / scales)[:, :count], 1 / errors, maxiter=10000)
        if miss**2 < 2 * len(errors):
            break
    return np.asarray(np.pad(found, (0, len(scales) - count)) / scales)


def _limits(pulses: Pulses, samples: int, flat: int, rise: int) -> dict[Limit, float]:
    """Return the longest average that each bound allows."""
    room, timing = samples / 4, pulses.timing
    if timing:
        room = samples - timing.latest - rise
        if not pulses.own_baselines:  # the step with which a record on a tail begins must be past
            room = min(room, timing.quiet - rise)
    reach = -math.log(1 - _MOST_PILE_UP) / 2 / max(pulses.rate, 1e-12)
    return {
        "record length": room - flat / 2 - 2,
        "count rate": max(reach - flat / 2 - rise, flat / 2),
        "longest average": LONGEST_AVERAGE,
    }


def _measure(
    steps: Floats, stretches: Stretches, flat: int, baseline: int
) -> tuple[Floats, Floats, float]:
    """Return rows of average, flat top and rms noise; the variances' errors; the drift."""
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
    return np.reshape(rows, (-1, 3)), np.array(errors), drift
