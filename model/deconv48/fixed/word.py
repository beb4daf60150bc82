"""Two's-complement words, and the two ways a value loses bits: rounding and overflow."""

from dataclasses import dataclass
from typing import Literal, assert_never, get_args

from deconv48.support.errors import InputError, suggest

Rounding = Literal["floor", "toward_zero", "half_up", "half_away", "half_even"]
Overflow = Literal["wrap", "saturate"]
ROUNDINGS: tuple[Rounding, ...] = get_args(Rounding)
OVERFLOWS: tuple[Overflow, ...] = get_args(Overflow)


def signed_bits(*values: int) -> int:
    """Return the narrowest two's-complement width that holds all the values.

    >>> signed_bits(131071), signed_bits(-131072), signed_bits(131072)
    (18, 18, 19)
    """
    return 1 + max(max(values), ~min(values)).bit_length()


def bits_for(count: int) -> int:
    """Return the width of an index that lies in range(count)."""
    return max(1, (count - 1).bit_length())


def round_off(value: int, drop: int, rounding: Rounding) -> int:
    """Return ``value / 2**drop`` as an integer. A negative ``drop`` appends zeros.

    >>> [round_off(value, 2, "half_even") for value in (-13, -10, -6)]
    [-3, -2, -2]
    """
    if drop <= 0:
        return value << -drop
    below, rest = divmod(value, 1 << drop)
    half = 1 << (drop - 1)
    match rounding:
        case "floor":
            up = False
        case "toward_zero":
            up = value < 0 and rest > 0
        case "half_up":
            up = rest >= half
        case "half_away":
            up = rest > half or (rest == half and value > 0)
        case "half_even":
            up = rest > half or (rest == half and below % 2 == 1)
        case _:
            assert_never(rounding)
    return below + up


@dataclass(frozen=True)
class Format:
    """A signed word of ``bits`` bits whose unit is worth ``2**-fraction_bits``.

    Parameters
    ----------
    bits : int
        The width, with the sign.
    fraction_bits : int
        The bits right of the binary point. May be negative.
    """

    bits: int
    fraction_bits: int = 0

    def __post_init__(self) -> None:
        if self.bits < 1:
            raise InputError(f"a word needs at least one bit, not {self.bits}")

    def __str__(self) -> str:
        return f"s{self.bits}.{self.fraction_bits}"

    @property
    def integer_bits(self) -> int:
        """The bits left of the binary point, sign included."""
        return self.bits - self.fraction_bits

    @property
    def minimum(self) -> int:
        return -(1 << (self.bits - 1))

    @property
    def maximum(self) -> int:
        return (1 << (self.bits - 1)) - 1

    @property
    def lsb(self) -> float:
        return 2.0**-self.fraction_bits

    def holds(self, value: int) -> bool:
        """Whether a value fits the word.

        Parameters
        ----------
        value : int
            A raw integer, in units of the word's LSB.
        """
        return self.minimum <= value <= self.maximum

    def wrap(self, value: int) -> int:
        """Keep the low bits.

        Parameters
        ----------
        value : int
            A raw integer, in units of the word's LSB.

        Examples
        --------
        >>> Format(18).wrap(131072)
        -131072
        """
        return (value - self.minimum) % (1 << self.bits) + self.minimum

    def saturate(self, value: int) -> int:
        """Return the nearest value that fits the word.

        Parameters
        ----------
        value : int
            A raw integer, in units of the word's LSB.
        """
        return max(self.minimum, min(self.maximum, value))


@dataclass(frozen=True)
class Word:
    """A format together with the rules that bring a wider value into it."""

    format: Format
    rounding: Rounding = "floor"
    overflow: Overflow = "wrap"
    signed: bool = True  # if not, the format's sign bit is always zero

    def __post_init__(self) -> None:
        for rule, known in ((self.rounding, ROUNDINGS), (self.overflow, OVERFLOWS)):
            if rule not in known:
                raise InputError(f"unknown rule {rule!r}; {suggest(str(rule), known)}")

    @property
    def minimum(self) -> int:
        return self.format.minimum if self.signed else 0

    @property
    def maximum(self) -> int:
        return self.format.maximum

    def limit(self, value: int) -> int:
        low, high = self.minimum, self.maximum
        if self.overflow == "saturate":
            return max(low, min(high, value))
        return (value - low) % (high - low + 1) + low

    def fit(self, value: int, drop: int) -> int:
        """Round ``drop`` bits off, then wrap or saturate."""
        return self.limit(round_off(value, drop, self.rounding))
