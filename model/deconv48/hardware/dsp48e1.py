"""The 7 series' DSP48E1."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from deconv48.errors import InputError
from deconv48.hardware.slice_model import FLAG, SliceModel, Violation, Words

_ENABLES = "A1 A2 B1 B2 C D AD M P CTRL ALUMODE INMODE CARRYIN"
_RESETS = "A B C D M P CTRL ALUMODE INMODE ALLCARRYIN"
_SINGLE_REGISTERS = "C D AD M P INMODE OPMODE ALUMODE CARRYIN CARRYINSEL"


class DSP48E1(SliceModel):
    """A cycle-true DSP48E1: P = Z ± (X + Y + carry), with a 25 x 18 multiplier behind X and Y.

    >>> dsp = DSP48E1(AREG=0, BREG=0, MREG=0, OPMODEREG=0)
    >>> dsp.step(A=-(2**24), B=-(2**17), OPMODE=0b000_01_01)["P"] == 2**41
    True
    """

    _NAME = "DSP48E1"
    _ATTRIBUTES = MappingProxyType(
        {
            **{f"{name}REG": (1, (0, 1, 2)) for name in ("A", "B", "ACASC", "BCASC")},
            **{f"{name}REG": (1, FLAG) for name in _SINGLE_REGISTERS.split()},
            "A_INPUT": ("DIRECT", ("DIRECT", "CASCADE")),
            "B_INPUT": ("DIRECT", ("DIRECT", "CASCADE")),
            "USE_DPORT": ("FALSE", ("FALSE", "TRUE")),
            "USE_MULT": ("MULTIPLY", ("NONE", "MULTIPLY", "DYNAMIC")),
            "USE_SIMD": ("ONE48", ("ONE48", "TWO24", "FOUR12")),
            "USE_PATTERN_DETECT": ("NO_PATDET", ("NO_PATDET", "PATDET")),
            "SEL_PATTERN": ("PATTERN", ("PATTERN", "C")),
            "SEL_MASK": ("MASK", ("MASK", "C", "ROUNDING_MODE1", "ROUNDING_MODE2")),
            "AUTORESET_PATDET": ("NO_RESET", ("NO_RESET", "RESET_MATCH", "RESET_NOT_MATCH")),
            "PATTERN": (0, range(1 << 48)),
            "MASK": ((1 << 46) - 1, range(1 << 48)),
        }
    )
    _INPUT_BITS = MappingProxyType(
        {
            "A": 30,
            "B": 18,
            "C": 48,
            "D": 25,
            "ACIN": 30,
            "BCIN": 18,
            "PCIN": 48,
            "OPMODE": 7,
            "ALUMODE": 4,
            "INMODE": 5,
            "CARRYINSEL": 3,
            "CARRYIN": 1,
            "CARRYCASCIN": 1,
            "MULTSIGNIN": 1,
            **{f"CE{name}": 1 for name in _ENABLES.split()},
            **{f"RST{name}": 1 for name in _RESETS.split()},
        }
    )
    _OUTPUTS = (
        *("P", "PCOUT", "ACOUT", "BCOUT", "CARRYOUT", "CARRYCASCOUT", "MULTSIGNOUT"),
        *("PATTERNDETECT", "PATTERNBDETECT", "OVERFLOW", "UNDERFLOW"),
    )

    def _complete(self, given: set[str]) -> None:
        have = self._attributes

        def follow(name: str, value: int | str, legal: bool, reason: str) -> None:
            if name not in given:
                have[name] = value
            elif not legal:
                raise InputError(
                    f"DSP48E1: {name} = {have[name]!r} is illegal with {reason}; give {value!r}"
                )

        for port in "AB":
            depth, tap = have[f"{port}REG"], have[f"{port}CASCREG"]
            legal = tap == depth or (depth, tap) == (2, 1)
            follow(f"{port}CASCREG", min(int(depth), 1), legal, f"{port}REG = {depth}")
        if have["USE_SIMD"] != "ONE48":
            follow("USE_MULT", "NONE", have["USE_MULT"] == "NONE", "USE_SIMD")
        if have["USE_MULT"] == "NONE":
            follow("MREG", 0, have["MREG"] == 0, "USE_MULT = NONE")
        if have["AUTORESET_PATDET"] != "NO_RESET":
            follow("PREG", 1, have["PREG"] == 1, "AUTORESET_PATDET")
            detects = have["USE_PATTERN_DETECT"] == "PATDET"
            follow("USE_PATTERN_DETECT", "PATDET", detects, "AUTORESET_PATDET")

    def _violations(self, ports: Mapping[str, Words]) -> Iterator[Violation]:
        opmode, alumode, carry = ports["OPMODE"], ports["ALUMODE"], ports["CARRYINSEL"]
        x, y, z = opmode & 3, opmode >> 2 & 3, opmode >> 4
        yield "OPMODE", (x == 1) != (y == 1), "the product takes both X and Y; set them to 01 01"
        yield "OPMODE", z == 7, "Z = 111 selects nothing"
        yield "OPMODE", (z == 4) & (opmode != 0b100_10_00), "Z = 100 is legal only as 1001000"
        yield "ALUMODE", alumode >> 2 == 2, "no operation has the code 10xx"
        if self._attributes["USE_MULT"] == "NONE":
            yield "OPMODE", x == 1, "it selects the product, but USE_MULT is NONE"
        if self._attributes["PREG"] == 0:
            yield "OPMODE", (x == 2) | ((z > 0) & (z % 2 == 0)), "feeding P back needs PREG = 1"
            yield "CARRYINSEL", (carry >= 4) & (carry != 6), "this carry needs PREG = 1"
        if self._attributes["OPMODEREG"] == self._attributes["ALUMODEREG"]:
            yield "ALUMODE", (alumode >= 4) & (y % 2 == 1), "a logic mode needs Y = 00 or 10"
