"""Impulse responses whose sums are guaranteed, tail and floating-point error included.

A computed response y of B/A to x misses the true one by (B x - A y) / A, where the bracket holds
both the rounding of each step and the cut at the end. So the l1 norm of the miss is at most that
of 1/A times that of the bracket, and this ``slack`` is carried from factor to factor.
"""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from itertools import accumulate

import numpy as np

from deconv48.filters.inverse import Factor
from deconv48.filters.response import Floats, run_factors

_EPSILON = sys.float_info.epsilon
_TIME_CONSTANTS = 25  # how far a response is followed before the rest counts as slack
_LONGEST = 1 << 22

Taps = tuple[tuple[int, Fraction], ...]  # the weights of a finite response, each with its age
UNIT_TAPS: Taps = ((0, Fraction(1)),)


@dataclass(frozen=True)
class Response:
    """h[n] is ``head``, and from there on shrinks by ``ratio`` with each sample.

    The true response is within ``slack`` of that in the l1 norm; infinite slack means unknown.
    """

    head: Floats
    ratio: float
    slack: float
    _known_sums: dict[int | None, tuple[float, float]] = field(
        default_factory=dict, init=False, repr=False
    )

    def first(self, count: int) -> Floats:
        tail = self.head[-1] * self.ratio ** np.arange(1, max(count - len(self.head), 0) + 1)
        return np.concatenate([self.head[:count], tail])

    def sums(self, horizon: int | None = None) -> tuple[float, float]:
        """Return upper bounds on the sums of the positive terms and of the negative ones."""
        if horizon not in self._known_sums:
            self._known_sums[horizon] = self._sums(horizon)
        return self._known_sums[horizon]

    def _sums(self, horizon: int | None) -> tuple[float, float]:
        if math.isinf(self.slack):
            return math.inf, math.inf
        terms = self.head if horizon is None else self.first(horizon)
        tail = self._tail(1) if horizon is None else 0.0
        rounded_up = 1 + _EPSILON * (len(terms) + 8)
        positive = float(terms[terms > 0].sum()) + max(tail, 0)
        negative = float(-terms[terms < 0].sum()) + max(-tail, 0)
        return positive * rounded_up + self.slack, negative * rounded_up + self.slack

    def extremes(self, low: float, high: float, horizon: int | None = None) -> tuple[float, float]:
        """Bound the output for inputs from ``low`` to ``high``, an interval that holds zero."""
        return output_range(*self.sums(horizon), low, high)

    def step_extremes(self) -> tuple[float, float]:
        """Bound the output for an input that is one from its first sample on."""
        if math.isinf(self.slack):
            return -math.inf, math.inf
        sums = np.cumsum(self.head)
        final = float(sums[-1]) + self._tail(1)
        dust = self.slack + _EPSILON * (len(sums) + 8) * float(np.abs(self.head).sum() + abs(final))
        if math.isinf(final):
            dust = self.slack
        return min(float(sums.min()), final) - dust, max(float(sums.max()), final) + dust

    def dc_gain(self) -> float:
        if math.isinf(self.slack):
            return math.inf
        total = float(self.head.sum()) + self._tail(1)
        dust = self.slack + _EPSILON * float(np.abs(self.head).sum())
        return total if abs(total) > dust else 0.0

    def noise_gain(self, horizon: int | None = None) -> float:
        """Return the output's rms for white noise of unit rms."""
        if math.isinf(self.slack):
            return math.inf
        if horizon:
            return float(np.linalg.norm(self.first(horizon)))
        return math.sqrt(float(self.head @ self.head) + self._tail(2))

    def _tail(self, power: int) -> float:
        last = float(self.head[-1] * self.ratio) ** power
        if self.ratio == 1:
            return math.copysign(math.inf, last) if last else 0.0
        return last / (1 - self.ratio**power)


_UNKNOWN = Response(np.zeros(1), 0.0, math.inf)
_SILENT = Response(np.zeros(1), 0.0, 0.0)


def output_range(positive: float, negative: float, low: float, high: float) -> tuple[float, float]:
    """Bound the output of a response with these sums, for inputs in an interval that holds zero."""

    def most(up: float, down: float) -> float:
        pairs = (up, positive), (down, negative)
        return sum((level * total for level, total in pairs if level and total), 0.0)

    return -most(-low, high), most(high, -low)


def is_stable(denominator: Sequence[float]) -> bool:
    """Decide exactly, by the Schur-Cohn recursion, whether all roots lie inside the unit circle."""
    if len(denominator) <= 2:
        return all(abs(a) < abs(denominator[0]) for a in denominator[1:])
    rest = [Fraction(a) for a in denominator]
    while len(rest) > 1:
        reflection = rest[-1] / rest[0]
        if abs(reflection) >= 1:
            return False
        rest = [a - reflection * b for a, b in zip(rest[:-1], rest[:0:-1], strict=True)]
    return True


def without_roots_at_one(polynomial: Sequence[float]) -> tuple[tuple[float, ...], int]:
    """Divide out every exact factor 1 - 1/z, and return the rest and their number."""
    if math.fsum(polynomial):  # which is zero only if the exact sum is
        return tuple(map(float, polynomial)), 0
    rest, count = [Fraction(c) for c in polynomial], 0
    while len(rest) > 1 and sum(rest) == 0:
        rest, count = list(accumulate(rest[:-1])), count + 1
    return tuple(map(float, rest)), count


def comb(delay: int) -> Taps:
    """Return x[n] - x[n - delay]."""
    return (0, Fraction(1)), (delay, Fraction(-1))


