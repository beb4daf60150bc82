"""The 7 series' DSP48E1."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

import numpy as np

from deconv48.hardware.dsp48.dsp48e import (
    ATTRIBUTES,
    DSP48E,
    EXTENSION,
    OUTPUTS,
    input_bits,
    xyz_fields,
)
from deconv48.hardware.dsp48.slice_model import Mask, Rule, Trace


def _approved_pairs() -> Mask:
    """Tabulate, by CARRYINSEL and OPMODE, the sums that the vendor's design rules allow."""
    opmode = np.arange(128, dtype=np.int64)
    x, y, z = xyz_fields(opmode)
    adds_pcin, adds_p = (z == 1) | (z == 5), (z == 2) | (z == 6)
    adds_a_port = (x % 2 == 1) | (y == 3)  # the product, A:B or C
    rounds_pcin = adds_pcin & adds_a_port
    rounds_p = (adds_p & adds_a_port) | ((x == 2) & (adds_pcin | ((y == 3) != (z == 3))))
    rounds_product = (x == 1) & (adds_pcin | (z == 3))
    upper_half = (
        ((z == 0) & ((x >= 2) | (y == 3)))
        | (((z == 2) | (z == 3)) & ((x == 0) | (y == 0)))
        | (opmode == EXTENSION)
    )
    own_carry = (
        ((z == 0) & (x == 3))
        | ((z <= 1) & (y == 3) & (x == 0))
        | np.isin(opmode, (0b011_00_00, 0b011_00_11, 0b011_10_00))
    )
    return np.array(
        [
            opmode != EXTENSION,  # CARRYIN
            rounds_pcin,  # not PCIN[47]
            upper_half,  # CARRYCASCIN
            rounds_pcin,  # PCIN[47]
            own_carry,  # CARRYCASCOUT
            rounds_p,  # not P[47]
            rounds_product,  # A[24] xnor B[17]
            rounds_p,  # P[47]
        ]
    )


_APPROVED_PAIRS = _approved_pairs()


class DSP48E1(DSP48E):
    """A cycle-true DSP48E1: P = Z ± (X + Y + carry), with a 25 x 18 multiplier behind X and Y.

    Ports and attributes bear the vendor's names. Clock enables start high and all other inputs
    low, and an input keeps its value until it is set again.

    Parameters
    ----------
    **attributes
        The primitive's attributes that differ from their defaults, such as ``AREG=2``.

    Examples
    --------
    >>> dsp = DSP48E1(AREG=0, BREG=0, MREG=0, OPMODEREG=0)
    >>> dsp.step(A=-(2**24), B=-(2**17), OPMODE=0b000_01_01)["P"] == 2**41
    True
    """

    _NAME = "DSP48E1"
    _ATTRIBUTES = MappingProxyType({**ATTRIBUTES, "USE_DPORT": ("FALSE", ("FALSE", "TRUE"))})
    _INPUT_BITS = MappingProxyType(input_bits(d_bits=25, opmode_bits=7))
    _OUTPUTS = OUTPUTS

    def _error_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        yield from super()._error_rules(ports)
        if self._attributes["OPMODEREG"] == self._attributes["ALUMODEREG"]:
            _, y, _ = xyz_fields(ports["OPMODE"])
            yield Rule(
                "ALUMODE",
                (ports["ALUMODE"] >= 4) & (y % 2 == 1),
                "a logic mode needs Y = 00 or 10",
            )

    def _warning_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        yield from super()._warning_rules(ports)
        opmode, carry, adds = ports["OPMODE"], ports["CARRYINSEL"], ports["ALUMODE"] < 4
        already_warned = (opmode & 3 == 1) & (carry == 2)
        approved = np.where(
            adds, _APPROVED_PAIRS[carry, opmode] | already_warned, opmode != EXTENSION
        )
        yield Rule(
            "CARRYINSEL",
            self._takes_controls(ports, "OPMODE", "CARRYINSEL") & ~approved,
            "the vendor's design rules forbid this carry with the OPMODE and ALUMODE of that "
            "cycle; a sum takes 000, and OPMODE 1001000 must be a sum with 010",
        )
