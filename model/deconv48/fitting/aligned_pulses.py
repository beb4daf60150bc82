"""Finds the pulses in records, aligns them, and leaves out those that would mislead a fit."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from deconv48.filters.inverse import Factor
from deconv48.filters.response import Floats, run_factors
from deconv48.fitting.tails import FEWEST_SAMPLES, Stretches, Tails, fit_tails
from deconv48.pulses.survey import (
    SIGMAS_OF_A_PULSE,
    Flags,
    Indices,
    Survey,
    fall_over_rise,
    measure_edge,
    peaks_above,
    pickup_level,
    robust_sigma,
    slope_of,
    step_noise,
    step_response,
    survey,
)
from deconv48.support.errors import InputError, argument

REASONS = ("no_pulse", "ringing", "piled_up", "clipped", "no_baseline", "cut_off", "misshapen")

_CURES = {
    "piled_up": "record at a lower count rate",
    "clipped": "lower the gain or move the offset",
    "no_baseline": "record more samples ahead of the trigger",
    "cut_off": "record more samples behind the trigger",
    "misshapen": "pick one detector's channel",
}
_SMALLEST_COMPANION = 0.1  # of a record's typical edge; smaller ones show up as misshapen
_SMALLEST_ON_TAILS = 0.03
_EDGES_OF_A_STREAM = 4
_MOST_STRETCHES = 4096
_FEWEST_BASELINE_SAMPLES = 4
_LONGEST_TAIL = 1 << 17
_HARMLESS = 0.005  # of the height, by which an earlier tail may move the pulse
_CORRELATED = 30  # the most by which real noise tilts a baseline further than white noise would
_FEWEST_FOR_A_START = 4
_LEAST_RINGING = 2e-4  # of the height
_MISSHAPEN = 4  # times the usual departure from the others' shape
_MOST_AT_FLOOR = 0.05  # the share of a pulse's samples that may touch the rail behind the baseline
_LEAST_DECAY = 0.002  # from one pulse to the next, for the steps to count as decaying


class Timing(NamedTuple):
    """Where nearly all triggered records have their pulse."""

    quiet: int  # the samples ahead of any rise
    typical: int
    latest: int


@dataclass(frozen=True)
class Pulses:
    """Positive pulses above their baselines and earlier tails, each from the middle of its edge."""

    tails: Floats
    settled: int  # the first sample that charge collection no longer shapes
    lead: int  # the samples ahead of the edge's middle in which charge already arrives
    survey: Survey
    left_out: Counter[str]
    ringing_records: Indices  # those with ringing or spikes and no pulse
    spikes: int  # the edges in the other records that are no pulses
    stretches: Stretches  # of the positive signal, between all pulses that were found
    timing: Timing | None  # None for a stream
    rate: float  # pulses in a sample, not counting those that triggered a record
    baseline: float
    own_baselines: bool  # each record starts on a level baseline, from which to take its own
    levels_stack: bool  # the level ahead of the pulses varies by more than a small part of one
    decays: bool | None = None  # as the stretches between the pulses show, if those were fitted
    baseline_spread: float = 0.0  # rms over the records, where one code has to serve them all
    rate_error: float = 0.0  # of 1 / decay, where the baseline had to be fitted too

    @property
    def total(self) -> int:
        """The pulses that were found, with those that are left out."""
        return int(np.sum(~self.stretches.is_first))

    def most_alike(self) -> Flags:
        """Mark the three quarters of the pulses that are most like the others."""
        ranks = np.argsort(np.argsort(_misshape(self.tails[:, self.settled :])))
        return np.asarray(ranks < 0.75 * len(ranks))


class _Selection:
    """The stretches whose pulses are still kept, and why the others were left out."""

    def __init__(self, kept: Flags, without_pulse: Counter[str]) -> None:
        self.indices: Indices = np.flatnonzero(kept)
        self.left_out = without_pulse

    def keep(self, reason: str, good: Flags) -> None:
        """``good`` has an entry for each stretch that is still kept."""
        self.left_out[reason] += len(good) - int(good.sum())
        self.indices = self.indices[good]
        if not len(self.indices):
            cure = _CURES[max(_CURES, key=self.left_out.__getitem__)]
            raise InputError(
                f"no pulse is fit to use: {describe_left_out(self.left_out)}; {cure}, "
                "or write the amplifier's decay into a design yourself"
            )


def describe_left_out(left_out: Counter[str]) -> str:
    counts = [f"{left_out[r]} {r.replace('_', ' ')}" for r in REASONS if left_out[r]]
    return ", ".join(counts) or "none"


def find_pulses(records: Floats, rails: tuple[float, float]) -> Pulses:
    seen = survey(records)
    if seen.polarity is None:
        raise InputError(
            f"no pulse stands out of the noise of {seen.noise:.3g} codes rms; "
            f"check {argument('channel')}, and {argument('layout')} for a table"
        )
    finder = _Finder(records, seen, seen.polarity, rails)
    stretches = finder.stretches(finder.signals, _SMALLEST_COMPANION)
    while stretches.is_first.all() and 8 * finder.width < records.shape[1]:
        finder.width *= 2  # the pulses are too small to stand out at the pace of their rise
        stretches = finder.stretches(finder.signals, _SMALLEST_COMPANION)
    return finder.isolated_pulses(stretches) or finder.pulses_on_tails(stretches)


class _Finder:
    """``margin``, ``ringing`` and ``spikes`` follow what the latest ``stretches`` has seen."""

    def __init__(
        self, records: Floats, seen: Survey, polarity: int, rails: tuple[float, float]
    ) -> None:
        self.seen, self.polarity, self.signals = seen, polarity, polarity * records
        self.width = min(max(2, math.ceil(seen.rise)), records.shape[1] // 4)
        self.margin = math.ceil(1.2 * seen.slowest_rise) + 1
        self.settled = math.ceil(2 * seen.slowest_rise)
        floor, ceiling = sorted(polarity * rail for rail in rails)
        self.at_floor = np.flatnonzero(self.signals <= floor)
        self.at_ceiling = np.flatnonzero(self.signals >= ceiling)
        self.ringing: Indices = np.zeros(0, np.intp)
        self.spikes = 0

    def stretches(self, signals: Floats, smallest: float) -> Stretches:
        """Cut the records at each pulse that has that share of a typical one's height."""
        steps, gap = step_response(signals, self.width), self.width // 2 + 1
        noise = SIGMAS_OF_A_PULSE * step_noise(signals, self.width)
        floor = max(noise, pickup_level(steps))
        least = np.maximum(floor, smallest * steps.max(axis=1))
        rows, edges = self._pulses_above(steps, least)
        if len(rows) >= _EDGES_OF_A_STREAM * len(signals):
            least = np.minimum(least, smallest * np.median(steps[rows, edges]))
            rows, edges = self._pulses_above(steps, np.maximum(least, floor))
        has_pulse = np.bincount(rows, minlength=len(signals)) > 0
        self.ringing = _ringing_records(self.signals, ~has_pulse)
        every = peaks_above(steps, noise, gap)
        self.spikes = int(np.sum(has_pulse[every[0]] & ~self._is_pulse(steps, *every)))
        self.margin = max(self.margin, _slow_start(steps, rows, edges, self.width))

        firsts = np.searchsorted(rows, np.arange(len(signals)))
        height = np.insert(steps[rows, edges], firsts, 0)
        row, edge = np.insert(rows, firsts, np.arange(len(signals))), np.insert(edges, firsts, 0)
        is_last = np.diff(row, append=len(signals)) > 0
        end = np.where(is_last, signals.shape[1], np.maximum(np.roll(edge, -1) - self.margin, 0))
        begin = np.where(height > 0, edge + self.settled, edge)
        return Stretches(row, edge, begin, end, height).without(np.isin(row, self.ringing))

    def _pulses_above(self, steps: Floats, least: Floats) -> tuple[Indices, Indices]:
        rows, edges = peaks_above(steps, least[:, None], self.width // 2 + 1)
        is_pulse = self._is_pulse(steps, rows, edges)
        return rows[is_pulse], edges[is_pulse]

    def _is_pulse(self, steps: Floats, rows: Indices, edges: Indices) -> Flags:
        return fall_over_rise(steps, rows, edges, self.width) < self.seen.steepest_fall

    def isolated_pulses(self, stretches: Stretches) -> Pulses | None:
        """Take each record's one pulse from its own baseline, if most records allow that."""
        signals, counts = self.signals, np.bincount(stretches.row) - 1
        leading = stretches.is_first_pulse
        if 2 * np.sum(counts == 1) <= np.sum(counts > 0):
            return None
        chosen = _Selection(leading, self._without_pulse(stretches))
        chosen.keep("piled_up", counts[stretches.row[chosen.indices]] == 1)
        chosen.keep("clipped", ~self._clipped(stretches)[chosen.indices])
        middle, height = stretches.edge.copy(), stretches.height.copy()
        for k in chosen.indices:
            middle[k], height[k], *_ = measure_edge(
                signals[stretches.row[k]], middle[k], max(self.width, 4)
            )
        early = middle[chosen.indices] - self.margin < _FEWEST_BASELINE_SAMPLES
        if 2 * early.sum() > len(early):
            return None
        chosen.keep("no_baseline", ~early)
        lengths = signals.shape[1] - middle[chosen.indices]
        least = max(min(0.8 * np.median(lengths), _LONGEST_TAIL), self.settled + FEWEST_SAMPLES)
        chosen.keep("cut_off", lengths >= least)
        length = min(_LONGEST_TAIL, int(lengths[lengths >= least].min()))
        rows, middle = stretches.row[chosen.indices], middle[chosen.indices]
        ahead = [signals[row, : end - self.margin] for row, end in zip(rows, middle, strict=True)]
        levels = np.array([part.mean() for part in ahead])
        tails: Floats = self._windows(rows, middle, length) - levels[:, None]
        level = _on_level_baseline(ahead, height[chosen.indices], tails[:, self.settled :])
        if level is None:
            return None
        chosen.keep("no_baseline", level)
        on_tails = np.isin(stretches.row, rows[~level])
        tails, settled = self._without_misshapen(tails[level], chosen)
        return Pulses(
            tails,
            settled,
            self.margin,
            self.seen,
            chosen.left_out,
            self.ringing,
            self.spikes,
            stretches.settled_from(settled).without(on_tails | self._clipped(stretches)),
            self._timing(stretches.edge[leading]),
            rate=float(np.maximum(counts - 1, 0).sum() / signals.size),
            baseline=self.polarity * float(np.median(levels[level])),
            own_baselines=True,
            levels_stack=robust_sigma(levels) > 0.2 * self.seen.height,
        )

    def pulses_on_tails(self, stretches: Stretches) -> Pulses:
        """Fit the stretches between all pulses, and take the earlier tails from under each."""
        rough = self._fit(stretches, 1)[0]
        # The slope of a tail hides small pulses, which stand out once it is undone.
        undo = Factor((1.0, -math.exp(-1 / rough.decays[0])), (1.0, -1.0))
        steps = run_factors([undo], self.signals - np.median(rough.baselines[rough.fits]))
        every = self.stretches(steps, _SMALLEST_ON_TAILS)
        fitted, chosen = self._fit(every)
        stretches, fits = fitted.stretches, fitted.fits
        chosen.keep("misshapen", fits[chosen.indices])
        lengths = (stretches.end - stretches.edge)[chosen.indices]
        length = _best_length(lengths)
        chosen.keep("piled_up", lengths >= length)
        if fits[chosen.indices - 1].any():
            chosen.keep("no_baseline", fits[chosen.indices - 1])
        rows, edges = stretches.row[chosen.indices], stretches.edge[chosen.indices]
        tails: Floats = self._windows(rows, edges, length) - fitted.background(
            chosen.indices, length
        )
        levels = self.signals[rows, np.maximum(edges - self.margin, 0)]
        levels_stack = bool(np.ptp(levels) > self.seen.height)
        decays = not levels_stack or _shows_decay(fitted, length)
        tails, settled = self._without_misshapen(tails, chosen)
        timing, rate = self._timing_and_rate(every)
        left_at_start = np.abs(fitted.amplitudes[stretches.is_first, 0])
        starts_level = np.percentile(left_at_start, 90) < _HARMLESS * self.seen.height
        own = bool(timing and (starts_level or not decays or not fitted.shares_baseline))
        baseline = np.median(fitted.baselines[fits]) if decays else self.signals[0, 0]
        return Pulses(
            tails,
            settled,
            self.margin,
            self.seen,
            chosen.left_out,
            self.ringing,
            self.spikes,
            every.settled_from(settled).without(self._clipped(every)),
            timing,
            rate=rate,
            baseline=self.polarity * float(baseline),
            own_baselines=own,
            levels_stack=levels_stack,
            decays=decays,
            baseline_spread=0.0 if own or not decays else float(fitted.baselines[fits].std()),
            rate_error=fitted.rate_error,
        )

    def _timing_and_rate(self, stretches: Stretches) -> tuple[Timing | None, float]:
        """The records count as triggered if their first pulses come at about one time."""
        leading = stretches.edge[stretches.is_first_pulse]
        timing, untriggered = self._timing(leading), int(np.sum(~stretches.is_first))
        if len(leading) < 4 or robust_sigma(1.0 * leading) > 0.25 * np.median(leading):
            timing = None
        if timing:
            untriggered -= len(leading)
        return timing, untriggered / self.signals.size

    def _fit(self, every: Stretches, *terms: int) -> tuple[Tails, _Selection]:
        stretches = Stretches._make(column[:_MOST_STRETCHES] for column in every)
        whole = ~self._clipped(stretches)
        chosen = _Selection(~stretches.is_first, self._without_pulse(every))
        chosen.keep("clipped", whole[chosen.indices])
        room = self.signals.shape[1] - stretches.begin
        chosen.keep("cut_off", room[chosen.indices] >= FEWEST_SAMPLES)
        chosen.keep("piled_up", stretches.length[chosen.indices] >= FEWEST_SAMPLES)
        return fit_tails(self.signals, stretches, whole, *terms), chosen

    def _without_pulse(self, stretches: Stretches) -> Counter[str]:
        records = int(np.sum(np.bincount(stretches.row) == 1))
        return Counter(no_pulse=records - len(self.ringing), ringing=len(self.ringing))

    def _clipped(self, stretches: Stretches) -> Flags:
        """Noise or pickup that touches the far rail now and then takes little from a pulse."""
        ends = stretches.row * self.signals.shape[1] + np.array([stretches.edge, stretches.end])
        high, low = (
            np.diff(np.searchsorted(at, ends), axis=0)[0] for at in (self.at_ceiling, self.at_floor)
        )
        return np.asarray((high > 0) | (low > _MOST_AT_FLOOR * stretches.length))

    def _windows(self, rows: Indices, starts: Indices, length: int) -> Floats:
        return np.lib.stride_tricks.sliding_window_view(self.signals, length, axis=1)[rows, starts]

    def _timing(self, edges: Indices) -> Timing | None:
        """Records whose pulse comes far from the others' are ignored."""
        typical = float(np.median(edges))
        near = np.abs(edges - typical) <= 4 * robust_sigma(1.0 * edges) + self.margin
        earliest, latest = np.percentile(edges[near], [1, 99])
        quiet = int(earliest) - self.margin
        return Timing(quiet, int(typical), math.ceil(latest)) if quiet >= 2 else None

    def _without_misshapen(self, tails: Floats, chosen: _Selection) -> tuple[Floats, int]:
        """Return the pulses that have the others' shape, and the sample from which to fit them."""
        # A pulse that decays about as fast as it rises would be gone by then.
        mean = tails.mean(axis=0)
        peak = int(mean[: self.settled + 1].argmax())
        fallen = peak + int(np.argmax(np.append(mean[peak:], -np.inf) < 0.7 * mean[peak]))
        settled = _past_ringing(mean, min(self.settled, fallen), max(self.width // 2, 2))
        chosen.keep("misshapen", alike := _misshape(tails[:, settled:]) <= _MISSHAPEN)
        return tails[alike], settled


def _ringing_records(signals: Floats, without_pulse: Flags) -> Indices:
    """Return those of the records without a pulse that swing far beyond the usual noise."""
    rows = np.flatnonzero(without_pulse)
    swings = np.abs(step_response(signals[rows], 2)).max(axis=1)
    return rows[swings > SIGMAS_OF_A_PULSE * step_noise(signals, 2)]


def _slow_start(steps: Floats, rows: Indices, edges: Indices, width: int) -> int:
    """Return the samples ahead of their edges in which the highest pulses already climb."""
    if len(rows) < _FEWEST_FOR_A_START:
        return 0
    highest = np.argsort(-steps[rows, edges])[: min(len(rows) // 4 + 4, 100)]
    rows, edges = rows[highest], edges[highest]
    sizes = steps[rows, edges]
    back = np.arange(min(64 * width, int(np.median(edges))) + 1)
    between = steps[rows[0], :: 1 + steps.shape[1] // 4096]
    ahead = steps[rows[:, None], np.maximum(edges[:, None] - back, 0)] - np.median(between).clip(0)
    climb = np.median(ahead / sizes[:, None], axis=0)
    error = robust_sigma(between) / np.median(sizes) / math.sqrt(len(rows))
    typical = int(np.argmax(climb < max(3 * error, 1e-4))) - width // 2
    return typical * 3 // 2  # the slowest take longer than the typical one


def _past_ringing(mean: Floats, settled: int, width: int) -> int:
    """Return the first sample, from ``settled`` on, that is past the ringing behind the edge.

    A decay always curves upwards. Ringing, and charge that comes late, also curve downwards.
    """
    if len(mean) < 32 * width:
        return settled
    slopes = step_response(mean[None], width)[0, width:-width]
    curvature = slopes[width:] - slopes[:-width]  # from sample 1.5 widths on
    least = max(5 * robust_sigma(curvature), _LEAST_RINGING * float(mean.max()))
    fallen = int(np.flatnonzero(mean >= 0.3 * mean.max()).max(initial=0))
    latest, last = min(len(mean) // 4, fallen // 2), settled
    for sample in np.flatnonzero(curvature < -least) + 3 * width:
        if sample > min(last + 2 * settled + 4, latest):  # too long a pause to be the same ringing
            break
        last = max(last, int(sample))
    if last <= settled + width:  # the end of the rise, smeared by the windows
        return settled
    # It goes on for a while below the noise.
    return max(settled, min(last + (last - settled), latest))


def _best_length(lengths: Indices) -> int:
    """The longer the mean pulse, the more it tells of the decay, and the fewer pulses it has."""
    longest = np.minimum(np.sort(lengths)[::-1], _LONGEST_TAIL)
    worth = np.arange(1, len(longest) + 1) * longest.astype(float) ** 1.5
    fewest = min(8, int(np.sum(4 * longest >= longest[0]))) - 1
    return int(longest[fewest + worth[fewest:].argmax()])


def _shows_decay(fitted: Tails, length: int) -> bool:
    """Whether the tails measurably fall within ``length`` samples."""
    rate = 1 / fitted.decays[0]
    may_be_zero = rate < 3 * fitted.rate_error and fitted.rate_error * length < 0.01
    return not (may_be_zero or rate * length < _LEAST_DECAY)


def _on_level_baseline(ahead: list[Floats], heights: Floats, tails: Floats) -> Flags | None:
    """Mark the pulses that do not ride on an earlier tail, or return None if too many do."""
    noise = float(np.median([np.diff(part).std() for part in ahead[:200]])) / math.sqrt(2)
    slopes = np.array([slope_of(part) for part in ahead])
    by_noise = noise * np.sqrt(12 / np.array([len(part) for part in ahead]) ** 3.0)
    scatter = np.maximum(by_noise, robust_sigma(slopes))
    level: Flags = np.abs(slopes) < np.maximum(4 * scatter, _HARMLESS * heights / tails.shape[1])
    if 2 * level.sum() <= len(level):
        return None
    # Tails too small to see in one record still add to the decay of the mean.
    error = float(np.median(np.minimum(scatter, _CORRELATED * by_noise))) / math.sqrt(level.sum())
    own_slope = abs(slope_of(tails[level].mean(axis=0)))
    return None if -slopes[level].mean() > max(3 * error, _HARMLESS * own_slope) else level


def _misshape(tails: Floats) -> Floats:
    """Return how far each pulse departs from the others' shape, where 1 is usual for its height."""
    if len(tails) < 5:
        return np.ones(len(tails))
    starts = np.linspace(0, tails.shape[1], min(64, tails.shape[1]), endpoint=False).astype(int)
    coarse = np.add.reduceat(tails, starts, axis=1) / np.diff(starts, append=tails.shape[1])
    sizes = np.linalg.norm(coarse, axis=1) + 1e-300
    shape = np.median(coarse / sizes[:, None], axis=0)
    misses = np.linalg.norm(
        coarse - np.outer(coarse @ shape, shape) / (shape @ shape + 1e-300), axis=1
    )
    usual = np.maximum(np.median(misses), np.median(misses / sizes) * sizes)
    return np.asarray(misses / np.maximum(usual, 1e-9 * sizes))