@lru_cache(maxsize=512)
def response(factors: tuple[Factor, ...], taps: Taps = UNIT_TAPS) -> Response:
    """Return the response of the factors behind a filter of exact taps.

    Integrators cancel against the taps' zeros at one exactly, so neither is ever run on its own.
    """
    if not taps:
        return _SILENT
    parts, start, integrators = without_integrators(factors, taps)
    if integrators > 1 or not all(is_stable(part.denominator) for part in parts):
        return _UNKNOWN

    parts.sort(key=lambda part: _radius(part.denominator))
    if integrators == 1:
        parts.append(Factor((1.0,), (1.0, -1.0)))
    # The slowest pole, if it stands alone and is positive, is summed to the end in closed form.
    ratio = -parts[-1].denominator[1] if parts and len(parts[-1].denominator) == 2 else 0.0
    followed = parts[:-1] if ratio > 0 else parts
    length = len(start) + sum(len(part.numerator) for part in parts)
    length += max((_settling(part.denominator) for part in followed), default=0)
    signal = np.concatenate([start, np.zeros(length - len(start))])
    slack = _EPSILON * float(np.abs(signal).sum())
    for part in followed:
        signal, slack = _through(part, signal, slack, keeps_tail=False)
    if ratio == 1:
        # An integrator turns slack into an error at every later sample, which has no finite sum.
        return _integrated(signal, slack)
    if ratio > 0:
        signal, slack = _through(parts[-1], np.append(signal, np.zeros(9)), slack, keeps_tail=True)
    return Response(signal, max(ratio, 0.0), slack if math.isfinite(slack) else math.inf)


def without_integrators(factors: Sequence[Factor], taps: Taps) -> tuple[list[Factor], Floats, int]:
    """Return the factors without roots at one, the taps in full, and the integrators left over."""
    integrators, parts = 0, []
    for factor in factors:
        numerator, zeros_at_one = without_roots_at_one(factor.numerator)
        denominator, poles_at_one = without_roots_at_one(factor.denominator)
        integrators += poles_at_one - zeros_at_one
        if (numerator, denominator) != ((1,), (1,)):
            parts.append(Factor(numerator, denominator))
    start, integrators = _integrated_taps(taps, integrators)
    return parts, start, integrators


def _integrated_taps(taps: Taps, integrators: int) -> tuple[Floats, int]:
    """Apply as many integrators as leave the taps finite. Return those taps, and the others' count.

    A negative count stands for as many differences.
    """
    if not taps:
        return np.zeros(1), 0
    unit = math.lcm(*(weight.denominator for _, weight in taps))
    length = 1 + max(age for age, _ in taps)
    largest = sum(abs(weight) for _, weight in taps) * unit * (length + 1) ** abs(integrators)
    exact = np.zeros(length, np.int64 if max(largest, unit) < 2**53 else object)
    for age, weight in taps:
        exact[age] = int(weight * unit)
    while integrators > 0 and exact.sum() == 0:
        exact, integrators = np.cumsum(exact)[:-1], integrators - 1
    while integrators < 0:
        exact, integrators = np.convolve(exact, (1, -1)), integrators + 1
    return (exact / unit).astype(np.float64), integrators


def _integrated(signal: Floats, slack: float) -> Response:
    """Return the running sum, with the slack of the longest horizon that anyone may ask for."""
    each = slack + _EPSILON * len(signal) * float(np.abs(signal).sum())
    return Response(np.cumsum(signal), 1.0, each * _LONGEST)


def _through(part: Factor, x: Floats, slack: float, keeps_tail: bool) -> tuple[Floats, float]:
    y = run_factors([part], x)
    bracket = _bracket(part, x, y, keeps_tail)
    recursion = _recursion_gain(part.denominator)
    # B/A = b0 + (B - b0 A)/A, which is far tighter where zeros lie close to poles.
    lead = part.numerator[0]
    rest = np.polynomial.polynomial.polysub(part.numerator, lead * np.array(part.denominator))
    spill = float(np.abs(rest).sum()) + 4 * _EPSILON * abs(lead) * sum(map(abs, part.denominator))
    return y, (abs(lead) + spill * recursion) * slack + recursion * bracket


def _bracket(part: Factor, x: Floats, y: Floats, keeps_tail: bool) -> float:
    """Bound the l1 norm of B x - A y."""
    b, a = np.abs(part.numerator), np.abs(part.denominator)
    steps = 2 * (len(b) + len(a)) * _EPSILON
    rounding = steps * (b.sum() * np.abs(x).sum() + a.sum() * np.abs(y).sum())
    cut = b.sum() * np.abs(x[len(x) - len(b) + 1 :]).sum()
    if not keeps_tail:
        cut += a.sum() * np.abs(y[len(y) - len(a) + 1 :]).sum()
    return float(rounding + cut) * (1 + 1e-6)


@lru_cache(maxsize=512)
def _recursion_gain(denominator: tuple[float, ...]) -> float:
    """Bound the l1 norm of 1/A."""
    if len(denominator) <= 2:
        return (1 + 4 * _EPSILON) / (1 - sum(map(abs, denominator[1:])))
    impulse = np.zeros(_settling(denominator) + 1)
    impulse[0] = 1
    part = Factor((1.0,), denominator)
    computed = run_factors([part], impulse)
    miss = _bracket(part, impulse, computed, keeps_tail=False)
    return float(np.abs(computed).sum()) * (1 + 1e-6) / (1 - miss) if miss < 1 else math.inf


def _radius(denominator: Sequence[float]) -> float:
    if len(denominator) <= 2:
        return sum(abs(a / denominator[0]) for a in denominator[1:])
    return float(np.abs(np.roots(denominator)).max())


def _settling(denominator: Sequence[float]) -> int:
    order = len(denominator) - 1
    gap = max(1 - _radius(denominator), 1e-12)
    return min(int((_TIME_CONSTANTS + 5 * order) / gap), _LONGEST) if order else 0
