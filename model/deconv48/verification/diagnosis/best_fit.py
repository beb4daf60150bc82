"""Says what a wrong output is instead: the trapezoid at another scale, length or decay."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.support.wording import figure, with_unit
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.lag import correlation
from deconv48.verification.scoreboard.scoreboard import Expected
from deconv48.verification.scoreboard.tolerance import fit_scale, float_error, float_steps
from deconv48.verification.vectors.reader import StoredCase

_WITHIN = 0.005  # of the largest value; N off by one in 64 is three times that
_BETTER = 4  # how many times closer a changed parameter must bring the fit
_FEWEST_LEVELS = 8
_NO_DECAY = 1e-7


@dataclass(frozen=True)
class BestFit:
    description: str
    misfit: float  # as a share of the largest value
    is_another: bool = False  # it has other lengths or another decay
    is_near: bool = False  # it is the right one, at the right scale


class _Fit(NamedTuple):
    what: str
    gain: float
    error: float
    peak: float


def best_fit(case: StoredCase, burst: Burst, got: ArrayLike, expected: Expected) -> BestFit | None:
    """Say which trapezoid the words are, if they are one. ``expected`` is the bit-true one."""
    design, lsb = Design(case.design_tables), case.datapath.lsb(case.datapath.output)
    words = np.asarray(got, np.float64)
    bit_true = expected[: len(words)].astype(np.float64) * lsb
    if len(np.unique(words)) < _FEWEST_LEVELS:
        return None
    if design.equations:
        own = _fit(f"the right {case.datapath.output}", words, bit_true, lsb)
        if _holds(own, lsb):
            return BestFit(_describe(own), own.error / own.peak, is_near=_is_unity(own.gain))
    if not design.states_its_filter:  # so there is no M, N or decay to fit
        return None
    steps = float_steps(design, burst.codes[: len(words)], burst.baseline)
    ideal = _shaped(steps, design.window, design.average)
    right = "the right trapezoid"
    fits = [_fit(right, words, shape, lsb) for shape in (bit_true, ideal)]
    best = min(fits, key=lambda fit: fit.error)
    lengths = _lengths(words, steps, design)
    changed = [] if lengths == (design.window, design.average) else [_name(lengths, design)]
    shape = _shaped(steps, *lengths)
    tries = [(changed, shape)] if changed else []
    decays = [([*changed, name], trace) for name, trace in _decays(words, shape, design)]
    for group in (tries, decays):
        others = [
            _fit(f"the trapezoid for {' and '.join(names)}", words, trace, lsb)
            for names, trace in group
        ]
        closer = [fit for fit in others if _BETTER * fit.error < best.error]
        best = min(closer, key=lambda fit: fit.error, default=best)
    if _holds(best, lsb):
        is_near = best.what == right and _is_unity(best.gain)
        return BestFit(_describe(best), best.error / best.peak, best.what != right, is_near)
    scale = fit_scale(words, ideal)
    if scale and (end := float_error(words, ideal, scale).first_overflow):
        start = _fit(right, words[:end], ideal[:end], lsb)
        if _holds(start, lsb) and len(np.unique(words[:end])) >= _FEWEST_LEVELS:
            return BestFit(f"{_describe(start)}, until it overflows at sample {end}", 1.0)
    return None


def _shaped(steps: Floats, window: int, length: int) -> Floats:
    return average(difference(steps, window), length)


def _fit(what: str, words: Floats, shape: Floats, lsb: float) -> _Fit:
    """Fit by least squares. Every word counts, so an overflow is no fit."""
    if not (along := float(np.sum(words * shape))):
        return _Fit(what, 0, math.inf, 0)
    units = along / float(np.sum(shape**2))
    error = float(np.abs(words / units - shape).max())
    return _Fit(what, units * lsb, error, float(np.abs(shape).max()))


def _holds(fit: _Fit, lsb: float) -> bool:
    """Allow one unit of a coarse output, as long as that is small beside the signal."""
    unit = min(lsb / abs(fit.gain), 4 * _WITHIN * fit.peak) if fit.gain else 0
    return fit.error <= _WITHIN * fit.peak + unit


def _is_unity(gain: float) -> bool:
    return f"{gain:.4g}" == "1"


def _describe(fit: _Fit) -> str:
    gain = "" if _is_unity(fit.gain) else f" times {figure(fit.gain, 4)}"
    digit = 10 ** (math.floor(math.log10(fit.error)) - 1) if fit.error > 1e-6 else 1e-6
    bound = max(math.ceil(fit.error / digit), 1) * digit  # rounded up, so that it is true
    return f"{fit.what}{gain}, within {figure(bound)} codes"


def _lengths(words: Floats, steps: Floats, design: Design) -> tuple[int, int]:
    """Return the M and N that fit best. The shaper is symmetric, so each finds the other."""
    found = {(design.window, design.average)}
    for order in (2, 1):
        got, slopes = np.diff(words, order, prepend=[0] * order), steps
        if order == 2:
            slopes = np.diff(steps, prepend=0)
        for one in (design.window, design.average):
            for _ in range(3):
                one, other = _best_delay(got, difference(slopes, one)), one
            shorter, longer = sorted((one, other))
            found.add((longer, shorter) if design.window >= design.average else (shorter, longer))

    def misfit(lengths: tuple[int, int]) -> float:
        # Slopes, since a wrong decay bends the trapezoid but leaves its corners.
        slopes = np.diff(_shaped(steps, *lengths))
        return -(np.sum(np.diff(words) * slopes) ** 2) / (np.sum(slopes**2) or 1)

    return min(sorted(found), key=misfit)


def _best_delay(got: Floats, signal: Floats) -> int:
    """Return the delay for which signal[n] - signal[n - delay] is most like ``got``."""
    along, own = correlation(got, signal), correlation(signal, signal)
    energy = own[0] + np.cumsum(signal**2)[::-1] - 2 * own
    score = (along[0] - along[1:]) ** 2 / np.maximum(energy[1:], 1e-9 * own[0] + 1e-30)
    return int(score.argmax()) + 1


def _name(lengths: tuple[int, int], design: Design) -> str:
    pairs = zip("MN", lengths, (design.window, design.average), strict=True)
    return " and ".join(f"{k} = {got} (not {own})" for k, got, own in pairs if got != own)


def _decays(words: Floats, shape: Floats, design: Design) -> Iterator[tuple[str, Floats]]:
    """Move each real zero to where it fits best. The output is linear in a zero."""
    for zero in (z.real for z in design.zeros if not z.imag and 0 < z.real < 1):
        change = run_factors([Factor((0.0, -1.0), (1.0, -zero))], shape)
        (gain, moved), *_ = np.linalg.lstsq(np.column_stack([shape, change]), words)
        if not gain or not 0 < (fitted := zero + moved / gain) < 1 + _NO_DECAY:
            continue
        own = with_unit(-design.sample_period / math.log(zero), "s")
        if fitted > 1 - _NO_DECAY:
            yield f"no correction of the decay of {own}", shape + (1 - zero) * change
        else:
            decay = with_unit(-design.sample_period / math.log(fitted), "s")
            if decay != own:
                yield f"a decay of {decay} (not {own})", shape + moved / gain * change
