"""Tries other shapers in floats, for the one that makes a trial's peaks narrowest."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from deconv48.filters.response import Floats
from deconv48.fitting.noise import LONGEST_AVERAGE
from deconv48.fitting.shaping import Shaper, baseline_lengths, shortest_flat_top
from deconv48.fitting.trial import LonePulses, Trial
from deconv48.pulses.survey import SIGMA_PER_MEDIAN_DEVIATION

_MOST_PEAKS = 4
_MOST_PULSES = 1000  # of all peaks together
_FEWEST_IN_A_PEAK = 12
_LEAST_WIDTH = 0.1  # codes rms; narrower peaks show only rounding
_LEAST_KEPT = 0.6  # the share of a peak's pulses for which a shaper must have room
_LADDER = np.geomspace(2, LONGEST_AVERAGE, 23)  # two lengths to the octave
# What a change must gain, as a share of the width:
_COST_OF_A_FIXED_BASELINE = 0.04  # which cannot follow a later drift
_COST_OF_AN_OCTAVE = 0.01  # of the flat top, so that luck alone does not move it far
_COST_OF_HALF_THE_AVERAGE = 0.02  # which may add noise that broad peaks do not show


class Rival(NamedTuple):
    """Another shaper. The figures are logarithms of the ratio of the design's widths to its."""

    shaper: Shaper
    gain: float
    error: float  # of the gain
    cost: float  # the gain that it needs, to be worth the change


