"""The attributes, ports and rules that the DSP48E1 and the DSP48E2 share."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from deconv48.hardware.dsp48.slice_model import OFF_OR_ON, Attribute, Mask, Rule, SliceModel, Trace
from deconv48.support.errors import InputError

_ENABLES = "A1 A2 B1 B2 C D AD M P CTRL ALUMODE INMODE CARRYIN"
_RESETS = "A B C D M P CTRL ALUMODE INMODE ALLCARRYIN"
_SINGLE_REGISTERS = "C D AD M P INMODE OPMODE ALUMODE CARRYIN CARRYINSEL"

EXTENSION = 0b100_10_00  # the OPMODE of the upper half of a 96-bit accumulator

ATTRIBUTES: Mapping[str, tuple[Attribute, Sequence[Attribute]]] = {
    **{f"{name}REG": (1, (0, 1, 2)) for name in ("A", "B", "ACASC", "BCASC")},
    **{f"{name}REG": (1, OFF_OR_ON) for name in _SINGLE_REGISTERS.split()},
    "A_INPUT": ("DIRECT", ("DIRECT", "CASCADE")),
    "B_INPUT": ("DIRECT", ("DIRECT", "CASCADE")),
    "USE_MULT": ("MULTIPLY", ("MULTIPLY", "DYNAMIC", "NONE")),
    "USE_SIMD": ("ONE48", ("ONE48", "TWO24", "FOUR12")),
    "USE_PATTERN_DETECT": ("NO_PATDET", ("NO_PATDET", "PATDET")),
    "SEL_PATTERN": ("PATTERN", ("PATTERN", "C")),
    "SEL_MASK": ("MASK", ("MASK", "C", "ROUNDING_MODE1", "ROUNDING_MODE2")),
    "AUTORESET_PATDET": ("NO_RESET", ("NO_RESET", "RESET_MATCH", "RESET_NOT_MATCH")),
    "PATTERN": (0, range(1 << 48)),
    "MASK": ((1 << 46) - 1, range(1 << 48)),
}
OUTPUTS = (
    *("P", "PCOUT", "ACOUT", "BCOUT", "CARRYOUT", "CARRYCASCOUT", "MULTSIGNOUT"),
    *("PATTERNDETECT", "PATTERNBDETECT", "OVERFLOW", "UNDERFLOW"),
)


def input_bits(d_bits: int, opmode_bits: int) -> dict[str, int]:
    return {
        "A": 30,
        "B": 18,
        "C": 48,
        "D": d_bits,
        "ACIN": 30,
        "BCIN": 18,
        "PCIN": 48,
        "OPMODE": opmode_bits,
        "ALUMODE": 4,
        "INMODE": 5,
        "CARRYINSEL": 3,
        "CARRYIN": 1,
        "CARRYCASCIN": 1,
        "MULTSIGNIN": 1,
        **{f"CE{name}": 1 for name in _ENABLES.split()},
        **{f"RST{name}": 1 for name in _RESETS.split()},
    }


def xyz_fields(opmode: Trace) -> tuple[Trace, Trace, Trace]:
    """Return the fields of OPMODE that steer the X, Y and Z multiplexers."""
    return opmode & 3, opmode >> 2 & 3, opmode >> 4 & 7


class DSP48E(SliceModel):
    """The base of the DSP48E1 and the DSP48E2."""

    def _complete_attributes(self, given: set[str]) -> None:
        attributes = self._attributes

        def imply(name: str, value: Attribute, legal: bool, reason: str) -> None:
            """Set an attribute that was not given, and refuse a given one that is not legal."""
            if name not in given:
                attributes[name] = value
            elif not legal:
                raise InputError(
                    f"{self._NAME}: {name} = {attributes[name]!r} is illegal with {reason}; "
                    f"give {value!r}"
                )

        for port in "AB":
            depth, tap = attributes[f"{port}REG"], attributes[f"{port}CASCREG"]
            legal = tap == depth or (depth, tap) == (2, 1)
            imply(f"{port}CASCREG", min(int(depth), 1), legal, f"{port}REG = {depth}")
        if attributes["USE_SIMD"] != "ONE48":
            imply("USE_MULT", "NONE", attributes["USE_MULT"] == "NONE", "USE_SIMD")
        if attributes["USE_MULT"] == "NONE":
            imply("MREG", 0, attributes["MREG"] == 0, "USE_MULT = NONE")
        if attributes["AUTORESET_PATDET"] != "NO_RESET":
            imply("PREG", 1, attributes["PREG"] == 1, "AUTORESET_PATDET")
            detects = attributes["USE_PATTERN_DETECT"] == "PATDET"
            imply("USE_PATTERN_DETECT", "PATDET", detects, "AUTORESET_PATDET")

    def _error_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        opmode, carry = ports["OPMODE"], ports["CARRYINSEL"]
        x, y, z = xyz_fields(opmode)
        extension = format(EXTENSION, f"0{self._INPUT_BITS['OPMODE']}b")
        yield Rule(
            "OPMODE", (x == 1) != (y == 1), "the product takes both X and Y; set them to 01 01"
        )
        yield Rule("OPMODE", z == 7, "Z = 111 selects nothing")
        yield Rule(
            "OPMODE", (z == 4) & (opmode != EXTENSION), f"Z = 100 is legal only as {extension}"
        )
        yield Rule("ALUMODE", ports["ALUMODE"] >> 2 == 2, "no operation has the code 10xx")
        if self._attributes["USE_MULT"] == "NONE":
            yield Rule("OPMODE", x == 1, "it selects the product, but USE_MULT is NONE")
        if self._attributes["PREG"] == 0:
            feeds_back = (opmode >> 7 == 1) | (x == 2) | ((z > 0) & (z % 2 == 0))
            yield Rule("OPMODE", feeds_back, "feeding P back needs PREG = 1")
            yield Rule("CARRYINSEL", (carry >= 4) & (carry != 6), "this carry needs PREG = 1")

    def _warning_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        attributes, x = self._attributes, ports["OPMODE"] & 3
        yield Rule(
            "CARRYINSEL",
            self._takes_controls(ports, "OPMODE", "CARRYINSEL")
            & (x == 1)
            & (ports["CARRYINSEL"] == 2),
            "the vendor's design rules forbid CARRYCASCIN with a product; choose another carry",
        )
        stages = (
            bool(attributes["AREG"] or attributes["BREG"])
            + int(attributes["MREG"])
            + int(attributes["PREG"])
        )
        if attributes["USE_MULT"] == "MULTIPLY" and stages < 2:
            yield Rule(
                "OPMODE",
                self._takes_controls(ports, "OPMODE") & (x == 3),
                "with so few registers, the vendor's design rules allow X = A:B only if USE_MULT "
                "is DYNAMIC or NONE",
            )

    def _takes_controls(self, ports: Mapping[str, Trace], *controls: str) -> Mask:
        """Mark the cycles in which these ports get past the control registers."""
        if any(self._attributes[f"{name}REG"] for name in controls):
            return np.greater(ports["CECTRL"], ports["RSTCTRL"])
        return np.ones(len(ports["CECTRL"]), np.bool_)
