"""Quantities with units, read exactly."""

import re
from fractions import Fraction
from functools import lru_cache

from deconv48.support.errors import InputError

Units = dict[str, Fraction]


def _prefixed(base: str, *prefixes: str) -> Units:
    exponents = {"p": -12, "n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9}
    return {prefix + base: Fraction(10) ** exponents[prefix] for prefix in prefixes}


TIME = _prefixed("s", "", "m", "u", "n", "p")
FREQUENCY = _prefixed("Hz", "", "k", "M", "G")
RATE = FREQUENCY | _prefixed("S/s", "", "k", "M", "G") | _prefixed("SPS", "", "k", "M", "G")
VOLTAGE = _prefixed("V", "", "m", "u")
ENERGY = _prefixed("eV", "", "k", "M")

_QUANTITY = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*(.*?)\s*", re.ASCII)


def quantity(text: str, units: Units) -> Fraction:
    """Return a positive quantity in its base unit.

    >>> quantity("62.5 MHz", RATE)
    Fraction(62500000, 1)
    """
    amount, name = _parsed(text, tuple(units))
    return amount * units[name]


@lru_cache(maxsize=256)  # each design of a study states the same ones again
def _parsed(text: str, units: tuple[str, ...]) -> tuple[Fraction, str]:
    plain = " ".join(text.split()).replace("\N{MICRO SIGN}", "u")
    match = _QUANTITY.fullmatch(plain.replace("\N{GREEK SMALL LETTER MU}", "u"))
    names = ", ".join(units)
    if match is None or len(text) > 80:
        raise InputError(f"{text[:80]!r} is not a number with a unit; use one of {names}")
    number, unit = match.groups()
    if re.match(r",\d", unit):
        raise InputError(f"{text!r} has a comma; write a decimal point and no digit groups")
    # Case is forgiven, except between milli and mega.
    found = [
        name
        for name in units
        if name.lower() == unit.lower() and (name[0] not in "mM" or name[0] == unit[0])
    ]
    if not found:
        problem = f"the unknown unit {unit!r}" if unit else "no unit"
        raise InputError(f"{text!r} has {problem}; use one of {names}")
    if (amount := Fraction(number)) <= 0:
        raise InputError(f"{text!r} must be greater than zero")
    return amount, found[0]


def seconds(text: str, period: Fraction) -> Fraction:
    """Return a time that may also be given in samples."""
    return quantity(text, TIME | {"samples": period})
