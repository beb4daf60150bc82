"""The inverse amplifier in discrete time, as zeros and poles."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from deconv48.filters.roots import (
    Precise,
    cancel,
    decimals,
    mp,
    one_sided_roots,
    polynomial_of,
    precise,
    roots_of,
    typed,
)
from deconv48.support.errors import InputError

MAX_ORDER = 8
_AT_ORIGIN, _ON_THE_CIRCLE = 1e-30, 1 - 1e-15


@dataclass(frozen=True)
class Factor:
    """numerator(1/z) / denominator(1/z), with SciPy's signs and denominator[0] = 1."""

    numerator: tuple[float, ...]
    denominator: tuple[float, ...] = (1.0,)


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
        if numerator[0] == 0 or denominator[0] == 0:
            raise InputError(
                "a first coefficient of zero is a delay, which has no inverse; drop it"
            )
        with decimals():
            if (zeros := _positive_roots(numerator)) and (poles := _positive_roots(denominator)):
                return inverse_from_roots(zeros, poles, typed(numerator[0]) / typed(denominator[0]))
        gain = precise(numerator[0]) / precise(denominator[0])
        return inverse_from_roots(_z_roots(numerator), _z_roots(denominator), gain)

    @cached_property
    def sections(self) -> tuple[Factor, ...]:
        """Monic sections, slowest pole first; only complex roots make a second order."""
        zeros, poles = _conjugate_groups(self.zeros), _conjugate_groups(self.poles)
        factors = []
        while zeros or poles:
            order = max(len(groups[0]) for groups in (zeros, poles) if groups)
            factors.append(Factor(_take(zeros, order), _take(poles, order)))
        return tuple(factors)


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
            raise InputError(
                f"the inverse filter is unstable, with a pole of magnitude "
                f"{float(abs(pole)):.12g}; check the signs of the coefficients, the key "
                "'inverse', or choose the method 'matched_z_gain'"
            )
    direct = Factor(
        tuple(float(gain * c) for c in polynomial_of(above)),
        tuple(float(c) for c in polynomial_of(below)),
    )
    return InverseFilter(
        tuple(map(complex, above)), tuple(map(complex, below)), float(gain), direct
    )


def _z_roots(coefficients: Sequence[float]) -> list[Precise]:
    at_one, rest = _split_at_one(coefficients, precise)
    return at_one + roots_of(rest)


def _positive_roots(coefficients: Sequence[float]) -> list[Precise] | None:
    """The same in Decimals, for the usual filter, whose roots are all positive and distinct."""
    at_one, rest = _split_at_one(coefficients, typed)
    found = one_sided_roots(rest)
    return None if found is None or min(found, default=1) < 0 else at_one + found


def _split_at_one(
    coefficients: Sequence[float], read: Callable[[float], Precise]
) -> tuple[list[Precise], list[Precise]]:
    """Return the roots that miss 1 only by the coefficients' own rounding, as 1, and the rest."""
    rest, at_one = list(map(read, coefficients)), []
    noise = sum(sys.float_info.epsilon * abs(c) for c in coefficients)
    while len(rest) > 1 and abs(sum(rest)) <= noise:
        rest = list(accumulate(rest[:-1]))  # divides by z - 1
        at_one.append(read(1))
    return at_one, rest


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
