"""Chooses a cascade's coefficients together, so that their errors cancel.

Zeros and poles lie close to each other, so one can make up for the rounding of another. That also
lets some be a power of two, or a whole number, which needs no slice.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.structures.section_builder import GAIN
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.impulse import is_stable, without_roots_at_one
from deconv48.filters.response import Floats, average, difference, run_factors
from deconv48.fixed import signed_bits
from deconv48.signals import synthetic

_BEAM = 32
_FINALISTS = 6
_PATTERNS_KEPT = 3
_ITERATIONS = 8
_STREAM_ROWS = 1024
_LONG_RECORD = 1 << 14


class Slot(NamedTuple):
    """A coefficient's place: polynomial 2k is section k's numerator, 2k + 1 its denominator."""

    polynomial: int
    power: int

    def node(self, pairs: Sequence[tuple[int, int]]) -> str:
        """``pairs`` says, for each stage in turn, which sections give its zeros and its poles."""
        if self.power == 0:  # every other polynomial starts with a fixed 1
            return GAIN
        section, side = divmod(self.polynomial, 2)
        return f"section{1 + [pair[side] for pair in pairs].index(section)}"

    @property
    def label(self) -> str:
        """Its name within that node."""
        return f"{'A' if self.polynomial % 2 else 'B'}{self.power}"


@dataclass
class Pattern:
    """Coefficients of which the ``fixed`` ones need no multiplier, and the rest make up for it."""

    values: Floats
    fixed: dict[int, Coefficient]
    error: float
    _linear: tuple[Floats, Floats] | None = field(default=None, repr=False)


class CoefficientModel:
    """The trapezoid's error as a function of the coefficients, in ideal arithmetic.

    Rows are the highest pulse, a stream if a count rate is stated, and a pull towards the ideal
    values. The stream's rows are scaled so that one tolerance holds for all.
    """

    def __init__(self, design: Design, tolerance: float) -> None:
        self._design = design
        sections = design.inverse.sections
        self.polynomials = [
            *(side for factor in sections for side in (factor.numerator, factor.denominator)),
            (design.gain,),
        ]
        self.slots = [
            Slot(index, power)
            for index, polynomial in enumerate(self.polynomials)
            for power in range(index < 2 * len(sections), len(polynomial))
        ]
        self.ideal = np.array(
            [self._sign(s) * self.polynomials[s.polynomial][s.power] for s in self.slots]
        )
        self._scale = np.maximum(np.abs(self.ideal - np.clip(np.rint(self.ideal), -2, 2)), 1e-7)
        height = synthetic.heights(design)[-1]
        self._pulse = difference(height * synthetic.unit_pulse(design), design.window)
        self._target = self._shape(self.ideal, self._pulse)
        # Moving a root by a share x of its distance leaves a nonlinear error of about this x^2.
        self._pull = math.sqrt(0.1 * height * tolerance) / self._scale
        self._stream = self._stream_slopes(tolerance)

    def patterns(self) -> Iterator[Pattern]:
        """Yield the best pattern found for each number of multipliers, from the most down."""
        whole = {k: Coefficient(int(v)) for k, v in enumerate(self.ideal) if v in (-2, -1, 0, 1, 2)}
        level = [Pattern(self.ideal, whole, 0.0)]
        while level:
            yield level[0]
            options = {
                tuple(sorted(fixed.items(), key=lambda item: item[0])): self._refit(
                    pattern.values, fixed
                )
                for pattern in level
                for index, value in enumerate(pattern.values)
                if index not in pattern.fixed
                for free in _without_multiplier(value)
                if (fixed := pattern.fixed | {index: free})
            }
            usable = sorted(
                (p for p in options.values() if math.isfinite(p.error)), key=lambda p: p.error
            )
            level = usable[: _PATTERNS_KEPT if len(self._pulse) < _LONG_RECORD else 1]

    def integers(
        self, pattern: Pattern, plain: Sequence[Coefficient], bits: int
    ) -> list[Coefficient]:
        """Return the best words near the pattern, with the binary points of the ``plain`` ones."""
        words = [
            pattern.fixed.get(k) or _near(pattern.values[k], tap, bits)
            for k, tap in enumerate(plain)
        ]
        free = [k for k, word in enumerate(words) if k not in pattern.fixed and word.shift]
        if not free:
            return words
        if pattern._linear is None:
            pattern._linear = self._residual(pattern.values, 1), self._slopes(pattern.values, 1)
        residual, slopes = pattern._linear
        start = residual + slopes @ (_values(words) - pattern.values)
        basis = slopes[:, free] * [2.0 ** -words[k].shift for k in free]
        finalists = [words]
        for offsets in _closest_points(basis, start)[:_FINALISTS].tolist():
            moved = list(words)
            for k, offset in zip(free, offsets, strict=True):
                moved[k] = Coefficient(words[k].whole, words[k].stored + offset, words[k].shift)
            if signed_bits(*(moved[k].stored for k in free)) <= bits:
                finalists.append(moved)
        return min(finalists, key=lambda found: self.error(_values(found)))

    def error(self, values: Floats) -> float:
        return (
            float(np.abs(self._residual(values, 0)).max()) if self._is_usable(values) else math.inf
        )

    def stream_error(self, words: Sequence[Coefficient]) -> float:
        """Estimate the coefficients' error on the stream, scaled to the pulses' tolerance."""
        return float(np.abs(self._stream @ (_values(words) - self.ideal)).max(initial=0))

    def _refit(self, start: Floats, fixed: dict[int, Coefficient]) -> Pattern:
        """Fit the other coefficients by Gauss-Newton steps, halved until they help."""
        values, free = start.copy(), [k for k in range(len(start)) if k not in fixed]
        values[list(fixed)] = _values(list(fixed.values()))
        weak = 1e-3  # large moves are the point here, and each is checked
        for _ in range(_ITERATIONS if free and self._is_usable(values) else 0):
            residual = self._residual(values, weak)
            basis = self._slopes(values, weak)[:, free] * self._scale[free]
            step = np.linalg.lstsq(basis, -residual)[0] * self._scale[free]
            for share in (1, 0.5, 0.2, 0.05):
                moved = values.copy()
                moved[free] += share * step
                if self._is_usable(moved) and np.linalg.norm(
                    self._residual(moved, weak)
                ) < 0.99 * np.linalg.norm(residual):
                    values = moved
                    break
            else:
                break
        return Pattern(values, fixed, self.error(values))

    def _residual(self, values: Floats, pull: float) -> Floats:
        change = values - self.ideal
        # Only integer searches are pulled back, to where their linear model holds.
        pulled = np.zeros_like(change) if pull == 1 else pull * self._pull * change
        return np.concatenate(
            [self._shape(values, self._pulse) - self._target, self._stream @ change, pulled]
        )

    def _slopes(self, values: Floats, pull: float) -> Floats:
        return np.vstack(
            [self._derivatives(values, self._pulse), self._stream, np.diag(pull * self._pull)]
        )

    def _derivatives(self, values: Floats, signal: Floats, every: int = 1) -> Floats:
        here, steps = self._shape(values, signal)[::every], 1e-5 * self._scale
        moved = (self._shape(values + step, signal)[::every] for step in np.diag(steps))
        return np.column_stack([there - here for there in moved]) / steps

    def _stream_slopes(self, tolerance: float) -> Floats:
        design, table = self._design, self._design.tables.budget
        if not table.count_rate:
            return np.zeros((0, len(self.ideal)))
        codes = BudgetSignals.stream(design, table.count_rate, seed=1).codes[0]
        signal = difference(
            (codes - float(synthetic.resting_code(design))) * design.polarity, design.window
        )
        slopes = self._derivatives(self.ideal, signal, len(signal) // _STREAM_ROWS)
        return slopes * tolerance / (table.stream_tolerance or tolerance)

    def _factors(self, values: Floats) -> list[Factor]:
        polynomials = [list(polynomial) for polynomial in self.polynomials]
        for slot, value in zip(self.slots, values.tolist(), strict=True):
            polynomials[slot.polynomial][slot.power] = self._sign(slot) * value
        pairs = zip(polynomials[::2], [*polynomials[1::2], [1.0]], strict=True)
        return [Factor(tuple(numerator), tuple(denominator)) for numerator, denominator in pairs]

    def _shape(self, values: Floats, differenced: Floats) -> Floats:
        return average(run_factors(self._factors(values), differenced), self._design.average)

    def _is_usable(self, values: Floats) -> bool:
        parts = [without_roots_at_one(factor.denominator) for factor in self._factors(values)]
        return sum(count for _, count in parts) <= 1 and all(is_stable(rest) for rest, _ in parts)

    @staticmethod
    def _sign(slot: Slot) -> int:
        """Feedback coefficients are added, and so have the opposite sign of a denominator's."""
        return -1 if slot.polynomial % 2 else 1


