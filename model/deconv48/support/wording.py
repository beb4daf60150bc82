"""Numbers as a reader wants them."""

import math
from collections.abc import Sequence

_PREFIXES = {-9: "n", -6: "\N{MICRO SIGN}", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}


def figure(value: float | None, digits: int = 3) -> str:
    """Write a number for a reader.

    >>> figure(0.00012345), figure(1781.4), figure(4.3e8), figure(float("inf"))
    ('0.000123', '1781', '4.3e8', 'unbounded')
    """
    if value is None:
        return "-"
    if not math.isfinite(value):
        return "unbounded"
    text = f"{value:.0f}" if 10**digits <= abs(value) < 1e6 else f"{value + 0:.{digits}g}"
    return text.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def with_unit(value: float, unit: str) -> str:
    """
    >>> with_unit(0.00082, "s"), with_unit(62.5e6, "Hz")
    ('820 µs', '62.5 MHz')
    """
    power = max(-9, min(9, 3 * math.floor(math.log10(abs(value)) / 3))) if value else 0
    return f"{figure(value / 10**power)} {_PREFIXES[power]}{unit}"


def listed(names: Sequence[str]) -> str:
    """
    >>> listed(["a"]), listed(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def counted(count: float, noun: str) -> str:
    """
    >>> counted(1, "pulse"), counted(0, "pulse"), counted(1234567, "word"), counted(0.5, "RAM")
    ('1 pulse', '0 pulses', '1234567 words', '0.5 RAMs')
    """
    return f"{count:.15g} {noun if count == 1 else noun + 's'}"
