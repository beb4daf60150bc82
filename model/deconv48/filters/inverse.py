"""The inverse amplifier in discrete time, as zeros and poles."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from deconv48.filters.polynomials import roots_in_z
from deconv48.filters.roots import Precise, cancel, decimals, mp, polynomial_of, precise, typed
from deconv48.support.errors import InputError

MAX_ORDER = 8
_AT_ORIGIN, _ON_THE_CIRCLE = 1e-30, 1 - 1e-15
_ROOT_FINDING_ERROR = 1e-11  # what float64 may leave of a root; far below any time constant's share


class UnstableInverseError(InputError):
    """The inverse filter has a pole on or outside the unit circle, other than an integrator."""


@dataclass(frozen=True)
class Factor:
    """numerator(1/z) / denominator(1/z), with SciPy's signs and denominator[0] = 1."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)

    def times(self, gain: float) -> "Factor":
        return Factor(tuple(gain * b for b in self.numerator), self.denominator)


@dataclass(frozen=True)
class InverseFilter:
    """H(z) = gain (1 - zeros/z ...) / (1 - poles/z ...), with the roots slowest first.

    ``direct`` is the same filter multiplied out.
    """

    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    gain: float
    direct: Factor

    @staticmethod
    def from_polynomials(
        numerator: Sequence[float], denominator: Sequence[float]
    ) -> "InverseFilter":
        """Return the filter with these coefficients of 1, 1/z, 1/z^2..., in SciPy's signs."""
        return InverseFilter.from_factors([Factor(tuple(numerator), tuple(denominator))])

    @staticmethod
    def from_factors(factors: Sequence[Factor]) -> "InverseFilter":
        """Return the product of these factors, whose denominators may start with any number."""
        if any(f.numerator[0] == 0 or f.denominator[0] == 0 for f in factors):
            raise InputError(
                "a first coefficient of zero is a delay, which has no inverse; drop it"
            )
        zeros = [root for factor in factors for root in roots_in_z(factor.numerator)]
        poles = [root for factor in factors for root in roots_in_z(factor.denominator)]
        with decimals():
            gain = math.prod(typed(f.numerator[0]) / typed(f.denominator[0]) for f in factors)
        return _from_mixed_roots(zeros, poles, gain)

    @staticmethod
    def from_roots(
        zeros: Sequence[complex], poles: Sequence[complex], gain: float
    ) -> "InverseFilter":
        """Return the filter with these roots, which are :func:`paired`."""

        def exact(root: complex) -> Precise:
            return mp.mpc(root) if root.imag else typed(root.real)

        return _from_mixed_roots(list(map(exact, zeros)), list(map(exact, poles)), typed(gain))

    @cached_property
    def sections(self) -> tuple[Factor, ...]:
        """Monic sections, slowest pole first; only complex roots make a second order."""
        return sections_of(self.zeros, self.poles)

    @property
    def sections_with_gain(self) -> tuple[Factor, ...]:
        """The sections with the gain in the first, where SciPy has it."""
        return self.sections[0].times(self.gain), *self.sections[1:]


def sections_of(zeros: Sequence[complex], poles: Sequence[complex]) -> tuple[Factor, ...]:
    """Group roots, which come slowest first, into monic sections."""
    above, below = _conjugate_groups(zeros), _conjugate_groups(poles)
    factors = []
    while above or below:
        order = max(len(groups[0]) for groups in (above, below) if groups)
        factors.append(Factor(_take(above, order), _take(below, order)))
    return tuple(factors)


def sos_rows(factors: Iterable[Factor]) -> NDArray[np.float64]:
    """Return b0, b1, b2, a0, a1, a2 for each factor, of the second order at most."""
    rows = [(*f.numerator, 0, 0)[:3] + (*f.denominator, 0, 0)[:3] for f in factors]
    return np.array(rows, np.float64)


def paired(roots: Sequence[complex]) -> list[complex]:
    """Undo the error of root finding: make near conjugates exact, and a root next to 1 equal to it.

    >>> paired([1.0000000000000002, 0.5 + 1e-17j])
    [(1+0j), (0.5+0j)]
    """
    rest, found = list(roots), []
    while rest:
        root = rest.pop(0)
        if abs(root - 1) <= _ROOT_FINDING_ERROR:
            found.append(complex(1))
        elif abs(root.imag) <= _ROOT_FINDING_ERROR:
            found.append(complex(root.real))
        else:
            mirrored = root.conjugate()
            twins = [r for r in rest if cmath.isclose(r, mirrored, rel_tol=_ROOT_FINDING_ERROR)]
            if not twins:
                raise InputError(
                    f"{str(root).strip('()')} has no conjugate, so the filter is not real; "
                    f'add "{str(mirrored).strip("()")}"'
                )
            rest.remove(twins[0])
            found += [root, mirrored]
    return found


def _from_mixed_roots(zeros: list[Precise], poles: list[Precise], gain: Precise) -> InverseFilter:
    """Stay with Decimals if all roots are such, which spares the usual filter loading mpmath."""
    if all(isinstance(root, Decimal) for root in zeros + poles):
        with decimals():
            return inverse_from_roots(zeros, poles, gain)
    zeros, poles = (
        [precise(root) if isinstance(root, Decimal) else root for root in side]
        for side in (zeros, poles)
    )
    return inverse_from_roots(zeros, poles, precise(gain))


def inverse_from_roots(
    zeros: Sequence[Precise], poles: Sequence[Precise], gain: Precise
) -> InverseFilter:
    above, below = (
        sorted((r for r in side if abs(r) > _AT_ORIGIN), key=lambda r: (-abs(r), -r.imag))
        for side in cancel(zeros, poles)
    )
    if not 1 <= max(len(above), len(below)) <= MAX_ORDER:
        raise InputError(
            f"the inverse filter has order {max(len(above), len(below))}; "
            f"give an amplifier of order 1 to {MAX_ORDER}"
        )
    if not 1e-6 <= abs(gain) <= 1e6 or any(abs(zero) > 1e6 for zero in above):
        raise InputError(
            "the inverse filter's gain lies outside 1e-6 to 1e6, or a zero beyond 1e6; "
            "scale the amplifier to a gain near one, and check the sample rate"
        )
    for pole in below:
        if abs(pole) > _ON_THE_CIRCLE and pole != 1:
            raise UnstableInverseError(
                f"the inverse filter is unstable, with a pole of magnitude "
                f"{float(abs(pole)):.12g}; check the signs and the key 'inverse', write an "
                "integrator as exactly 1, and for H(s) choose the method 'matched_z_gain'"
            )
    direct = Factor(
        tuple(float(gain * c) for c in polynomial_of(above)),
        tuple(float(c) for c in polynomial_of(below)),
    )
    return InverseFilter(
        tuple(map(complex, above)), tuple(map(complex, below)), float(gain), direct
    )


def _conjugate_groups(roots: Sequence[complex]) -> list[list[complex]]:
    return [[r, r.conjugate()] if r.imag else [r] for r in roots if r.imag >= 0]


def _take(groups: list[list[complex]], order: int) -> tuple[float, ...]:
    """Remove the slowest groups that fit the order, and return their polynomial."""
    roots: list[complex] = []
    for group in list(groups):
        if len(roots) + len(group) <= order:
            roots += group
            groups.remove(group)
    if len(roots) == 1:
        return 1.0, -roots[0].real
    return tuple(float(c) for c in polynomial_of([mp.mpc(root) for root in roots]))
