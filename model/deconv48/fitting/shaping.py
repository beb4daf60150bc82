"""Chooses the shaper and the baseline's length for the least noise."""

import math
from dataclasses import dataclass, field
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.exponentials import NO_DECAY, Shape
from deconv48.fitting.noise import LONGEST_AVERAGE, NoiseModel, measure_noise
from deconv48.fitting.tails import Stretches
from deconv48.support.results import NOT_IN_JSON

Limit = Literal["noise", "record length", "count rate", "longest average"]

SHORTEST_FLAT_TOP = 6

_LONGEST_BASELINE = 4096
_MOST_SAMPLES = 1 << 22
_FEWEST_FOR_FLAT_TOP = 64
_DEFICIT = 0.15  # of the noise, that the flat top may lose of a high pulse
_MOST_PILE_UP = 0.25
_FEW_READINGS = 0.15  # the error of a variance from about 90
_SLACK = 1.01  # the noise that a shorter filter may have, as a share of the least
_BASELINE_SHARES = (0.92, 0.7, 0.5, 0.3, 0.15)  # of the quiet start


class Shaper(NamedTuple):
    average: int
    flat_top: int
    baseline_samples: int | None  # None for a fixed baseline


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


def choose_shaping(records: Floats, pulses: Pulses, shape: Shape) -> Shaping:
    """The charge that the flat top may miss depends on the noise, so this takes two passes."""
    search = _Search(records, pulses, shape)
    rise = search.rise
    ample = max(4 * math.ceil(max(rise, pulses.lead) / 2), 8)  # for twice the slowest rise
    first = search.best_with(ample, search.baselines[:1])
    allowed = _DEFICIT * first.noise * first.average
    for longest in (4 * ample, 2 * ample, ample):
        needed = _shortest_flat_top(search.steps, pulses.stretches, longest, allowed)
        if needed is not None:
            return search.best_with(max(needed + 2, rise + rise % 2, 6), search.baselines)
    return search.best_with(ample, search.baselines)


def shaping_of(records: Floats, pulses: Pulses, shape: Shape, shaper: Shaper) -> Shaping:
    """Return the figures of a shaper that was chosen in another way."""
    average, flat, baseline = shaper
    return _Search(records, pulses, shape).best_with(flat, [baseline], average)


def baseline_lengths(pulses: Pulses) -> list[int | None]:
    """Return the lengths of automatic baseline to try, longest first; or None for a fixed one."""
    if not (pulses.timing and pulses.own_baselines):
        return [None]
    lengths = (int(share * pulses.timing.quiet) for share in _BASELINE_SHARES)
    return [max(2, min(length, _LONGEST_BASELINE)) for length in lengths]


class _Search:
    """The deconvolved records, and the lengths of baseline to try, longest first."""

    def __init__(self, records: Floats, pulses: Pulses, shape: Shape) -> None:
        self.pulses, self.model = pulses, NoiseModel(shape, pulses.timing)
        self.rise, self.samples = _whole_rise(pulses), records.shape[1]
        signals = records[: max(1, _MOST_SAMPLES // self.samples), :_MOST_SAMPLES]
        self.baselines = baseline_lengths(pulses)
        level: Floats | float = pulses.baseline
        if self.baselines[0]:
            level = signals[:, : self.baselines[0]].mean(axis=1, keepdims=True)
        self.steps = shape.deconvolve((pulses.survey.polarity or 1) * (signals - level))

    def best_with(self, flat: int, baselines: list[int | None], given: int = 0) -> Shaping:
        """Choose one of the baselines for a flat top, and the average unless it is ``given``."""
        measured = measure_noise(self.steps, self.pulses.stretches, flat, baselines[0] or 0)
        strengths = self.model.strengths(measured, baselines[0], self.pulses.survey.noise)
        longest, limit = longest_average(self.pulses, self.samples, flat, baselines[0])
        lengths = sorted({*_lengths_up_to(longest), given or longest})
        drift = measured.drift if self.model.shape.decays[0] == NO_DECAY else 0.0
        offsets = drift * (np.array(lengths) + flat)

        def noise(length: int, baseline: int | None) -> float:
            return math.sqrt(self.model.variances(length, flat, baseline) @ strengths)

        @cache
        def scan(baseline: int | None) -> tuple[list[float], Floats, int]:
            """Return each length's noise and cost, and the index of the one to take."""
            noises = [noise(length, baseline) for length in lengths]
            costs = np.hypot(noises, offsets / 4)  # an offset can be calibrated, so it counts less
            # A few records cannot tell a long filter's noise from that of a shorter one.
            errors = measured.errors[measured.averages <= lengths[costs.argmin()]]
            slack = _SLACK + max(errors.max(initial=0) - _FEW_READINGS, 0)
            return noises, costs, int(np.argmax(costs <= slack * costs.min()))

        # A shorter baseline must gain more than the measurement's own error could show.
        _, _, best = scan(baselines[0])
        tried = np.array([noise(lengths[best], baseline) for baseline in baselines])
        good_enough = (1 + measured.errors.max(initial=0) / 8) * tried.min()
        baseline = baselines[int(np.argmax(tried <= good_enough))]
        noises, costs, best = scan(baseline)
        if given:
            best = lengths.index(given)
        return Shaping(
            window=lengths[best] + flat,
            average=lengths[best],
            baseline_samples=baseline,
            noise=noises[best],
            limited_by=limit if lengths[best if given else costs.argmin()] == longest else "noise",
            rise=self.rise,
            offset=float(offsets[best]),
            curve=np.column_stack([lengths, noises]),
            measured=np.column_stack([measured.averages, measured.rms])[measured.flat_tops == flat],
        )


def _lengths_up_to(longest: int) -> list[int]:
    """Return about six lengths to the octave."""
    lengths = np.geomspace(longest, 2, 1 + int(6 * math.log2(longest / 2)))
    return np.unique(np.rint(lengths).astype(int)).tolist()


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


def _whole_rise(pulses: Pulses) -> int:
    return math.ceil(1.25 * pulses.survey.slowest_rise) + 1


def longest_average(
    pulses: Pulses, samples: int, flat: int, baseline: int | None
) -> tuple[int, Limit]:
    """Return the longest average that the recording allows, and what sets it."""
    room, timing, rise = samples / 4, pulses.timing, _whole_rise(pulses)
    if timing:
        room = samples - timing.latest - rise
        if not baseline:  # the step with which a record on a tail begins must be past
            room = min(room, timing.quiet + max(pulses.lead - rise, 0) - rise)
    # On each side of a pulse. The rise needs its room, however many pile up.
    reach = -math.log(1 - _MOST_PILE_UP) / 2 / max(pulses.rate, 1e-12) - rise
    reach = max(reach, 2 * rise, 2 * pulses.lead)
    limits: dict[Limit, float] = {
        "record length": room - flat / 2 - 2,
        "count rate": max(reach - flat / 2, rise),
        "longest average": LONGEST_AVERAGE,
    }
    limit = min(limits, key=limits.__getitem__)
    return max(int(limits[limit]), 2), limit
