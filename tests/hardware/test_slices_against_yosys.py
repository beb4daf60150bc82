"""Random configurations and port values, through our slices and through Yosys's models."""

import numpy as np
import pytest

from deconv48 import DSP48A1, DSP48E1, InputError
from hardware.yosys_bench import output_bits, play
from support import THOROUGH, needs

pytestmark = needs("iverilog", "yosys")
CONFIGURATIONS, CYCLES = (200, 5000) if THOROUGH else (20, 1000)
NOT_IN_YOSYS = ("SEL_PATTERN", "SEL_MASK", "AUTORESET_PATDET")
EXTENSION = 0b100_10_00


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
    def draw(count):
        ports = {}
        for name, bits in model._INPUT_BITS.items():
            ports[name] = random.integers(0, 2**bits, count)
            if name.startswith(("CE", "RST")):
                ports[name] = 1 * (random.random(count) < (0.85 if name[0] == "C" else 0.03))
            elif bits >= 18:
                corners = random.choice(
                    [0, 1, 2**bits - 1, 2 ** (bits - 1), 2 ** (bits - 1) - 1, 2**24 % 2**bits],
                    count,
                )
                ports[name] = np.where(random.random(count) < 0.3, corners, ports[name])
        return ports

    ports = draw(20 * CYCLES)
    illegal = np.any([broken for _, broken, _ in model._violations(ports)], axis=0)
    ports = {
        name: values[np.flatnonzero(~illegal | np.zeros(20 * CYCLES, bool))[:CYCLES]]
        for name, values in ports.items()
    }
    for name in ports:  # Yosys starts some registers undefined
        if name.startswith("RST"):
            ports[name][0] = 1
    if "MULTSIGNIN" in ports:
        ports["MULTSIGNIN"][:] = 1  # Yosys ignores this input, and acts as if it were high
        # It also makes the product undefined under this carry, which would hide what follows.
        ports["CARRYINSEL"][(ports["CARRYINSEL"] == 2) & (random.random(CYCLES) < 0.9)] = 0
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
            defined = defined * ~in_extension(model, ports)
        differs = (ours[name] % 2 ** output_bits(model, name) ^ values) & defined
        assert not differs.any(), f"{name} differs first in cycle {np.flatnonzero(differs)[0]}"
