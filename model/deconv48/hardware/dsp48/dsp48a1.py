"""Spartan-6's DSP48A1."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from deconv48.hardware.dsp48.slice_model import OFF_OR_ON, Rule, SliceModel, Trace

_REGISTERS = "A0 A1 B0 B1 C D M P OPMODE CARRYIN CARRYOUT"
_GROUPS = ("A", "B", "C", "D", "M", "P", "OPMODE", "CARRYIN")


class DSP48A1(SliceModel):
    """A cycle-true DSP48A1: P = Z ± (X + carry), with an 18 x 18 multiplier behind X.

    The primitive has no BCIN: a neighbour's BCOUT goes to B.

    Ports and attributes bear the vendor's names. Clock enables start high and all other inputs
    low, and an input keeps its value until it is set again.

    Parameters
    ----------
    **attributes
        The primitive's attributes that differ from their defaults, such as ``MREG=0``.

    Examples
    --------
    >>> dsp = DSP48A1()
    >>> dsp.run(A=[3, 0, 0], B=-5, OPMODE=0b0000_00_01)["P"].tolist()
    [0, 0, -15]
    """

    _NAME = "DSP48A1"
    _ATTRIBUTES = MappingProxyType(
        {
            **{
                f"{name}REG": (int(not name.endswith("0")), OFF_OR_ON)
                for name in _REGISTERS.split()
            },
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

    def _error_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        x, z = ports["OPMODE"] & 3, ports["OPMODE"] >> 2 & 3
        if self._attributes["PREG"] == 0:
            yield Rule("OPMODE", (x == 2) | (z == 2), "feeding P back needs PREG = 1")
