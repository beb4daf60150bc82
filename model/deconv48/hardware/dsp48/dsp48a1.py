"""Spartan-6's DSP48A1."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from deconv48.hardware.dsp48.slice_model import FLAG, SliceModel, Violation, Words

_REGISTERS = "A0 A1 B0 B1 C D M P OPMODE CARRYIN CARRYOUT"
_GROUPS = ("A", "B", "C", "D", "M", "P", "OPMODE", "CARRYIN")


class DSP48A1(SliceModel):
    """A cycle-true DSP48A1: P = Z ± (X + carry), with an 18 x 18 multiplier behind X.

    The primitive has no BCIN: a neighbour's BCOUT goes to B.

    >>> dsp = DSP48A1()
    >>> dsp.run(A=[3, 0, 0], B=-5, OPMODE=0b0000_00_01)["P"].tolist()
    [0, 0, -15]
    """

    _NAME = "DSP48A1"
    _ATTRIBUTES = MappingProxyType(
        {
            **{f"{name}REG": (int(not name.endswith("0")), FLAG) for name in _REGISTERS.split()},
            "CARRYINSEL": ("OPMODE5", ("OPMODE5", "CARRYIN")),
            "RSTTYPE": ("SYNC", ("SYNC", "ASYNC")),
        }
    )
    _INPUT_BITS = MappingProxyType(
        {
            "A": 18,
            "B": 18,
            "C": 48,
            "D": 18,
            "PCIN": 48,
            "OPMODE": 8,
            "CARRYIN": 1,
            **{f"{control}{group}": 1 for control in ("CE", "RST") for group in _GROUPS},
        }
    )
    _OUTPUTS = ("P", "PCOUT", "M", "BCOUT", "CARRYOUT", "CARRYOUTF")

    def _violations(self, ports: Mapping[str, Words]) -> Iterator[Violation]:
        x, z = ports["OPMODE"] & 3, ports["OPMODE"] >> 2 & 3
        if self._attributes["PREG"] == 0:
            yield "OPMODE", (x == 2) | (z == 2), "feeding P back needs PREG = 1"
