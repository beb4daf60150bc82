"""Polynomials and their roots in high precision.

The roots of these filters cluster within 1e-5 of one, where float64 root finding loses half its
digits. Software arithmetic also gives the same coefficients on every machine.
"""

import cmath
from collections.abc import Iterable, Sequence
from decimal import Context, Decimal, localcontext
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from mpmath import MPContext

Precise = Any  # an mpmath number; the library has no types

mp = MPContext()
mp.dps = 120  # a root of multiplicity 8 keeps 15 digits
_DECIMALS = Context(mp.dps)

_SAME_ROOT = 1e-13
_NEWTON_STEPS = 9


def precise(value: Fraction | Decimal | float) -> Precise:
    """Read a float as the decimal that was typed, so that 1 - 1.99 + 0.99 is zero."""
    exact = value if isinstance(value, Fraction | Decimal) else Decimal(repr(float(value)))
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
    if not any(root.imag for root in found):
        return [root.real for root in found] + at_origin
    real = [mp.re(root) for root in found if abs(mp.im(root)) <= _SAME_ROOT * abs(root)]
    upper = [root for root in found if mp.im(root) > _SAME_ROOT * abs(root)]
    return real + upper + [mp.conj(root) for root in upper] + at_origin


def _polished(coefficients: list[Precise]) -> list[Precise] | None:
    """Refine float64's roots by Newton's method, which is quick but can fail on close roots."""
    companion = np.eye(len(coefficients) - 1, k=-1)
    companion[0] = [-float(c / coefficients[0]) for c in coefficients[1:]]
    if not np.isfinite(companion).all():
        return None
    guesses = np.linalg.eigvals(companion).tolist()
    if not (isinstance(guesses[0], float) and min(guesses) * max(guesses) > 0):
        # Two of these can have one magnitude, and then mpmath's last digit orders the sections.
        return _distinct_roots(coefficients, map(mp.mpmathify, guesses))
    scale = mp.prec - min(mp.mag(c) for c in coefficients if c)
    whole = [Decimal(int(mp.ldexp(c, scale))) for c in coefficients]
    with localcontext(_DECIMALS):  # which are many times as quick
        roots = _distinct_roots(whole, map(Decimal, guesses))
    return roots and list(map(precise, roots))


def _distinct_roots(
    coefficients: list[Precise], guesses: Iterable[Precise]
) -> list[Precise] | None:
    roots: list[Precise] = []
    for root in guesses:
        for _ in range(_NEWTON_STEPS):
            value = slope = 0 * root
            for coefficient in coefficients:
                value, slope = value * root + coefficient, slope * root + value
            if not slope:
                return None
            root -= (step := value / slope)
            if abs(step) * 10**50 <= abs(root):
                break
        else:
            return None
        if any(abs(root - other) * 10**30 <= abs(root) for other in roots):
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
    product = [mp.one]
    for root in roots:
        product = [mp.one, *(a - root * b for b, a in pairwise(product)), -root * product[-1]]
    return [coefficient.real for coefficient in product]


def cancel(
    zeros: Sequence[Precise], poles: Sequence[Precise]
) -> tuple[list[Precise], list[Precise]]:
    """Remove every zero that lies on a pole, and that pole."""
    kept_zeros, kept_poles = [], [(pole, complex(pole)) for pole in poles]
    for zero in zeros:
        here = complex(zero)  # floats rule out most pairs, and quickly
        near = (pair for pair in kept_poles if cmath.isclose(pair[1], here, abs_tol=1e-300))
        twins = [pair for pair in near if abs(pair[0] - zero) <= _SAME_ROOT * abs(zero)]
        if twins:
            kept_poles.remove(twins[0])
        else:
            kept_zeros.append(zero)
    return kept_zeros, [pole for pole, _ in kept_poles]
