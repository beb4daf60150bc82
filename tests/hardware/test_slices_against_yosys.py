"""Random configurations and port values, through our slices and through Yosys's models."""

import numpy as np
import pytest

from deconv48 import DSP48A1, DSP48E1, InputError
from hardware.slice_stimuli import EXTENSION, IGNORE_DESIGN_RULES, legal_ports
from hardware.yosys_bench import output_bits, play
from support import THOROUGH, needs

pytestmark = [needs("iverilog", "yosys"), pytest.mark.filterwarnings(IGNORE_DESIGN_RULES)]
CONFIGURATIONS, CYCLES = (200, 5000) if THOROUGH else (20, 1000)
NOT_IN_YOSYS = ("SEL_PATTERN", "SEL_MASK", "AUTORESET_PATDET")


def random_slice(kind, random):
    while True:
        attributes = {
            name: legal[random.integers(len(legal))]
            for name, (_, legal) in kind._ATTRIBUTES.items()
            if name not in NOT_IN_YOSYS
        }
        if kind is DSP48E1:
            attributes["MASK"] |= 2**48 - 1 - (7 << int(random.integers(46)))  # so that it matches
            if random.random() < 0.6:
                attributes |= {"USE_SIMD": "ONE48", "USE_MULT": "MULTIPLY"}
        try:
            return kind(**attributes)
        except InputError:
            continue


def random_ports(model, random):
    ports = legal_ports(model, random, CYCLES)
    for name in ports:  # Yosys starts some registers undefined
        if name.startswith("RST"):
            ports[name][0] = 1
    if "MULTSIGNIN" in ports:
        ports["MULTSIGNIN"][:] = 1  # Yosys ignores this input, and acts as if it were high
        # It also makes the product undefined under this carry, which would hide what follows.
        ports["CARRYINSEL"][(ports["CARRYINSEL"] == 2) & (random.random(CYCLES) < 0.9)] = 0
        for register, bit in (("AREG", 0), ("BREG", 4)):
            if model.attributes[register] == 0:  # Yosys bypasses A1 or B1; the vendor reads zero
                ports["INMODE"] &= ~(1 << bit)
    return ports


def in_extension(model, ports):
    """Mark the outputs computed with OPMODE 1001000, in which Yosys does not pass MULTSIGNIN on."""
    marks, opmode, shown = [], 0, False
    for n in range(CYCLES):
        before = opmode if model.attributes["OPMODEREG"] else ports["OPMODE"][n]
        opmode = 0 if ports["RSTCTRL"][n] else ports["OPMODE"][n] if ports["CECTRL"][n] else opmode
        shown = not ports["RSTP"][n] and (before == EXTENSION if ports["CEP"][n] else shown)
        marks.append(shown)
    return np.array(marks)


@pytest.mark.parametrize("seed", range(CONFIGURATIONS))
@pytest.mark.parametrize("kind", [DSP48E1, DSP48A1])
def test_equal(kind, seed, tmp_path):
    random = np.random.default_rng(seed)
    model = random_slice(kind, random)
    ports = random_ports(model, random)
    ours, theirs = model.run(**ports), play(model, ports, tmp_path)
    assert np.mean(theirs["P"][1] == 2**48 - 1) > 0.9, "too little is defined to prove much"
    for name, (values, defined) in theirs.items():
        if name == "MULTSIGNOUT":
            if model.attributes["USE_MULT"] == "NONE":
                continue  # Yosys gives the sign of A B, though the multiplier is off
            defined = defined * ~in_extension(model, ports)
        differs = (ours[name] % 2 ** output_bits(model, name) ^ values) & defined
        assert not differs.any(), f"{name} differs first in cycle {np.flatnonzero(differs)[0]}"