def peak_pulses(trial: Trial) -> list[LonePulses]:
    """Return the pulses of each of the largest clear peaks."""
    shaper, lone = trial.shaper, trial.lone
    peaks = [peak for peak in trial.peaks if peak.position > trial.least_height]
    peaks = sorted(peaks, key=lambda peak: -peak.pulses)[:_MOST_PEAKS]
    # A peak also owns what a short flat top, or a tail under the baseline, has moved out of it.
    others = shaper._replace(flat_top=3 * shaper.flat_top), shaper._replace(baseline_samples=None)
    heights = trial.chosen_filter.heights(lone, [trial.within_limits(each) for each in others])
    found = []
    for peak in peaks:
        core = np.abs(lone.height - peak.position) < 2 * peak.fwhm
        if core.sum() >= _FEWEST_IN_A_PEAK:
            moved = np.abs(heights - _medians(heights[:, core])) < peak.fwhm
            owned = np.flatnonzero(core | moved.any(axis=0))
            found.append(lone.where(owned[: _MOST_PULSES // len(peaks)]))
    return found


class ShaperScan:
    def __init__(self, trial: Trial, peaks: list[LonePulses]) -> None:
        self._trial, self._peaks, own = trial, peaks, trial.shaper
        self._baselines = [own.baseline_samples]
        if own.baseline_samples:
            self._baselines += [*baseline_lengths(trial.estimate.pulses), None]
        self._shortest_flat_top = own.flat_top
        # Only the highest pulses can show that a shorter flat top will do.
        highest = max(float(np.median(peak.height)) for peak in peaks)
        if highest > 0.7 * np.percentile(trial.lone.height, 90):
            self._shortest_flat_top = min(own.flat_top, shortest_flat_top(trial.estimate.pulses))

    def best(self) -> Rival:
        """Scan all lengths, and then ever closer around the best.

        Periodic pickup cancels only at certain lengths, which may lie far from the design's.
        """
        own = self._trial.shaper
        flat_tops = [self._shortest_flat_top, own.flat_top, *_LADDER]
        best = self._best_of(own, self._grid(_LADDER, flat_tops, self._baselines))
        for span in (1.3, 1.08):
            near = np.geomspace(1 / span, span, 5)
            average, flat_top, baseline = best
            best = self._best_of(best, self._grid(near * average, near * flat_top, [baseline]))
        return self._rival(best)

    def best_baseline(self) -> Rival:
        """Scan the baselines alone."""
        own = self._trial.shaper
        shapers = [own._replace(baseline_samples=baseline) for baseline in self._baselines]
        allowed = [shaper for shaper in shapers if shaper == self._trial.within_limits(shaper)]
        return self._rival(self._best_of(own, allowed))

    def _grid(
        self, averages: Floats, flat_tops: Iterable[float], baselines: list[int | None]
    ) -> list[Shaper]:
        room = max(int(np.quantile(peak.room, 1 - _LEAST_KEPT)) for peak in self._peaks)
        longest = 2 * min(room, self._trial.records.shape[1])
        even = sorted({2 * math.ceil(flat_top / 2) for flat_top in flat_tops})
        shapers = []
        for baseline, flat_top in product(dict.fromkeys(baselines), even):
            if self._shortest_flat_top <= flat_top < longest:
                most = self._trial.within_limits(Shaper(LONGEST_AVERAGE, flat_top, baseline))
                lengths = np.unique(np.clip(np.rint(averages), 2, most.average))
                shapers += [Shaper(int(length), flat_top, baseline) for length in lengths]
        return shapers

    def _best_of(self, so_far: Shaper, others: list[Shaper]) -> Shaper:
        shapers = [so_far, *others]
        heights = [self._trial.chosen_filter.heights(peak, shapers) for peak in self._peaks]
        widths, _ = _log_widths(heights)
        return shapers[int(np.argmin(widths + self._costs(shapers, heights)))]

    def _costs(self, shapers: list[Shaper], peaks: list[Floats]) -> Floats:
        """Return the gain that each shaper needs, to be worth the change."""
        own = self._trial.shaper
        kept = np.min([np.isfinite(heights).mean(axis=1) for heights in peaks], axis=0)
        # A peak's position is known to its width over the root of its count.
        costs = np.where(kept >= _LEAST_KEPT, -np.log(np.maximum(kept, _LEAST_KEPT)) / 2, np.inf)
        flat_tops = np.maximum([shaper.flat_top for shaper in shapers], 1)
        costs += _COST_OF_AN_OCTAVE * np.abs(np.log2(flat_tops / max(own.flat_top, 1)))
        shorter = np.maximum([own.average / shaper.average for shaper in shapers], 1)
        costs += _COST_OF_HALF_THE_AVERAGE * np.log2(shorter)
        if own.baseline_samples:
            is_fixed = [shaper.baseline_samples is None for shaper in shapers]
            costs[is_fixed] += _COST_OF_A_FIXED_BASELINE
        return costs

    def _rival(self, shaper: Shaper) -> Rival:
        """Compare a shaper with the bit-true heights, on the pulses that both have."""
        heights = [self._trial.chosen_filter.heights(peak, [shaper]) for peak in self._peaks]
        (cost,) = self._costs([shaper], heights)
        if math.isinf(cost):  # not even the design's own shaper has room
            return Rival(shaper, 0.0, 0.0, cost)
        pairs = [
            np.array([peak.height, row])[:, np.isfinite(row)]
            for peak, (row,) in zip(self._peaks, heights, strict=True)
        ]
        (own, other), (own_shares, other_shares) = _log_widths(pairs)
        error = np.std(own_shares - other_shares) / 2 / math.sqrt(len(own_shares))
        return Rival(shaper, float(own - other), float(error), float(cost))


def _log_widths(peaks: list[Floats]) -> tuple[Floats, Floats]:
    """Each peak has a row of heights for each shaper. A stray height counts as three sigma.

    Returns each shaper's mean logarithm of the peaks' rms widths over their positions, and each
    pulse's square as a multiple of its peak's variance.
    """
    logs, shares = [], []
    for heights in peaks:
        position = np.maximum(_medians(heights), 1e-9)
        offsets = np.abs(heights / position - 1)
        offsets = np.minimum(offsets, 3 * SIGMA_PER_MEDIAN_DEVIATION * _medians(offsets))
        squares = offsets**2 + (_LEAST_WIDTH / position) ** 2
        counts = np.maximum(np.isfinite(squares).sum(axis=1), 1)
        variances = np.nansum(squares, axis=1) / counts + 1e-300
        logs.append(np.log(variances) / 2)
        shares.append(squares / variances[:, None])
    return np.average(logs, axis=0, weights=[p.shape[1] for p in peaks]), np.hstack(shares)


def _medians(rows: Floats) -> Floats:
    """Return a column of each row's median without its NaNs, far sooner than np.nanmedian."""
    counts = np.isfinite(rows).sum(axis=1, keepdims=True)
    middles = np.take_along_axis(np.sort(rows), np.hstack([counts - 1, counts]) // 2, axis=1)
    return np.asarray(middles.mean(axis=1, keepdims=True))
