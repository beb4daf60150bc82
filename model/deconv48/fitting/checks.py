"""Tests a design on the recording that it was made from, and corrects it where a test fails."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from deconv48.filters.response import Floats
from deconv48.fitting.exponentials import fit_pulses, shape_change
from deconv48.fitting.shaping import baseline_lengths, choose_shaping, longest_average, shaping_of
from deconv48.fitting.trial import Estimate, LonePulses, Shaper, Trial
from deconv48.pulses.survey import robust_sigma
from deconv48.support.errors import InputError

_SIGMAS = 3
_STEP_LIMIT = 0.015
_SHIFT_LIMIT = 0.01
_SHAPE_LIMIT = 0.02
_WIDTH_LIMIT = 0.25
_WORTH_NARROWING = 0.05
_WORTH_A_FIXED_BASELINE = 0.08  # which cannot follow a later drift
_MOST_FLAGGED = 0.75
_LEAST_WIDTH = 0.1  # codes rms; narrower peaks show only rounding
_MOST_IN_A_PEAK = 1000
_FEWEST_IN_A_PEAK = 12
_FLAT_TOPS = (0.35, 0.5, 0.7, 1, 1.4, 2, 3, 5)  # to try, as multiples of the design's
_AVERAGES = (0.25, 0.5, 0.7, 1, 1.4, 2, 2.8, 4)


@dataclass(frozen=True)
class Check:
    """One test of the design. ``value`` and ``limit`` are shares, and None if it was not run."""

    name: str
    passed: bool | None
    value: float | None
    limit: float | None  # with what chance can add
    finding: str
    correction: str | None = None  # what was changed, and why

    @property
    def verdict(self) -> str:
        if self.passed is None:
            return "not run"
        if not self.passed:
            return "FAILED"
        return "corrected" if self.correction else "passed"

    @property
    def sentence(self) -> str:
        return f'"{self.name}" {self.verdict}: {self.correction or self.finding}.'

    @property
    def warning(self) -> str:
        allowed = f", where {self.limit:.1%} is allowed" if self.limit else ""
        return f'the design failed the test "{self.name}": {self.finding}{allowed}'


class _Cure(NamedTuple):
    action: str
    estimate: Callable[[], Estimate]


_Outcome = tuple[Check, _Cure | None]


def check_design(trial: Trial) -> tuple[Check, ...]:
    return tuple(test(trial)[0] for test in _TESTS)


def corrected(trial: Trial, run: Callable[[Estimate], Trial]) -> tuple[Trial, tuple[Check, ...]]:
    """Try the cure of each test that has one, and keep it if the test then comes out better."""
    checks: list[Check] = []
    corrections, last_change = {}, 0
    for test in _TESTS:
        check, cure = test(trial)
        if cure:
            try:
                cured = run(cure.estimate())
            except InputError:  # such a design cannot be made, so the finding stands
                cured = trial
            after = test(cured)[0]
            if after.passed and abs(after.value or 0) < abs(check.value or math.inf):
                corrections[check.name] = f"{cure.action}, since {check.finding}"
                trial, check, last_change = cured, after, len(checks)
        checks.append(check)
    checks[:last_change] = [test(trial)[0] for test in _TESTS[:last_change]]
    return trial, tuple(replace(c, correction=corrections.get(c.name)) for c in checks)


def _judged(name: str, value: float, limit: float, finding: str) -> Check:
    return Check(name, abs(value) <= limit, value, limit, finding)


def _not_run(name: str, reason: str) -> _Outcome:
    return Check(name, None, None, None, reason), None


def _without_odd_pulses(trial: Trial) -> _Outcome:
    """The model must hold when the quarter of the pulses that is least like the rest is gone."""
    name, (records, pulses, found, _) = "odd pulses", trial.estimate
    if found.of_most_alike is None:
        return _not_run(name, "there are too few pulses, or no decay")
    change = shape_change(found.of_most_alike, found.chosen.shape, pulses)
    finding = f"the model moves by {change:.2%} of the height without the oddest quarter of pulses"
    check = _judged(name, change, _SHAPE_LIMIT, finding)

    def refit() -> Estimate:
        alike = pulses.most_alike()
        left_out = pulses.left_out + Counter(misshapen=int(np.sum(~alike)))
        fewer = replace(pulses, tails=pulses.tails[alike], left_out=left_out)
        models = fit_pulses(fewer, found.chosen.order if trial.order_is_given else None)
        return Estimate(records, fewer, models, choose_shaping(records, fewer, models.chosen.shape))

    return check, None if check.passed else _Cure("left out the oddest pulses", refit)


def _with_longer_flat_top(trial: Trial) -> _Outcome:
    """Heights must not move when the flat top is doubled."""
    name, shaper = "longer flat top", trial.shaper
    check = _shift(trial, name, shaper)
    if check.passed is False:
        for factor in (2, 4, 8):
            longer = shaper._replace(flat_top=factor * shaper.flat_top)
            if _shift(trial, name, longer).passed:
                longer = _within_limits(trial, longer)
                return check, _reshape(trial, longer, "lengthened the flat top")
    return check, None


def _shift(trial: Trial, name: str, shaper: Shaper) -> Check:
    longer = _within_limits(trial, shaper._replace(flat_top=2 * shaper.flat_top))
    pulses = trial.higher_pulses(longer.average + longer.flat_top)
    shorter = longer._replace(flat_top=shaper.flat_top)
    before, after = (trial.chosen_filter.heights(pulses, own) for own in (shorter, longer))
    ratio, error = _typical_ratio(trial, after, before)
    if math.isnan(ratio):
        return _not_run(name, "no lone pulse has room for it")[0]
    finding = f"heights move by {ratio - 1:+.2%} when the flat top of {shaper.flat_top} is doubled"
    return _judged(name, ratio - 1, _SHIFT_LIMIT + _SIGMAS * error, finding)


def _against_simple_step(trial: Trial) -> _Outcome:
    """Heights must agree with the step after first-order correction, between long windows."""
    name, found_pulses = "simple step", trial.estimate.pulses
    gap = max(trial.shaper.flat_top, found_pulses.lead, found_pulses.settled, 2)
    length, baseline = max(trial.shaper.average, 2 * gap), trial.shaper.baseline_samples
    pulses, level = trial.higher_pulses(gap + length), trial.first_order_filter.level
    foot = level(pulses, -gap - length, length, baseline)
    step = level(pulses, gap, length, baseline) - foot
    ratio, error = _typical_ratio(trial, pulses.height, trial.design.gain * step)
    if math.isnan(ratio):
        return _not_run(name, "no lone pulse has room for long windows")
    # A faster term shows as a step that starts off its level, and has more at the edge itself.
    settled = max(found_pulses.settled, 1)
    fast = _typical_ratio(trial, level(pulses, settled, settled, baseline) - foot, step)[0] - 1
    miss = ratio - 1 - float(np.clip(ratio - 1, min(3 * fast, 0), max(3 * fast, 0)))
    finding = f"heights are {miss:+.2%} off the step after first-order correction"
    check = _judged(name, miss, _STEP_LIMIT + _SIGMAS * error, finding)

    return check, None if check.passed else _lower_order(trial)


def _lower_order(trial: Trial) -> _Cure | None:
    """Drop the fastest term, and any other that is gone before the fit has seen much of it."""
    records, pulses, found, _ = trial.estimate
    if found.chosen.order == 1 or trial.order_is_given:
        return None

    def refit() -> Estimate:
        slow = int(np.sum(found.chosen.shape.decays[:-1] > 3 * pulses.settled))
        lower = fit_pulses(pulses, max(slow, 1))
        lower = replace(lower, models=lower.models + found.models[len(lower.models) :])
        return Estimate(records, pulses, lower, choose_shaping(records, pulses, lower.chosen.shape))

    return _Cure("took a lower order", refit)


def _for_flags(trial: Trial) -> _Outcome:
    """The higher pulses that were good enough to fit must mostly get a height without a flag."""
    pulses = trial.estimate.pulses
    heights = pulses.tails[:, : pulses.settled + 4].max(axis=1)
    least = 0.7 * np.median(heights)  # so that small pulses and noise make up for nothing
    used = np.sum(heights > least)
    lost = max(1 - int(np.sum(trial.all_lone.height > least)) / int(used), 0) if used else 0.0
    finding = f"{lost:.0%} of the higher pulses that were fitted get no height without a flag"
    check = _judged("flags", lost, _MOST_FLAGGED, finding)
    return check, None if check.passed else _lower_order(trial)


def _typical_ratio(trial: Trial, heights: Floats, others: Floats) -> tuple[float, float]:
    """Return the median ratio and its error, or NaN if no pulse has both heights."""
    both = np.isfinite(heights) & (others > 0)
    if not both.any():
        return math.nan, math.nan
    ratios = heights[both] / others[both]
    scatter = max(
        robust_sigma(ratios), trial.estimate.shaping.noise / float(np.median(others[both]))
    )
    return float(np.median(ratios)), float(1.25 * scatter / math.sqrt(len(ratios)))


def _with_other_shapers(trial: Trial) -> _Outcome:
    """Clear peaks must not narrow with a longer flat top, or with any other shaper."""
    name, peaks = "peak width", list(_pulses_of_peaks(trial))
    if not peaks:
        return _not_run(name, "the heights have no clear peak")
    own = _Widths([peak.height for peak in peaks])
    # Only the highest pulses can show that a shorter flat top will do.
    highest = max(float(np.median(peak.height)) for peak in peaks)
    may_shorten = highest > 0.7 * np.percentile(trial.lone.height, 90)
    tried = {
        shaper: _Widths([trial.chosen_filter.heights(peak, shaper) for peak in peaks])
        for shaper in _other_shapers(trial)
        if may_shorten or shaper.flat_top >= trial.shaper.flat_top
    }

    def cost(shaper: Shaper) -> float:
        if trial.shaper.baseline_samples and not shaper.baseline_samples:
            return tried[shaper].mean_log + _WORTH_A_FIXED_BASELINE
        return tried[shaper].mean_log

    best = min(tried, key=cost)
    excess = max(math.expm1(own.mean_log - tried[best].mean_log), 0)
    error = own.error_against(tried[best])
    finding = (
        f"peaks are {excess:.0%} wider than with an average of {best.average} "
        f"and a flat top of {best.flat_top}"
    )
    if best.baseline_samples != trial.shaper.baseline_samples:
        finding += f", on {_baseline_words(best)}"
    check = _judged(name, excess, _WIDTH_LIMIT + _SIGMAS * error, finding)
    luck = error + 8 * error**2  # the fewer the pulses, the more the best of many owes to it
    if best == trial.shaper or own.mean_log - cost(best) < max(_WORTH_NARROWING, math.log1p(luck)):
        return check, None
    return check, _reshape(trial, best, "changed the shaper")


def _baseline_words(shaper: Shaper) -> str:
    count = shaper.baseline_samples
    return f"a baseline from {count} samples" if count else "a fixed baseline"


def _pulses_of_peaks(trial: Trial) -> Iterator[LonePulses]:
    """A peak also owns what a short flat top, or a tail under the baseline, has moved out of it."""
    shaper, lone = trial.shaper, trial.lone
    others = shaper._replace(flat_top=3 * shaper.flat_top), shaper._replace(baseline_samples=None)
    peaks = [peak for peak in trial.peaks if peak.position > trial.least_height]
    for peak in sorted(peaks, key=lambda peak: -peak.pulses)[:4]:
        within = core = np.abs(lone.height - peak.position) < 2 * peak.fwhm
        if core.sum() < _FEWEST_IN_A_PEAK:
            continue
        for other in others:
            heights = np.nan_to_num(trial.chosen_filter.heights(lone, _within_limits(trial, other)))
            within = within | (np.abs(heights - np.median(heights[core])) < peak.fwhm)
        yield lone.where(np.flatnonzero(within)[:_MOST_IN_A_PEAK])


def _other_shapers(trial: Trial) -> list[Shaper]:
    average, flat_top, baseline = trial.shaper
    baselines = [baseline]
    if baseline:
        baselines += [*baseline_lengths(trial.estimate.pulses)[:3:2], None]
    shapers = (
        Shaper(max(round(a * average), 2), 2 * max(round(f * flat_top / 2), 3), own)
        for own, f, a in product(baselines, _FLAT_TOPS, _AVERAGES)
    )
    return list(dict.fromkeys([trial.shaper, *(_within_limits(trial, own) for own in shapers)]))


class _Widths:
    """The rms widths of peaks, in which a stray height counts as three sigma."""

    def __init__(self, peaks: list[Floats]) -> None:
        logs, shares = [], []
        for heights in peaks:
            heights = np.nan_to_num(heights)
            position = max(float(np.median(heights)), 1e-9)
            offsets, floor = np.abs(heights / position - 1), _LEAST_WIDTH / position
            squares = np.minimum(offsets, 3 * 1.4826 * np.median(offsets)) ** 2 + floor**2
            logs.append(len(heights) * math.log(squares.mean()) / 2)
            shares.append(squares / squares.mean())
        self._shares = np.concatenate(shares)
        self.mean_log = sum(logs) / len(self._shares)

    def error_against(self, other: "_Widths") -> float:
        """Return the standard error of the ratio of two widths of the same pulses."""
        return float(np.std(self._shares - other._shares) / 2 / math.sqrt(len(self._shares)))


def _within_limits(trial: Trial, shaper: Shaper) -> Shaper:
    records, pulses, _, _ = trial.estimate
    longest, _ = longest_average(pulses, records.shape[1], shaper.flat_top, shaper.baseline_samples)
    return shaper._replace(average=min(shaper.average, longest))


def _reshape(trial: Trial, shaper: Shaper, action: str) -> _Cure:
    records, pulses, found, _ = estimate = trial.estimate
    return _Cure(
        action,
        lambda: estimate._replace(shaping=shaping_of(records, pulses, found.chosen.shape, *shaper)),
    )


_TESTS = (
    _without_odd_pulses,
    _for_flags,
    _against_simple_step,
    _with_longer_flat_top,
    _with_other_shapers,
)
