"""UltraScale's DSP48E2."""

from collections.abc import Iterator, Mapping
from types import MappingProxyType

from deconv48.hardware.dsp48.dsp48e import ATTRIBUTES, DSP48E, OUTPUTS, input_bits
from deconv48.hardware.dsp48.slice_model import Rule, Trace


class DSP48E2(DSP48E):
    """A cycle-true DSP48E2: P = Z ± (W + X + Y + carry), with a 27 x 18 multiplier behind X and Y.

    Ports and attributes bear the vendor's names. Clock enables start high and all other inputs
    low, and an input keeps its value until it is set again.

    Parameters
    ----------
    **attributes
        The primitive's attributes that differ from their defaults, such as ``AREG=2``.

    Examples
    --------
    >>> dsp = DSP48E2(AREG=0, BREG=0, MREG=0, OPMODEREG=0, RND=1)
    >>> dsp.step(A=-(2**26), B=-(2**17), OPMODE=0b10_000_01_01)["P"] == 2**43 + 1
    True
    """

    _NAME = "DSP48E2"
    _ATTRIBUTES = MappingProxyType(
        {
            **ATTRIBUTES,
            "AMULTSEL": ("A", ("A", "AD")),
            "BMULTSEL": ("B", ("B", "AD")),
            "PREADDINSEL": ("A", ("A", "B")),
            "RND": (0, range(1 << 48)),
            "USE_WIDEXOR": ("FALSE", ("FALSE", "TRUE")),
            "XORSIMD": ("XOR24_48_96", ("XOR24_48_96", "XOR12")),
            "AUTORESET_PRIORITY": ("RESET", ("RESET", "CEP")),
        }
    )
    _INPUT_BITS = MappingProxyType(input_bits(d_bits=27, opmode_bits=9))
    _OUTPUTS = (*OUTPUTS, "XOROUT")

    def _error_rules(self, ports: Mapping[str, Trace]) -> Iterator[Rule]:
        yield from super()._error_rules(ports)
        if self._attributes["OPMODEREG"] == self._attributes["ALUMODEREG"]:
            multiplies = ports["OPMODE"] & 3 == 1
            yield Rule(
                "ALUMODE", (ports["ALUMODE"] >= 4) & multiplies, "a logic mode takes no product"
            )
