"""Tests a design on the recording that it was made from, and corrects it where a test fails."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from deconv48.filters.response import Floats
from deconv48.fitting.exponentials import fit_pulses, shape_change
from deconv48.fitting.shaper_scan import Rival, ShaperScan, peak_pulses
from deconv48.fitting.shaping import Shaper
from deconv48.fitting.trial import Estimate, Trial
from deconv48.pulses.survey import robust_sigma
from deconv48.support.errors import InputError

PEAK_WIDTH = "peak width"

_SIGMAS = 3
_SHAPE_LIMIT = 0.02
_FLAGGED_LIMIT = 0.6
_STEP_LIMIT = 0.015
_SHIFT_LIMIT = 0.01
_HARMLESS_SHIFT = 0.3  # of the noise
_LONGER = (1.5, 2, 3, 4, 8)  # flat tops to try, as multiples of the design's
_SLOW_LIMIT = 0.01
_FEWEST_TO_SORT = 20  # pulses, so that a tenth of them is more than one
_FLAT_TOPS = [2 * round(2 ** (k / 2)) for k in range(4, 21)]  # two to the octave, up to 2048
_WIDTH_LIMIT = 0.25
_WORTH_NARROWING = 0.03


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
    def failed(self) -> bool:
        return self.passed is False

    @property
    def verdict(self) -> str:
        if self.passed is None:
            return "not run"
        if self.failed:
            return "FAILED"
        return "corrected" if self.correction else "passed"

    @property
    def account(self) -> str:
        if self.correction:
            return f"{self.correction}; after that, {self.finding}"
        return self.finding

    @property
    def sentence(self) -> str:
        return f'"{self.name}" {self.verdict}: {self.account}.'

    @property
    def warning(self) -> str:
        allowed = f", where {self.limit:.1%} is allowed" if self.limit else ""
        return f'the design failed the test "{self.name}": {self.finding}{allowed}'


class _Cure(NamedTuple):
    action: str
    estimate: Callable[[], Estimate]


class _Outcome(NamedTuple):
    check: Check
    cures: Sequence[_Cure] = ()  # to try in turn


class Tested(NamedTuple):
    trial: Trial
    checks: tuple[Check, ...]


def corrected(estimate: Estimate, run: Callable[[Estimate], Trial]) -> Tested:
    """Run the tests in turn. Try each cure, and keep it if the design is then better."""
    trial = run(estimate)
    checks: list[Check] = []
    corrections = {}
    for test in _TESTS:
        check, cures = test(trial)
        checks.append(check)
        for cure in cures:
            try:
                cured = run(cure.estimate())
            except InputError:  # such a design cannot be made
                continue
            again = [earlier(cured).check for earlier in _TESTS[: len(checks)]]
            if _is_better(again, checks):
                corrections[check.name] = f"{cure.action}, since {check.finding}"
                trial, checks = cured, again
                break
    return Tested(trial, tuple(replace(c, correction=corrections.get(c.name)) for c in checks))


def _is_better(after: list[Check], before: list[Check]) -> bool:
    """The last test must pass with a smaller figure, and no other may begin to fail."""
    if any(new.failed and not old.failed for new, old in zip(after, before, strict=True)):
        return False
    return bool(after[-1].passed) and abs(after[-1].value or 0) < abs(before[-1].value or 0)


def _judged(name: str, value: float, limit: float, finding: str) -> Check:
    return Check(name, abs(value) <= limit, value, limit, finding)


def _not_run(name: str, reason: str) -> Check:
    return Check(name, None, None, None, reason)


def _percent(share: float, sign: str = "") -> str:
    return "under 0.01%" if abs(share) < 1e-4 else f"{share:{sign}.2%}"


def _without_odd_pulses(trial: Trial) -> _Outcome:
    """The model must hold when the quarter of the pulses that is least like the rest is gone."""
    name, (pulses, found, _) = "odd pulses", trial.estimate
    if found.of_most_alike is None:
        return _Outcome(_not_run(name, "there are too few pulses, or no decay"))
    change = shape_change(found.of_most_alike, found.chosen.shape, pulses)
    finding = (
        f"the model moves by {_percent(change)} of the height without the oddest quarter of pulses"
    )
    check = _judged(name, change, _SHAPE_LIMIT, finding)

    def refit() -> Estimate:
        alike = pulses.most_alike()
        left_out = pulses.left_out + Counter(misshapen=int(np.sum(~alike)))
        fewer = replace(pulses, tails=pulses.tails[alike], left_out=left_out)
        order = found.chosen.order if trial.fixed.order else None
        return trial.with_model(fewer, fit_pulses(fewer, order))

    return _Outcome(check, [_Cure("left out the oddest pulses", refit)] if check.failed else [])


def _for_flags(trial: Trial) -> _Outcome:
    """The highest pulses must mostly get a height without a flag. Ringing grows with the pulse."""
    has_height = trial.highest_have_height()
    lost = 1 - float(has_height.mean()) if len(has_height) else 0.0
    finding = f"{lost:.0%} of the highest pulses get no height without a flag"
    if not lost:
        finding = "the highest pulses all get a height without a flag"
    check = _judged("flags", lost, _FLAGGED_LIMIT, finding)
    return _Outcome(check, _lower_order(trial) + _longer_rise(trial) if check.failed else [])


def _longer_rise(trial: Trial) -> list[_Cure]:
    """Ringing behind the edge triggers again, unless the trigger takes it for part of the rise."""
    pulses, found, _ = trial.estimate
    with_ringing = pulses.settled // 2  # without any, a pulse has settled after two rises
    if with_ringing <= pulses.survey.slowest_rise or not found.held_out:
        return []
    slower = replace(pulses, survey=replace(pulses.survey, slowest_rise=with_ringing))
    return [_Cure("counted the ringing as rise", lambda: trial.with_model(slower, found))]


def _against_simple_step(trial: Trial) -> _Outcome:
    """Heights must agree with the step after first-order correction, between long windows."""
    name, fitted, shaper = "simple step", trial.estimate.pulses, trial.shaper
    gap = max(shaper.flat_top, fitted.lead, fitted.settled, 2)
    length = max(shaper.average, 2 * gap)
    pulses = trial.higher_pulses(gap + length)

    def level(offset: int, count: int) -> Floats:
        return trial.first_order_filter.level(pulses, offset, count, shaper.baseline_samples)

    foot = level(-gap - length, length)
    step = level(gap, length) - foot
    miss, error = _typical_excess(trial, pulses.height, trial.design.gain * step)
    if math.isnan(miss):
        return _Outcome(_not_run(name, "no lone pulse has room for long windows"))
    if trial.estimate.found.chosen.order > 1:
        # A faster term shows as a step that starts off its level, and has more at the edge itself.
        settled = max(fitted.settled, 1)
        fast, _ = _typical_excess(trial, level(settled, settled) - foot, step)
        miss -= float(np.clip(miss, min(3 * fast, 0), max(3 * fast, 0)))
    finding = f"heights differ by {_percent(miss, '+')} from the step after first-order correction"
    check = _judged(name, miss, _STEP_LIMIT + _SIGMAS * error, finding)
    return _Outcome(check, _lower_order(trial) if check.failed else [])


def _lower_order(trial: Trial) -> list[_Cure]:
    """Drop the fastest term, and any other that is gone before the fit has seen much of it."""
    pulses, found, _ = trial.estimate
    if found.chosen.order == 1 or trial.fixed.order:
        return []

    def refit() -> Estimate:
        slow = int(np.sum(found.chosen.shape.decays[:-1] > 3 * pulses.settled))
        lower = fit_pulses(pulses, max(slow, 1))
        lower = replace(lower, models=lower.models + found.models[len(lower.models) :])
        return trial.with_model(pulses, lower, pulses.settled)  # what was dropped counts as rise

    return [_Cure("took a lower order", refit)]


class _Shift(NamedTuple):
    """How far the higher pulses move with a longer flat top, in shares of their height."""

    flat_top: int
    share: float
    by_chance: float
    harmless: float  # a shift that the noise hides

    def is_within(self, limit: float) -> bool:
        return abs(self.share) <= limit + self.by_chance


def _with_longer_flat_top(trial: Trial) -> _Outcome:
    """Heights must not move when the flat top is made longer."""
    name, shift = "longer flat top", _shift(trial, trial.shaper)
    if math.isnan(shift.share):
        return _Outcome(_not_run(name, "no lone pulse has room for it"))
    finding = (
        f"heights move by {_percent(shift.share, '+')} "
        f"when the flat top of {trial.shaper.flat_top} is made {shift.flat_top}"
    )
    check = _judged(name, shift.share, _SHIFT_LIMIT + shift.by_chance, finding)
    if trial.fixed.shaper:
        return _Outcome(check)
    # Lost charge differs from pulse to pulse, so it widens a peak long before it fails the test.
    for limit, factor in product((shift.harmless, _SHIFT_LIMIT), _LONGER):
        longer = trial.shaper._replace(flat_top=2 * round(factor * trial.shaper.flat_top / 2))
        if not shift.is_within(limit) and _shift(trial, longer).is_within(limit):
            cure = _reshape(trial, trial.within_limits(longer), "lengthened the flat top")
            return _Outcome(check, [cure])
    return _Outcome(check)


def _shift(trial: Trial, shaper: Shaper) -> _Shift:
    """Double the flat top, and let it reach the sample from which the pulses were fitted."""
    flat_top = 2 * max(shaper.flat_top, min(trial.estimate.pulses.settled, 4 * shaper.flat_top))
    longer = trial.within_limits(shaper._replace(flat_top=flat_top))
    shorter = longer._replace(flat_top=shaper.flat_top)
    pulses = trial.higher_pulses(longer.average + flat_top // 2)
    after, before = trial.chosen_filter.heights(pulses, [longer, shorter])
    share, error = _typical_excess(trial, after, before)
    noise = trial.noise / float(pulses.height.max(initial=1))
    return _Shift(flat_top, share, _SIGMAS * error, min(_HARMLESS_SHIFT * noise, _SHIFT_LIMIT))


def _typical_excess(trial: Trial, heights: Floats, others: Floats) -> tuple[float, float]:
    """Return the median of heights / others - 1 and its error, or NaN if no pulse has both."""
    both = np.isfinite(heights) & (others > 0)
    if not both.any():
        return math.nan, math.nan
    ratios = heights[both] / others[both]
    by_noise = trial.noise / float(np.median(others[both]))
    error = 1.25 * max(robust_sigma(ratios), by_noise) / math.sqrt(len(ratios))  # of a median
    return float(np.median(ratios)) - 1, error


def _for_slow_pulses(trial: Trial) -> _Outcome:
    """The median hides a minority of slow pulses, which need a far longer flat top."""
    name, shaper = "slow pulses", trial.shaper
    if not (loss := _loss_of_the_slowest(trial, shaper)):
        return _Outcome(_not_run(name, f"there are under {_FEWEST_TO_SORT} lone pulses"))
    finding = (
        f"a tenth of the pulses gain {_percent(loss.share)} on the others "
        f"when the flat top of {shaper.flat_top} is made {loss.flat_top}"
    )
    check = _judged(name, loss.share, _SLOW_LIMIT + loss.by_chance, finding)
    if check.passed or trial.fixed.shaper:
        return _Outcome(check)
    for flat_top in (length for length in _FLAT_TOPS if length > shaper.flat_top):
        longer = trial.within_limits(shaper._replace(flat_top=flat_top))
        if (left := _loss_of_the_slowest(trial, longer)) and left.is_within(left.harmless):
            return _Outcome(check, [_reshape(trial, longer, "lengthened the flat top")])
    return _Outcome(check)


def _loss_of_the_slowest(trial: Trial, shaper: Shaper) -> _Shift | None:
    """Trade half of each average for flat top, which takes no more room in the record.

    Noise then moves heights both ways alike, but charge that was lost moves them only up.
    """
    half = shaper.average // 2
    longer = shaper._replace(average=shaper.average - half, flat_top=shaper.flat_top + 2 * half)
    pulses = trial.lone.where(trial.lone.height > trial.least_height)
    # A slow pulse's own rise can pass for a neighbour, so no pulse is left out for want of room.
    pulses = pulses._replace(room=np.full_like(pulses.room, trial.records.shape[1]))
    after, before = trial.chosen_filter.heights(pulses, [longer, shaper])
    ratios = (after / np.where(before > 0, before, np.nan))[np.isfinite(after) & (before > 0)]
    if len(ratios) < _FEWEST_TO_SORT:
        return None
    low, middle, high = np.percentile(ratios, [10, 50, 90])
    error = 2 * (middle - low) / math.sqrt(len(ratios))  # of the lopsidedness, for Gaussian noise
    lopsided = max(float(high - middle - (middle - low)), 0)
    return _Shift(longer.flat_top, lopsided, _SIGMAS * float(error), _SLOW_LIMIT / 4)


def _with_other_shapers(trial: Trial) -> _Outcome:
    """Clear peaks must not narrow with a longer flat top, or with any other shaper."""
    name, peaks = PEAK_WIDTH, peak_pulses(trial)
    if not peaks:
        return _Outcome(_not_run(name, "the heights have no clear peak"))
    scan = ShaperScan(trial, peaks)
    best = scan.best()
    excess = max(math.expm1(best.gain), 0.0)
    finding = _width_finding(trial.shaper, best.shaper, excess)
    check = _judged(name, excess, _WIDTH_LIMIT + _SIGMAS * best.error, finding)
    if check.passed and not _is_worth_it(best):
        check = replace(check, finding="no other shaper makes the peaks clearly narrower")
    action = "changed the shaper"
    if trial.fixed.shaper:
        best, action = scan.best_baseline(), "changed the baseline"
    if best.shaper == trial.shaper or not _is_worth_it(best):
        return _Outcome(check)
    return _Outcome(check, [_reshape(trial, best.shaper, action)])


def _is_worth_it(rival: Rival) -> bool:
    luck = rival.error + 8 * rival.error**2  # the fewer the pulses, the more the best owes to it
    return rival.gain - rival.cost > max(_WORTH_NARROWING, math.log1p(luck))


def _width_finding(own: Shaper, best: Shaper, excess: float) -> str:
    if best == own:
        return f"peaks are {excess:.0%} wider than with the same filter in floats"
    changes = []
    if (best.average, best.flat_top) != (own.average, own.flat_top):
        changes.append(f"an average of {best.average} and a flat top of {best.flat_top}")
    if best.baseline_samples != own.baseline_samples:
        count = best.baseline_samples
        changes.append(f"a baseline from {count} samples" if count else "a fixed baseline")
    return f"peaks are {excess:.0%} wider than with {', on '.join(changes)}"


def _reshape(trial: Trial, shaper: Shaper, action: str) -> _Cure:
    return _Cure(action, lambda: trial.with_shaper(shaper))


# The model is settled first, since the best shaper depends on it.
_TESTS = (
    _without_odd_pulses,
    _for_flags,
    _against_simple_step,
    _with_longer_flat_top,
    _for_slow_pulses,
    _with_other_shapers,
)
