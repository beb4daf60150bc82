"""Corners, refusals, and the features that Yosys's model lacks."""

import numpy as np
import pytest

from deconv48 import DSP48A1, DSP48E1, InputError

UNREGISTERED = dict.fromkeys(
    [
        f"{name}REG"
        for name in [
            "A",
            "B",
            "C",
            "D",
            "AD",
            "M",
            "INMODE",
            "OPMODE",
            "ALUMODE",
            "CARRYIN",
            "CARRYINSEL",
        ]
    ],
    0,
)
MULTIPLY, ACCUMULATE, COUNT = 0b000_01_01, 0b010_01_01, 0b010_00_11


def plain(**attributes):
    return DSP48E1(**UNREGISTERED | attributes)


def test_corners():
    assert plain().step(A=-(2**24), B=-(2**17), OPMODE=MULTIPLY)["P"] == 2**41
    assert plain().step(A=0b10110 << 25 | 3, B=5, OPMODE=MULTIPLY)["P"] == 15
    wrapped = plain(USE_DPORT=True).step(D=2**24 - 1, A=1, B=1, INMODE=0b00100, OPMODE=MULTIPLY)
    assert wrapped["P"] == -(2**24)


@pytest.mark.parametrize(("wide", "narrow"), [(-1, -1), (-(2**34), -(2**24)), (2**34 - 1, -3)])
def test_a_multiply_split_over_two_slices(wide, narrow):
    low = plain().step(A=narrow, B=wide % 2**17, OPMODE=MULTIPLY)
    high = plain().step(A=narrow, B=wide >> 17, PCIN=low["PCOUT"], OPMODE=0b101_01_01)
    assert (high["P"] << 17) + low["P"] % 2**17 == wide * narrow


def test_two_slices_accumulate_96_bits():
    a, b = np.random.default_rng(0).integers([2**23, -(2**17)], [2**24, 2**15], (3000, 2)).T
    low = plain().run(A=a, B=b, OPMODE=ACCUMULATE)
    carries = {"CARRYCASCIN": low["CARRYCASCOUT"], "MULTSIGNIN": low["MULTSIGNOUT"]}
    high = plain().run(OPMODE=0b100_10_00, CARRYINSEL=0b010, **carries)
    assert np.array_equal((high["P"] << 48) + low["P"] % 2**48, np.cumsum(a * b))
    assert high["P"].min() < -1
    assert np.array_equal(high["MULTSIGNOUT"], low["MULTSIGNOUT"])


def test_automatic_reset_on_a_match():
    counter = plain(AUTORESET_PATDET="RESET_MATCH", PATTERN=3, MASK=0)
    assert counter.run(B=[1] * 9, OPMODE=COUNT)["P"].tolist() == [1, 2, 3, 0, 1, 2, 3, 0, 1]


def test_automatic_reset_when_the_match_ends():
    counter = plain(AUTORESET_PATDET="RESET_NOT_MATCH", PATTERN=0, MASK=3)
    assert counter.run(B=[1] * 7, OPMODE=COUNT)["P"].tolist() == [1, 2, 3, 4, 0, 1, 2]


@pytest.mark.parametrize(
    ("attributes", "c", "matches"),
    [
        ({"SEL_PATTERN": "C", "MASK": 0}, 5, [5]),
        ({"SEL_MASK": "C"}, 0b0101, [0, 1, 4, 5]),
        ({"SEL_MASK": "ROUNDING_MODE1"}, 0b0011, [0, 8]),
        ({"SEL_MASK": "ROUNDING_MODE2"}, 0b0011, [0]),
    ],
)
def test_pattern_and_mask_from_c(attributes, c, matches):
    outputs = plain(USE_PATTERN_DETECT="PATDET", **attributes).run(
        B=np.arange(16), C=c, OPMODE=0b11
    )
    assert np.flatnonzero(outputs["PATTERNDETECT"]).tolist() == matches


def test_settling_gives_no_edge_and_inputs_hold():
    dsp = DSP48A1(RSTTYPE="ASYNC")
    assert dsp.settle(A=3, B=4, OPMODE=1)["P"] == 0
    assert [dsp.step()["P"] for _ in range(3)] == [0, 0, 12]
    assert dsp.settle(RSTP=1)["P"] == 0


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: DSP48E1(AREG=3), "AREG = 3"),
        (lambda: DSP48E1(A_REG=1), "did you mean 'AREG'"),
        (lambda: DSP48E1(AREG=0, ACASCREG=1), "ACASCREG"),
        (lambda: DSP48E1(USE_SIMD="TWO24", USE_MULT="MULTIPLY"), "USE_MULT"),
        (lambda: DSP48E1(PATTERN=2**48), "PATTERN"),
        (lambda: DSP48E1().step(OPMODE=0b0000001), "OPMODE = 0000001"),
        (lambda: DSP48E1(PREG=0).step(OPMODE=ACCUMULATE), "needs PREG"),
        (lambda: DSP48E1().run(ALUMODE=[0, 8]), "ALUMODE = 1000 in cycle 1"),
        (lambda: DSP48E1().step(B=2**18), "B has 18 bits"),
        (lambda: DSP48E1().step(A=0.5), "integers"),
        (lambda: DSP48A1(A0REG=2), "A0REG"),
        (lambda: DSP48A1().step(ALUMODE=0), "no input ALUMODE"),
    ],
)
def test_illegal_settings_are_refused_by_name(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt()
