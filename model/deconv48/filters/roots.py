"""Polynomials and their roots in high precision.

The roots of these filters cluster within 1e-5 of one, where float64 root finding loses half its
digits. Software arithmetic also gives the same coefficients on every machine.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from mpmath import MPContext

Precise = Any  # an mpmath number; the library has no types

mp = MPContext()
mp.dps = 120  # a root of multiplicity 8 keeps 15 digits

_SAME_ROOT = 1e-13
_NEWTON_STEPS = 9


def precise(value: Fraction | float) -> Precise:
    """Read a float as the decimal that was typed, so that 1 - 1.99 + 0.99 is zero."""
    exact = value if isinstance(value, Fraction) else Fraction(repr(float(value)))
    return mp.mpf(exact.numerator) / exact.denominator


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
    real = [mp.re(root) for root in found if abs(mp.im(root)) <= _SAME_ROOT * abs(root)]
    upper = [root for root in found if mp.im(root) > _SAME_ROOT * abs(root)]
    return real + upper + [mp.conj(root) for root in upper] + at_origin


def _polished(coefficients: list[Precise]) -> list[Precise] | None:
    """Refine float64's roots by Newton's method, which is quick but can fail on close roots."""
    with np.errstate(all="ignore"):
        monic = np.array([float(c / coefficients[0]) for c in coefficients])
    if not np.isfinite(monic).all():
        return None
    roots: list[Precise] = []
    for guess in np.roots(monic).tolist():
        root = mp.mpmathify(guess)
        for _ in range(_NEWTON_STEPS):
            value, slope = mp.mpf(0), mp.mpf(0)
            for coefficient in coefficients:
                value, slope = value * root + coefficient, slope * root + value
            if not slope:
                return None
            root -= (step := value / slope)
            if abs(step) <= 1e-50 * abs(root):
                break
        else:
            return None
        if any(abs(root - other) <= 1e-30 * abs(root) for other in roots):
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
    product = [mp.mpf(1)]
    for root in roots:
        product = [a - root * b for a, b in zip([*product, 0], [0, *product], strict=True)]
    return [mp.re(coefficient) for coefficient in product]


def cancel(
    zeros: Sequence[Precise], poles: Sequence[Precise]
) -> tuple[list[Precise], list[Precise]]:
    """Remove every zero that lies on a pole, and that pole."""
    kept_zeros, kept_poles = [], list(poles)
    for zero in zeros:
        twins = [pole for pole in kept_poles if abs(pole - zero) <= _SAME_ROOT * abs(zero)]
        if twins:
            kept_poles.remove(twins[0])
        else:
            kept_zeros.append(zero)
    return kept_zeros, kept_poles
