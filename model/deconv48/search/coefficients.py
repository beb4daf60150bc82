"""Chooses a cascade's coefficients together, so that their errors cancel.

Zeros and poles lie close to each other, so one can make up for the rounding of another. That also
lets some be a power of two, or a whole number, which needs no slice.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from deconv48.datapath import Datapath
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.structures.section_builder import GAIN
from deconv48.design import Design
from deconv48.filters import Factor
from deconv48.filters.impulse import is_stable, without_roots_at_one
from deconv48.filters.response import Floats
from deconv48.fixed import signed_bits
from deconv48.signals import synthetic

_BEAM = 32
_ITERATIONS = 8
_WEAK_PULL = 1e-3  # for a fit in which large moves are the point, and each is checked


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

    @property
    def sign(self) -> int:
        """Feedback coefficients are added, and so have the opposite sign of a denominator's."""
        return -1 if self.polynomial % 2 else 1


@dataclass
class Pattern:
    """Coefficients of which the ``fixed`` ones need no multiplier, and the rest make up for it."""

    values: Floats
    fixed: dict[int, Coefficient]
    error: float
    _linear: tuple[Floats, Floats] | None = field(default=None, repr=False)
    _chosen: dict[tuple[object, ...], list[Coefficient]] = field(default_factory=dict, repr=False)


