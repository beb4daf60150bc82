"""Polynomials and their roots in high precision.

The roots of these filters cluster within 1e-5 of one, where float64 root finding loses half its
digits. Software arithmetic also gives the same coefficients on every machine.
"""

import cmath
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

Precise = Any  # an mpmath number, whose library has no types; or a Decimal

_DIGITS = 120  # a root of multiplicity 8 keeps 15 of them
_SAME_ROOT_DIGITS = 13
_NEWTON_STEPS = 9
_SETTLED, _DISTINCT = 10**50, 10**30  # a root over its last step; over its distance from another


class _Mpmath:
    """Loads mpmath at its first use, which a filter given by real roots in z never makes."""

    @cached_property
    def _context(self) -> Any:
        from mpmath import MPContext

        context = MPContext()
        context.dps = _DIGITS
        return context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


mp = _Mpmath()


def decimals() -> AbstractContextManager[Context]:
    """In this context Decimals are as precise as mpmath's numbers, and many times as quick."""
    return localcontext(Context(_DIGITS))


def typed(value: float) -> Decimal:
    """Read a float as the decimal that was typed, so that 1 - 1.99 + 0.99 is zero."""
    return Decimal(repr(float(value)))


def precise(value: Fraction | Decimal | float) -> Precise:
    """Return it as mpmath's number; a float, as it was typed."""
    exact = value if isinstance(value, Fraction | Decimal) else typed(value)
    numerator, denominator = exact.as_integer_ratio()
    return mp.mpf(numerator) / denominator


def roots_of(coefficients: Sequence[Precise]) -> list[Precise]:
    """Return the roots of a polynomial given from its highest power down."""
    rest = list(coefficients)
    at_origin = []
    while len(rest) > 1 and rest[-1] == 0:
        at_origin.append(mp.mpf(0))
        rest.pop()
    order = len(rest) - 1
    if order < 2:
        return [-last / rest[0] for last in rest[1:]] + at_origin
    found = _polished(rest) or _eigenvalues(rest)
    real = [mp.re(root) for root in found if _is_negligible(mp.im(root), root)]
    upper = [root for root in found if mp.im(root) > 0 and not _is_negligible(mp.im(root), root)]
    return real + upper + [mp.conj(root) for root in upper] + at_origin


def _polished(coefficients: list[Precise]) -> list[Precise] | None:
    scale = mp.prec - min(mp.mag(c) for c in coefficients if c)
    with decimals():
        roots = one_sided_roots([Decimal(int(mp.ldexp(c, scale))) for c in coefficients])
    if roots:
        return list(map(precise, roots))
    return _distinct_roots(coefficients, map(mp.mpmathify, _guesses(coefficients)))


def one_sided_roots(coefficients: Sequence[Decimal]) -> list[Decimal] | None:
    """Return the roots in :func:`decimals`, if they are real, distinct and of one sign.

    Others can share a magnitude, and then mpmath's last digit orders the sections.
    """
    if len(coefficients) == 1:
        return []
    guesses = _guesses(coefficients)
    if not (guesses and isinstance(guesses[0], float) and min(guesses) * max(guesses) > 0):
        return None
    return _distinct_roots(coefficients, map(Decimal, guesses))


def _is_negligible(part: Precise, whole: Precise) -> bool:
    return bool(abs(part) * 10**_SAME_ROOT_DIGITS <= abs(whole))


def _guesses(coefficients: Sequence[Precise]) -> list[Any]:
    """Return float64's roots, or none if they are out of its range."""
    companion = np.eye(len(coefficients) - 1, k=-1)
    companion[0] = [-float(c / coefficients[0]) for c in coefficients[1:]]
    return np.linalg.eigvals(companion).tolist() if np.isfinite(companion).all() else []


def _distinct_roots(
    coefficients: Sequence[Precise], guesses: Iterable[Precise]
) -> list[Precise] | None:
    """Refine the guesses by Newton's method, which is quick but can fail on close roots."""
    roots: list[Precise] = []
    for root in guesses:
        for _ in range(_NEWTON_STEPS):
            value, slope = coefficients[0], 0
            for coefficient in coefficients[1:]:
                value, slope = value * root + coefficient, slope * root + value
            if not slope:
                return None
            root -= (step := value / slope)
            if abs(step) * _SETTLED <= abs(root):
                break
        else:
            return None
        if any(abs(root - other) * _DISTINCT <= abs(root) for other in roots):
            return None
        roots.append(root)
    return roots


def _eigenvalues(coefficients: list[Precise]) -> list[Precise]:
    companion = mp.zeros(len(coefficients) - 1)
    for index, coefficient in enumerate(coefficients[1:]):
        companion[0, index] = -coefficient / coefficients[0]
        if index:
            companion[index, index - 1] = 1
    return list(mp.eig(companion, left=False, right=False))


def polynomial_of(roots: Sequence[Precise]) -> list[Precise]:
    """Return the real, monic polynomial with these roots, from its highest power down."""
    product: list[Precise] = [1]
    for root in roots:
        product = [1, *(a - root * b for b, a in pairwise(product)), -root * product[-1]]
    return [coefficient.real for coefficient in product]


def cancel(
    zeros: Sequence[Precise], poles: Sequence[Precise]
) -> tuple[list[Precise], list[Precise]]:
    """Remove every zero that lies on a pole, and that pole."""
    kept_zeros, kept_poles = [], [(pole, complex(pole)) for pole in poles]
    for zero in zeros:
        here = complex(zero)  # floats rule out most pairs, and quickly
        near = (pair for pair in kept_poles if cmath.isclose(pair[1], here, abs_tol=1e-300))
        twins = [pair for pair in near if _is_negligible(pair[0] - zero, zero)]
        if twins:
            kept_poles.remove(twins[0])
        else:
            kept_zeros.append(zero)
    return kept_zeros, [pole for pole, _ in kept_poles]
