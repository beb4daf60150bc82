"""Corners, refusals, and the features that Yosys's model lacks."""

import warnings

import numpy as np
import pytest

from deconv48 import DSP48A1, DSP48E1, DSP48E2, InputError
from hardware.slice_stimuli import ACCUMULATE, COUNT, EXTENSION, MULTIPLY, ONLY_P_REGISTERED

e1_and_e2 = pytest.mark.parametrize("kind", [DSP48E1, DSP48E2])


def plain(kind=DSP48E1, **attributes):
    return kind(**ONLY_P_REGISTERED | attributes)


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


@e1_and_e2
def test_two_slices_accumulate_96_bits(kind):
    a, b = np.random.default_rng(0).integers([2**23, -(2**17)], [2**24, 2**15], (3000, 2)).T
    low = plain(kind).run(A=a, B=b, OPMODE=ACCUMULATE)
    carries = {"CARRYCASCIN": low["CARRYCASCOUT"], "MULTSIGNIN": low["MULTSIGNOUT"]}
    high = plain(kind).run(OPMODE=EXTENSION, CARRYINSEL=0b010, **carries)
    assert np.array_equal((high["P"] << 48) + low["P"] % 2**48, np.cumsum(a * b))
    assert high["P"].min() < -1


def test_the_e1_passes_the_products_sign_through_an_extension():
    outputs = plain().run(OPMODE=EXTENSION, CARRYINSEL=0b010, MULTSIGNIN=[0, 1, 0])
    assert outputs["MULTSIGNOUT"].tolist() == [0, 1, 0]


@e1_and_e2
@pytest.mark.parametrize(("register", "inmode"), [("AREG", 0b00001), ("BREG", 0b10000)])
def test_an_absent_first_register_reads_as_zero(kind, register, inmode):
    ports = {"A": [3, 3], "B": 5, "INMODE": inmode, "OPMODE": MULTIPLY}
    assert plain(kind).run(**ports)["P"].tolist() == [0, 0]
    assert plain(kind, **{register: 1}).run(**ports)["P"].tolist() == [0, 15]


@pytest.mark.parametrize(("use_mult", "sign"), [("NONE", 0), ("DYNAMIC", 1), ("MULTIPLY", 1)])
def test_only_a_multiplier_in_use_has_a_sign(use_mult, sign):
    assert plain(USE_MULT=use_mult).step(A=-1, B=1)["MULTSIGNOUT"] == sign


@e1_and_e2
@pytest.mark.parametrize("preg", [0, 1])
def test_overflow_and_underflow_pulse(kind, preg):
    dsp = plain(kind, PREG=preg, USE_PATTERN_DETECT="PATDET", MASK=0b111)
    outputs = dsp.run(C=[7, 8, 9, -8, -9, -10], OPMODE=0b011_00_00)
    pulse = int(preg or kind is DSP48E1)
    assert outputs["OVERFLOW"].tolist() == [0, pulse, 0, 0, 0, 0]
    assert outputs["UNDERFLOW"].tolist() == [0, 0, 0, 0, pulse, 0]


def test_a_forbidden_carry_warns_the_caller_and_still_runs():
    with pytest.warns(UserWarning, match="DSP48E1: CARRYINSEL = 011 in cycle 1") as caught:
        outputs = plain().run(A=3, B=5, PCIN=-1, OPMODE=MULTIPLY, CARRYINSEL=[0, 0b011, 0b011])
    assert outputs["P"].tolist() == [15, 16, 16]
    assert [warning.filename for warning in caught] == [__file__]


def test_a_forbidden_carry_that_is_never_loaded_draws_no_warning():
    assert DSP48E1().run(CARRYINSEL=0b001, CECTRL=[0, 1], RSTCTRL=[0, 1])["P"].tolist() == [0, 0]


def test_as_many_opmodes_go_with_each_carry_as_in_the_vendors_rules():
    dsp, quiet, warned = DSP48E1(), [0] * 8, 0
    for opmode, carry in np.ndindex(128, 8):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                dsp.step(OPMODE=opmode, CARRYINSEL=carry)
            except InputError:
                continue
        quiet[carry] += not caught
        warned += len(caught)
    assert (quiet, warned) == ([60, 12, 18, 12, 8, 21, 3, 21], 333)


@e1_and_e2
def test_the_rules_that_both_generations_have(kind):
    with pytest.warns(UserWarning, match="CARRYCASCIN with a product"):
        outputs = plain(kind).step(A=3, B=5, OPMODE=MULTIPLY, CARRYINSEL=0b010, CARRYCASCIN=1)
    assert outputs["P"] == 16
    with pytest.warns(UserWarning, match="USE_MULT is DYNAMIC or NONE"):
        assert plain(kind, USE_MULT="MULTIPLY").step(B=5, OPMODE=COUNT)["P"] == 5
    assert plain(kind, USE_MULT="MULTIPLY", AREG=1).step(B=5, OPMODE=COUNT)["P"] == 5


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