class CoefficientModel(ABC):
    """The trapezoid's error as a function of the coefficients, in ideal arithmetic.

    A subclass says which errors count. It scales them so that ``allowed`` codes hold for all.
    """

    finalists: int  # the best integers of the linear model, whose error is worked out
    patterns_kept = 3  # of each number of multipliers, to go on from

    def __init__(self, design: Design, allowed: float) -> None:
        self.design = design
        sections = design.inverse.sections
        self.polynomials = [
            *(side for factor in sections for side in (factor.numerator, factor.denominator)),
            (design.gain,),
        ]
        self.slots = [
            Slot(index, power)
            for index, polynomial in enumerate(self.polynomials[:-1])
            for power in range(1, len(polynomial))
        ]
        if design.tables.datapath.gain_position != "none":
            self.slots.append(Slot(2 * len(sections), 0))
        self.ideal = np.array(
            [slot.sign * self.polynomials[slot.polynomial][slot.power] for slot in self.slots]
        )
        self.distances = np.maximum(np.abs(self.ideal - np.clip(np.rint(self.ideal), -2, 2)), 1e-7)
        self.height = synthetic.heights(design)[-1]
        # Moving a root by a share x of its distance leaves a nonlinear error of about height x^2.
        self._pull = math.sqrt(0.1 * self.height * allowed) / self.distances

    @abstractmethod
    def rows(self, values: Floats) -> Floats:
        """Return the errors whose sum of squares a fit lowers."""

    @abstractmethod
    def row_slopes(self, values: Floats) -> Floats:
        """Return the derivatives of the rows, with a column for each coefficient."""

    @abstractmethod
    def largest_error(self, values: Floats) -> float:
        """Return the figure by which stable coefficients are ranked."""

    @property
    def all_multiplied(self) -> Pattern:
        """The ideal coefficients, of which only whole numbers go without a multiplier."""
        whole = {k: Coefficient(int(v)) for k, v in enumerate(self.ideal) if v in (-2, -1, 0, 1, 2)}
        return Pattern(self.ideal, whole, 0.0)

    def patterns(self) -> Iterator[Pattern]:
        """Yield the best pattern found for each number of multipliers, from the most down."""
        level = [self.all_multiplied]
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
            level = usable[: self.patterns_kept]

    def with_integers(
        self, plain: Datapath, pairs: Sequence[tuple[int, int]], pattern: Pattern, bits: int
    ) -> tuple[Datapath, list[Coefficient]]:
        """Return a datapath with the best words near the pattern in place of its own, and those."""
        places = [(slot.node(pairs), slot.label) for slot in self.slots]

        def signed(node: str, label: str, word: Coefficient) -> Coefficient:
            """Without a stage for the gain, a section's numerator carries the gain's sign."""
            if node == GAIN or label[0] == "A" or plain.stage(node).coefficients["B0"].value > 0:
                return word
            return Coefficient(-word.whole, -word.stored, word.shift)

        taps = [
            signed(node, label, plain.stage(node).coefficients[label]) for node, label in places
        ]
        words = self.integers(pattern, taps, bits)
        chosen: dict[str, dict[str, Coefficient]] = {}
        for (node, label), word in zip(places, words, strict=True):
            chosen.setdefault(node, {})[label] = signed(node, label, word)
        stages = (plain.stage(node).with_coefficients(own) for node, own in chosen.items())
        return plain.with_stages(*stages), words

    def integers(
        self, pattern: Pattern, plain: Sequence[Coefficient], bits: int
    ) -> list[Coefficient]:
        """Return the best words near the pattern, with the binary points of the ``plain`` ones."""
        words = [
            pattern.fixed.get(k) or _near(pattern.values[k], tap, bits)
            for k, tap in enumerate(plain)
        ]
        key = (*words, bits)
        if key not in pattern._chosen:
            pattern._chosen[key] = self._best_near(pattern, words, bits)
        return pattern._chosen[key]

    def _best_near(
        self, pattern: Pattern, words: list[Coefficient], bits: int
    ) -> list[Coefficient]:
        free = [k for k, word in enumerate(words) if k not in pattern.fixed and word.shift]
        if not free:
            return words
        if pattern._linear is None:
            # The integers are pulled back to the pattern, where the linear model holds.
            residual = np.concatenate([self.rows(pattern.values), np.zeros(len(self.ideal))])
            pattern._linear = residual, self._slopes(pattern.values, 1)
        residual, slopes = pattern._linear
        start = residual + slopes @ (values_of(words) - pattern.values)
        basis = slopes[:, free] * [2.0 ** -words[k].shift for k in free]
        finalists = [words]
        for offsets in _closest_points(basis, start)[: self.finalists].tolist():
            moved = list(words)
            for k, offset in zip(free, offsets, strict=True):
                moved[k] = Coefficient(words[k].whole, words[k].stored + offset, words[k].shift)
            if signed_bits(*(moved[k].stored for k in free)) <= bits:
                finalists.append(moved)
        return min(finalists, key=lambda found: self.error(values_of(found)))

    def error(self, values: Floats) -> float:
        return self.largest_error(values) if self._is_usable(values) else math.inf

    def _refit(self, start: Floats, fixed: dict[int, Coefficient]) -> Pattern:
        """Fit the other coefficients by Gauss-Newton steps, halved until they help."""
        values, free = start.copy(), [k for k in range(len(start)) if k not in fixed]
        values[list(fixed)] = values_of(list(fixed.values()))
        for _ in range(_ITERATIONS if free and self._is_usable(values) else 0):
            residual = self._residual(values)
            basis = self._slopes(values, _WEAK_PULL)[:, free] * self.distances[free]
            step = np.linalg.lstsq(basis, -residual)[0] * self.distances[free]
            for share in (1, 0.5, 0.2, 0.05):
                moved = values.copy()
                moved[free] += share * step
                if self._is_usable(moved) and np.linalg.norm(
                    self._residual(moved)
                ) < 0.99 * np.linalg.norm(residual):
                    values = moved
                    break
            else:
                break
        return Pattern(values, fixed, self.error(values))

    def _residual(self, values: Floats) -> Floats:
        return np.concatenate([self.rows(values), _WEAK_PULL * self._pull * (values - self.ideal)])

    def _slopes(self, values: Floats, pull: float) -> Floats:
        return np.vstack([self.row_slopes(values), np.diag(pull * self._pull)])

    def factors(self, values: Floats) -> list[Factor]:
        """Return the sections with these coefficients, and then the gain."""
        polynomials = [list(polynomial) for polynomial in self.polynomials]
        for slot, value in zip(self.slots, values.tolist(), strict=True):
            polynomials[slot.polynomial][slot.power] = slot.sign * value
        pairs = zip(polynomials[::2], [*polynomials[1::2], [1.0]], strict=True)
        return [Factor(tuple(numerator), tuple(denominator)) for numerator, denominator in pairs]

    def _is_usable(self, values: Floats) -> bool:
        parts = [without_roots_at_one(factor.denominator) for factor in self.factors(values)]
        return sum(count for _, count in parts) <= 1 and all(is_stable(rest) for rest, _ in parts)


def values_of(words: Sequence[Coefficient]) -> Floats:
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
