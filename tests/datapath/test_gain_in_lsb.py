"""``gain_position = "none"`` spends no slice on the gain, and loses nothing by it."""

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.measured import without_wraps
from deconv48.accuracy.sources import coefficient_budget
from deconv48.datapath import bounds
from deconv48.datapath.floats import run_float
from deconv48.datapath.quantisation import ideal_factors
from deconv48.datapath.storage import restore
from deconv48.kernel.float_chain import ideal_trapezoid
from deconv48.kernel.lowering import lower
from support import small_design

CODES = np.random.default_rng(0).integers(-8192, 8192, (1, 400))


def with_gain(gain, **options):
    amplifier = {"inverse": True, "zeros": [0.99, 0.5], "poles": [1, 0.6], "gain": gain}
    return small_design(amplifier, **{"gain_position": "none"} | options)


@pytest.mark.parametrize("gain", [1.002, 0.03, -37.5])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"differentiator": "modular"},
        {"roots": "plain", "coefficient_bits": 30},
        {"structure": "direct"},
        {"sections": 3},
    ],
)
def test_the_trapezoid_in_codes_has_the_gain(gain, options):
    design = with_gain(gain, **options)
    result, ideal = deconv48.simulate(design, CODES), ideal_trapezoid(design, CODES)
    datapath = result.datapath
    assert "gain" not in datapath.nodes
    assert result.trapezoid_lsb == abs(gain) * datapath.format("trapezoid").lsb
    assert bounds.never_overflows(datapath)
    assert result.trapezoid * result.trapezoid_lsb == pytest.approx(ideal, abs=abs(gain))
    unrounded = run_float(datapath, CODES, ideal_factors(design))["trapezoid"]
    assert unrounded == pytest.approx(ideal, abs=1e-6)
    assert not deconv48.describe(design).warnings


def test_the_gain_changes_no_word_and_saves_a_slice():
    small, large = (deconv48.simulate(with_gain(gain), CODES) for gain in (0.03, 37.5))
    assert small.trapezoid.tolist() == large.trapezoid.tolist()
    ranges = [bounds.word_range(result.datapath, "trapezoid").high for result in (small, large)]
    assert ranges[1] / ranges[0] == pytest.approx(37.5 / 0.03)
    last, none = (with_gain(1.002, gain_position=position) for position in ("last", "none"))
    assert deconv48.CycleModel(none).dsp_slices == deconv48.CycleModel(last).dsp_slices - 1


def test_the_kernel_keeps_its_32_bit_words():
    design = small_design(gain_position="none", sample_bits=24, output_bits="sample")
    assert lower(deconv48.quantise(design)).word_bits == 32


def test_a_manifest_stores_the_gain_only_where_it_is_used():
    datapath = deconv48.quantise(with_gain(-37.5))
    stored = datapath.to_dict()
    assert [stage.get("gain") for stage in stored["stages"]] == [None, None, None, 37.5, None]
    assert restore(stored) == datapath
    stored["stages"][3]["gain"] = 0
    with pytest.raises(ValueError, match="gain of section2"):
        restore(stored)


def test_an_array_and_a_pinned_gain_are_refused_with_the_cure():
    with pytest.raises(deconv48.InputError, match=r'gain_position: .*one LSB; give "first"'):
        deconv48.quantise(with_gain(2).with_settings({"hardware.channels": 2}))
    with pytest.raises(deconv48.InputError, match=r'nodes.gain: .*is "none", so remove'):
        deconv48.quantise(deconv48.load("tuned-kintex7", {"datapath.gain_position": "none"}))


def test_each_coefficients_error_is_as_with_a_gain_stage():
    none, last = (
        [row.trapezoid for row in coefficient_budget(with_gain(-4, gain_position=at)).each]
        for at in ("none", "last")
    )
    assert none == pytest.approx(last[:3], rel=1e-3)


def test_a_turn_of_a_modular_word_has_the_gain():
    datapath = deconv48.quantise(with_gain(3.7, differentiator="modular"))
    turn = -2 * bounds.word_range(datapath, "section2").low
    assert without_wraps(datapath, "section2", np.array([turn + 1])) == pytest.approx([1])


def test_rows_with_other_gains_are_refused_with_the_cure():
    with pytest.raises(deconv48.InputError, match='gain_position = "last"'):
        deconv48.simulate([with_gain(2), with_gain(3)], np.zeros((2, 8), int))
