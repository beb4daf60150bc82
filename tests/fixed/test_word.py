import math
from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp

import deconv48
from deconv48.datapath.graph import Datapath, adc_node
from deconv48.datapath.stages import Input
from deconv48.design import Adc
from deconv48.fixed import Format, Word, round_off
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS

HALF = Fraction(1, 2)
BY_DEFINITION = {
    "floor": math.floor,
    "toward_zero": math.trunc,
    "half_up": lambda x: math.floor(x + HALF),
    "half_away": lambda x: math.floor(abs(x) + HALF) * (-1 if x < 0 else 1),
    "half_even": round,
}


def by_definition(value, drop, bits, rounding, overflow):
    rounded, words = (
        BY_DEFINITION[rounding](value / Fraction(2) ** drop),
        range(-(2**bits) // 2, 2**bits // 2),
    )
    if overflow == "saturate":
        return min(words, key=lambda word: abs(word - rounded))
    return next(word for word in words if (word - rounded) % 2**bits == 0)


@pytest.mark.parametrize("overflow", OVERFLOWS)
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_every_value_of_every_small_format(rounding, overflow):
    values = np.arange(-128, 128)
    for bits in range(1, 7):
        for drop in range(-2, 10):
            word = Word(Format(bits, -drop), rounding, overflow)
            expected = [by_definition(v, drop, bits, rounding, overflow) for v in values.tolist()]
            assert [word.fit(value, drop) for value in values.tolist()] == expected
            datapath = Datapath(Adc(8), "kintex7", (Input("input", word, adc_node(Adc(8))),))
            for kernel in deconv48.kernel_paths():
                for codes in (values, values.reshape(8, -1)):
                    result = deconv48.simulate(datapath, codes, taps="input", kernel=kernel)
                    assert result.traces["input"].ravel().tolist() == expected
            clocked = deconv48.CycleModel(datapath).run(values, taps="input")
            assert clocked["input"].tolist() == expected


def test_wraps_just_past_the_limit():
    assert [Format(18).wrap(v) for v in (131071, 131072, -131073)] == [131071, -131072, 131071]


def test_ties_of_negatives():
    assert [round_off(value, 2, "half_even") for value in (-13, -10, -6)] == [-3, -2, -2]


def test_unknown_rule_is_refused():
    with pytest.raises(deconv48.InputError, match="toward_zero"):
        Word(Format(8), "trunc")


def test_fxp_goes_in_and_comes_out():
    design = deconv48.load("paper-kintex7", {"datapath.sample_bits": 48})
    codes = [-8192, 8191, 3]
    result = deconv48.simulate(design, Fxp(codes, signed=True, n_word=20, n_frac=4))
    assert result.trapezoid.tolist() == deconv48.Reference(design).run(codes)
    fxp = result.to_fxp()
    assert (fxp.n_word, fxp.n_frac, fxp.val.tolist()) == (49, 33, result.trapezoid.tolist())
    with pytest.raises(deconv48.InputError, match="fractions"):
        deconv48.simulate(design, Fxp([0.5], signed=True, n_word=20, n_frac=4))