def _values(words: Sequence[Coefficient]) -> Floats:
    return np.array([word.whole + word.stored * 2.0**-word.shift for word in words])


def _without_multiplier(value: float) -> list[Coefficient]:
    """Return the nearest whole number, and that plus the powers of two around the rest."""
    whole = max(-2, min(2, round(value)))
    rest = value - whole
    if abs(rest) < 2.0**-30:
        return [Coefficient(whole)]
    sign, exponent = int(math.copysign(1, rest)), math.floor(math.log2(abs(rest)))
    powers = [Coefficient(whole, sign << max(e, 0), max(-e, 0)) for e in (exponent, exponent + 1)]
    return [Coefficient(whole), *powers]


def _near(value: float, like: Coefficient, bits: int) -> Coefficient:
    for shift in range(like.shift, 0, -1):
        if signed_bits(stored := round((value - like.whole) * 2**shift)) <= bits:
            return Coefficient(like.whole, stored, shift)
    return like


def _closest_points(basis: Floats, start: Floats) -> Floats:
    """Return integer vectors n with a small |start + basis n|, the best first.

    It rounds one coordinate at a time, the coarsest first, lets the finer ones absorb the error,
    and follows several roundings at once.
    """
    order: list[int] = []
    left = basis.copy()
    for _ in range(basis.shape[1]):  # the finest goes first in the QR, and so is rounded last
        norms = np.linalg.norm(left, axis=0)
        norms[order] = np.inf
        order.append(int(norms.argmin()))
        axis = left[:, order[-1]] / norms[order[-1]]
        left -= np.outer(axis, axis @ left)
    q, r = np.linalg.qr(basis[:, order])
    wanted = -q.T @ start
    points, costs = np.zeros((1, len(order))), np.zeros(1)
    for k in reversed(range(len(order))):
        centres = (wanted[k] - points @ r[k]) / r[k, k]
        tries = np.rint(centres)[:, None] + np.arange(-3, 4)
        totals = (costs[:, None] + (r[k, k] * (tries - centres[:, None])) ** 2).ravel()
        best = np.argsort(totals, kind="stable")[:_BEAM]
        points, costs = points[best // tries.shape[1]], totals[best]
        points[:, k] = tries.ravel()[best]
    return np.clip(points[:, np.argsort(order)], -(2.0**50), 2.0**50).astype(np.int64)
