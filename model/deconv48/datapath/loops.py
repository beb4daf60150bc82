"""Exact arithmetic on polynomials in 1/z, and the solution of a loop of linear stages."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache

from deconv48.filters.impulse import UNIT_TAPS, Taps

Matrix = tuple[tuple[Taps, ...], ...]

_MOST_PRODUCTS = 1 << 14  # of taps, in one convolution
_MOST_WORK = 1 << 14  # products of taps, in one elimination


class UnsolvedError(ArithmeticError):
    """The response is too involved to be worked out exactly, or in reasonable time."""


def collected(taps: Iterable[tuple[int, Fraction]]) -> Taps:
    """Add up the weights of each age, and drop the zeros."""
    by_age: dict[int, Fraction] = defaultdict(Fraction)
    for age, weight in taps:
        by_age[age] += weight
    return tuple((age, weight) for age, weight in sorted(by_age.items()) if weight)


def exact(polynomial: Sequence[float]) -> Taps:
    return collected(enumerate(map(Fraction, polynomial)))


def negated(taps: Taps) -> Taps:
    return tuple((age, -weight) for age, weight in taps)


def convolved(first: Taps, second: Taps) -> Taps:
    if second is UNIT_TAPS:
        return first
    if len(first) * len(second) > _MOST_PRODUCTS:
        raise UnsolvedError
    return collected((age + later, a * b) for age, a in first for later, b in second)


@lru_cache(maxsize=64)
def inverse(matrix: Matrix) -> tuple[Matrix, Taps] | None:
    """Return the inverse as a matrix of numerators, and their common denominator.

    The matrix is the identity less a loop's weights. None stands for an inverse that is too
    involved, which takes long to find out and so is cached too.
    """
    try:
        return _eliminated(matrix)
    except UnsolvedError:
        return None


def _eliminated(matrix: Matrix) -> tuple[Matrix, Taps]:
    """This is Bareiss's elimination, whose divisions leave no remainder.

    Every loop has a delay, so each pivot starts with 1.
    """
    size, previous, work = len(matrix), UNIT_TAPS, 0
    rows = [
        [*row, *(UNIT_TAPS if j == i else () for j in range(size))] for i, row in enumerate(matrix)
    ]
    for k, pivot_row in ((k, rows[k]) for k in range(size)):
        pivot = pivot_row[k]
        for i in (i for i in range(size) if i != k):
            lead = negated(rows[i][k])
            work += len(pivot) * sum(map(len, rows[i])) + len(lead) * sum(map(len, pivot_row))
            if work > _MOST_WORK:
                raise UnsolvedError
            rows[i] = [
                _quotient(collected(convolved(own, pivot) + convolved(other, lead)), previous)
                for own, other in zip(rows[i], pivot_row, strict=True)
            ]
        previous = pivot
    return tuple(tuple(row[size:]) for row in rows), previous


def _quotient(dividend: Taps, divisor: Taps) -> Taps:
    if divisor == UNIT_TAPS:
        return dividend
    quotient = []
    while dividend:
        quotient.append(dividend[0])
        if len(quotient) * len(dividend) > _MOST_PRODUCTS:
            raise UnsolvedError
        dividend = collected(dividend + convolved(negated(dividend[:1]), divisor))
    return tuple(quotient)
