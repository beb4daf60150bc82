"""Rounds coefficients to the words that a multiplier takes.

A float scales by a power of two, and loses a nearby whole number, without any error.
"""

import math
from collections.abc import Sequence

from deconv48.datapath.stage import Coefficient
from deconv48.fixed import signed_bits

_FINEST_SHIFT = 60
_FINEST_BESIDE_A_WHOLE = 51  # so that a float holds the sum exactly


def plain(values: Sequence[float], bits: int) -> list[Coefficient]:
    """Round values to ``bits`` bits with one binary point. Exact 0 and ±1 need no multiplier."""
    multiplied = [value for value in values if value not in (0, 1, -1)]
    # A fraction just under one stays in a word without integer bits, and may round up to one.
    reach = max((abs(value) for value in multiplied), default=0.0)
    shift = max(0, bits - 1 - int(reach).bit_length())
    return [_rounded(value, shift, bits) for value in values]


def plain_gain(value: float, bits: int) -> Coefficient:
    """Round a lone coefficient, whose binary point can follow its size."""
    return _rounded(value, _finest_fit([value], bits, _FINEST_SHIFT), bits)


def distances(values: Sequence[float], bits: int, finest: int) -> list[Coefficient]:
    """Round each value's distance from a whole number, with at most ``finest`` fraction bits."""
    wholes = [max(-2, min(2, round(value))) for value in values]
    rests = [value - whole for value, whole in zip(values, wholes, strict=True)]
    shift = _finest_fit(rests, bits, min(finest, _FINEST_BESIDE_A_WHOLE))
    stored = [round(rest * 2**shift) for rest in rests]
    return [Coefficient(w, s, shift if s else 0) for w, s in zip(wholes, stored, strict=True)]


def finest_shift(value: float, bits: int) -> int:
    """Return the most fraction bits with which a value fits ``bits`` bits."""
    return _finest_fit([value], bits, _FINEST_BESIDE_A_WHOLE)


def _finest_fit(values: Sequence[float], bits: int, finest: int) -> int:
    too_fine = bits - math.frexp(max(map(abs, values), default=0) or 2.0**-_FINEST_SHIFT)[1]
    for shift in range(min(finest, _FINEST_SHIFT, too_fine), 0, -1):
        if signed_bits(0, *(abs(round(value * 2**shift)) for value in values)) <= bits:
            return shift
    return 0


def _rounded(value: float, shift: int, bits: int) -> Coefficient:
    stored = round(value * 2**shift)
    whole, rest = divmod(stored, 1 << shift)
    if rest == 0 and abs(whole) <= 1:
        return Coefficient(whole)
    if shift and signed_bits(abs(stored)) > bits:
        # Rounding reached the next power of two, which loses nothing with one fraction bit less.
        return Coefficient(0, stored >> 1, shift - 1)
    return Coefficient(0, stored, shift)
