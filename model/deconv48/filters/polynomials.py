"""Finds the roots of polynomials in 1/z that a user gave, and says how well these fix them."""

import math
import sys
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate

from deconv48.filters.roots import Precise, decimals, one_sided_roots, precise, roots_of, typed

_DOUBTFUL_SHARE = 1e-3  # of a time constant
_FEWEST_ROUNDED_DIGITS = 6  # coefficients with fewer are taken as exact


def roots_in_z(coefficients: Sequence[float]) -> tuple[Precise, ...]:
    """Return the roots as Decimals if all are positive and distinct, and else as mpmath's."""
    return _roots_in_z(tuple(coefficients))


@lru_cache(maxsize=64)
def _roots_in_z(coefficients: tuple[float, ...]) -> tuple[Precise, ...]:
    with decimals():
        at_one, rest = _split_at_one(coefficients, typed)
        found = one_sided_roots(rest)
    if found is None or min(found, default=1) < 0:
        at_one, rest = _split_at_one(coefficients, precise)
        found = roots_of(rest)
    return (*at_one, *found)


def _split_at_one(
    coefficients: Sequence[float], read: Callable[[float], Precise]
) -> tuple[list[Precise], list[Precise]]:
    """Return the roots that miss 1 only by the coefficients' own rounding, as 1, and the rest."""
    rest, at_one = list(map(read, coefficients)), []
    noise = _float_rounding(coefficients)
    while len(rest) > 1 and abs(sum(rest)) <= noise:
        rest = list(accumulate(rest[:-1]))  # divides by z - 1
        at_one.append(read(1))
    return at_one, rest


def fixes_time_constants(coefficients: Sequence[float]) -> bool:
    """Whether the coefficients' own rounding leaves each time constant within about 0.1%.

    Slow roots make the polynomial tiny near 1, where rounding can then outweigh it. So its value
    is compared with the rounding at each root's mirror image across the unit circle.

    >>> fixes_time_constants([1, -1.9989, 0.9989001])  # exactly 0.999 and 0.9999
    True
    >>> fixes_time_constants([1.002135, -2.973956, 2.941649, -0.969827])
    False
    """
    roots = [complex(root) for root in roots_in_z(coefficients)]
    rounding = max(_float_rounding(coefficients), _decimal_rounding(coefficients, roots))
    for root in roots:
        if 0 < abs(root) < 2 and not math.isclose(abs(root), 1, rel_tol=1e-14):
            mirror = root / abs(root) * (1 + abs(1 - abs(root)))
            value = abs(coefficients[0]) * math.prod(abs(mirror - other) for other in roots)
            if rounding > _DOUBTFUL_SHARE * value:
                return False
    return True


def _float_rounding(coefficients: Sequence[float]) -> float:
    return sum(sys.float_info.epsilon * abs(c) for c in coefficients)


def _decimal_rounding(coefficients: Sequence[float], roots: Sequence[complex]) -> float:
    """Return half a unit of the last decimal, if the coefficients were cut short in print."""
    digits = max(map(_digits, coefficients))
    is_exact_product = all(max(_digits(r.real), _digits(r.imag)) <= digits for r in roots)
    if digits < _FEWEST_ROUNDED_DIGITS or is_exact_product:
        return 0
    return 0.5 * 10.0 ** (typed(max(map(abs, coefficients))).adjusted() + 1 - digits)


def _digits(value: float) -> int:
    return len(typed(value).normalize().as_tuple().digits)
