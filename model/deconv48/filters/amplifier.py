"""The amplifier in continuous time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import dropwhile
from typing import Self

from deconv48.filters.roots import Precise, cancel, mp, polynomial_of, precise, roots_of
from deconv48.support.errors import InputError


@dataclass(frozen=True)
class TransferFunction:
    """H(s) = gain (s - zeros ...) / (s - poles ...), in floats and in radians a second."""

    zeros: tuple[complex, ...]
    poles: tuple[complex, ...]
    gain: float

    def response(self, omega: float) -> complex:
        above, below = (
            math.prod(1j * omega - r for r in side) for side in (self.zeros, self.poles)
        )
        return self.gain * above / below


@dataclass(frozen=True)
class Amplifier:
    """H(s) = gain (s - zeros...) / (s - poles...), from charge to voltage, with s in rad/s."""

    zeros: tuple[Precise, ...]
    poles: tuple[Precise, ...]
    gain: Precise

    @classmethod
    def from_decays(
        cls,
        decays: Sequence[Fraction | float],
        weights: Sequence[float] | None = None,
        plateau: float = 0.0,
    ) -> Self:
        """Return the amplifier whose step response is the sum of weight exp(-t / decay).

        H(s) = sum of weight s / (s + 1 / decay). ``plateau`` is a further term that does not decay.
        All weights are scaled to a sum of one.
        """
        if weights is None:
            if len(set(decays)) > 1:
                raise InputError("several decays need weights, one for each")
            weights = [1.0] * len(decays)
        if len(weights) != len(decays):
            raise InputError(f"{len(decays)} decays need {len(decays)} weights, not {len(weights)}")
        terms: dict[Precise, Precise] = {}
        for decay, weight in zip(decays, weights, strict=True):
            pole = -1 / precise(decay)
            terms[pole] = terms.get(pole, 0) + precise(weight)
        total = sum(terms.values()) + precise(plateau)
        if total <= 1e-12 * sum(map(abs, terms.values())):
            raise InputError("the weights must have a positive sum; for a rise time, give H(s)")
        poles = [pole for pole, weight in terms.items() if weight != 0]
        parts = [
            [terms[pole] * c for c in polynomial_of([other for other in poles if other != pole])]
            for pole in poles
        ]
        numerator = [sum(column) for column in zip(*parts, strict=True)]
        steady = [precise(plateau) * c for c in polynomial_of(poles)]
        whole = [a + b for a, b in zip([*numerator, 0], steady, strict=True)] if poles else steady
        return cls(tuple(roots_of(whole)), tuple(poles), mp.mpf(1))

    @classmethod
    def from_polynomials(cls, numerator: Sequence[float], denominator: Sequence[float]) -> Self:
        """Return H(s) from its coefficients, highest power first."""
        above, below = (
            [precise(c) for c in dropwhile(lambda c: c == 0, side)]
            for side in (numerator, denominator)
        )
        if not above or not below:
            raise InputError("a polynomial of H(s) is all zero; give its coefficients")
        if len(above) > len(below):
            raise InputError(
                "the amplifier has more zeros than poles, so its gain grows without limit; "
                "check whether these are the inverse filter's coefficients (key 'inverse')"
            )
        zeros, poles = cancel(roots_of(above), roots_of(below))
        return cls(tuple(zeros), tuple(poles), above[0] / below[0])

    @property
    def corner(self) -> Precise:
        """1/tau of the slowest decay, in rad/s."""
        rates = [abs(pole) for pole in self.poles if pole != 0]
        if not rates:
            raise InputError("the amplifier has no decay to undo; check its poles")
        return min(rates)

    def in_floats(self) -> TransferFunction:
        zeros, poles = (tuple(map(complex, side)) for side in (self.zeros, self.poles))
        return TransferFunction(zeros, poles, float(self.gain))

    def response(self, omega: Precise) -> Precise:
        """Return H(j omega)."""
        s = mp.mpc(0, omega)
        above = mp.fprod(s - zero for zero in self.zeros)
        return self.gain * above / mp.fprod(s - pole for pole in self.poles)
