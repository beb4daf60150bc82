"""Second-order sections, and zeros and poles, go in and come back as SciPy means them."""

import json
import pickle
import tomllib

import numpy as np
import pytest
from hypothesis import given
from scipy import signal

import deconv48
from deconv48 import Design, InputError
from deconv48.datapath.faults import is_usable
from deconv48.datapath.floats import run_float
from deconv48.datapath.quantised_filter import quantised_filter
from support import PAPER_A, PAPER_B, any_design, examples, small_design

NOISE = np.random.default_rng(0).normal(size=300)
SLOW = np.array([100000, 20000, 5000, 2000])
FILTERS = {
    "complex": ([0.9 + 0.2j, 0.9 - 0.2j, 0.5], [0.7 - 0.1j, 0.3, 0.7 + 0.1j], 2.5),
    "fewer zeros": ([0.5], [0.9, -0.4, 0.2], -0.7),
    "no poles": ([0.5, -0.5], [], 1),
    "at the origin": ([0.99, 0, 0], [1, 0.3, 0], 1.01),
    "butterworth": ([0.1] * 4, signal.butter(4, 0.1, output="zpk")[1], 0.5),
}


def assert_round_trip(design):
    assert Design(tomllib.loads(design.to_toml())) == design
    assert Design(json.loads(json.dumps(design.to_dict()))) == design
    assert pickle.loads(pickle.dumps(design)) == design


@pytest.mark.parametrize("inverse", [True, False])
@pytest.mark.parametrize("name", FILTERS)
def test_both_forms_are_read_as_scipy_reads_them(name, inverse):
    zeros, poles, gain = FILTERS[name]
    expected = signal.sosfilt(signal.zpk2sos(zeros, poles, gain), NOISE)
    if not inverse:
        zeros, poles, gain = poles, zeros, 1 / gain
    sos = signal.zpk2sos(zeros, poles, gain)
    roots = {"zeros": np.array(zeros), "poles": np.array(poles), "gain": np.float64(gain)}
    for table in (roots, {"sos": sos}, {"sos": sos * -3}):
        design = small_design(table | {"inverse": inverse})
        assert signal.sosfilt(design.sos, NOISE) == pytest.approx(expected, abs=1e-9)
        again = signal.zpk2sos(design.zeros, design.poles, design.gain)
        assert signal.sosfilt(again, NOISE) == pytest.approx(expected, abs=1e-9)
        assert not design.warnings
        assert_round_trip(design)


def test_a_complex_root_has_several_spellings():
    spellings = (
        [[0.5, 0.25], [0.5, -0.25]],
        ["0.5 + 0.25i", "(0.5-0.25j)"],
        (0.5 + 0.25j, np.complex64(0.5 - 0.25j)),
    )
    first, *others = (small_design({"zeros": 1, "poles": p, "gain": 1}) for p in spellings)
    assert others == [first, first]
    assert (first.zeros, first.poles) == ((0.5 + 0.25j, 0.5 - 0.25j), (1,))


def test_a_form_replaces_another_also_in_a_channel():
    zeros, poles, gain = signal.tf2zpk([1, -1.5, 0.5], [1, -1.2, 0.4])
    roots = {"zeros": zeros + 2e-16, "poles": poles, "gain": gain}
    design = small_design().with_settings({"channels.2.amplifier": roots})
    assert design.for_channel(2).poles == (1, pytest.approx(0.5))
    assert_round_trip(design)
    assert small_design().with_settings({"amplifier.sos": [1, -1, 0, 1, -0.9, 0]}).zeros == (0.9,)


ROOTS = {"zeros": [1], "poles": [0.9], "gain": 1}


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (ROOTS | {"poles": ["0.5+0.1j"]}, r'amplifier.poles: .* no conjugate.*add "0.5-0.1j"'),
        (ROOTS | {"poles": [[0.5, 0.1, 0]]}, "amplifier.poles: .* is no root"),
        (ROOTS | {"zeros": ["fast"]}, "amplifier.zeros: 'fast' is no root"),
        (ROOTS | {"zeros": [float("nan")]}, "amplifier.zeros: nan is no root"),
        (ROOTS | {"zeros": [0], "poles": [-5848]}, "amplifier.poles: .*grow.*s_numerator"),
        (ROOTS | {"zeros": [-1]}, "amplifier.zeros: the inverse filter is unstable"),
        (ROOTS | {"poles": [1.01], "inverse": True}, "amplifier.poles: .* is unstable"),
        (ROOTS | {"zeros": [0.9]}, "amplifier.zeros: .* order 0"),
        (ROOTS | {"poles": [k / 10 for k in range(1, 10)]}, "order 9"),
        (ROOTS | {"gain": 0}, "amplifier.gain: must have a size"),
        ({"zeros": [1], "poles": [0.9]}, "amplifier.gain: is missing"),
        (ROOTS | {"sos": [1, -1, 0, 1, -0.9, 0]}, "exactly one of"),
        ({"sos": [1, -1, 0, 1, -0.9, 0], "gain": 2}, "amplifier.gain: .*multiply the first row"),
        ({"sos": [[1, -1, 1, -0.9]]}, "amplifier.sos: row 1 should be the six numbers"),
        ({"sos": [[1, 0, 0, 1, 0.5, 0], [0, 1, 0, 1, 0.5, 0]]}, "row 2 has b0 = 0"),
        ({"sos": [[1, 0.5, 0, 0, 0, 0]]}, "row 1 has a = 0, 0, 0"),
        ({"sos": signal.butter(2, 0.1, output="sos")}, "amplifier.sos: .* is unstable"),
        ({"sos": []}, "amplifier.sos"),
    ],
)
def test_a_wrong_filter_is_refused_by_its_key(table, words):
    with pytest.raises(InputError, match=words):
        small_design(table)


def test_an_inverse_with_roots_in_s_gets_a_warning():
    (warning,) = small_design(ROOTS | {"zeros": [-5848], "inverse": True}).warnings
    assert "these are roots in z" in warning


def test_slow_time_constants_survive_in_every_form_but_polynomials_in_z():
    given = small_design({"decay": [f"{n} samples" for n in SLOW], "weights": [1, 2, 6, 1]})
    zeros, poles = given.zeros, given.poles
    in_s = [np.poly(side).real for side in (given.amplifier.zeros, given.amplifier.poles)]
    for table in (
        {"inverse": True, "zeros": zeros, "poles": poles, "gain": given.gain},
        {"inverse": True, "sos": given.sos},
        {"inverse": True, "sos": signal.zpk2sos(zeros, poles, given.gain)},
        {"s_numerator": in_s[0], "s_denominator": in_s[1]},
    ):
        design = small_design(table)
        assert -1 / np.log(np.abs(design.zeros)) == pytest.approx(SLOW, rel=1e-5)
        assert not design.warnings
    lossy = {"inverse": True, "z_numerator": np.poly(zeros), "z_denominator": np.poly(poles)}
    warning = deconv48.describe(small_design(lossy)).warnings[0]
    assert all(form in warning for form in ("z_numerator:", "decay", "zeros, poles", "sos"))


def test_polynomials_that_keep_their_time_constants_get_no_warning():
    assert not any(deconv48.load(name).warnings for name in deconv48.presets())
    for roots in ([0.99] * 3, [0.9999, 0.999], [0.999912], [1, 0.9731, 0.31]):
        assert not small_design({"z_numerator": [1], "z_denominator": np.poly(roots)}).warnings


def test_coefficients_cut_short_in_print_get_the_warning():
    b, a = (np.round(side, 8) for side in (PAPER_B, PAPER_A))
    design = small_design({"inverse": True, "z_numerator": b, "z_denominator": a})
    assert "rounding in the last digit" in design.warnings[0]


def test_a_row_with_two_very_slow_roots_gets_the_warning():
    row = [1, 0, 0, *np.poly(np.exp([-1 / 3e6, -1 / 4e6]))]
    assert small_design({"sos": row}).warnings[0].startswith("amplifier.sos, a of row 1:")


@examples(0.5)
@given(any_design())
def test_the_quantised_sections_reproduce_the_datapath(design):
    datapath = deconv48.quantise(design)
    forms = quantised_filter(datapath)
    if not all(map(is_usable, datapath.deconvolution)):
        assert max(map(abs, forms.poles)) > 1 - 1e-12
        return
    window, average = np.zeros(design.window + 1), np.ones(design.average) / design.average
    window[[0, -1]] = design.polarity, -design.polarity
    shaped = signal.lfilter(np.convolve(window, average), 1, NOISE)
    expected = run_float(datapath, NOISE)[datapath.output]
    close = pytest.approx(expected, abs=1e-6 * max(1, np.abs(expected).max()))
    assert signal.sosfilt(datapath.sos, shaped) == close
    if all(factor.numerator[0] for factor in forms.factors):
        again = signal.zpk2sos(datapath.zeros, datapath.poles, datapath.gain)
        assert signal.sosfilt(again, shaped) == close


def test_show_gives_both_filters_and_stays_a_design_file(cli):
    described = deconv48.describe("paper-kintex7")
    assert described.quantised.sos[-1].tolist() == [65676 / 2**16, 0, 0, 1, 0, 0]
    text = cli("show", "paper-kintex7").out
    assert Design(tomllib.loads(text)) == described.design
    quantised = tomllib.loads(text.rpartition("have it:")[2].replace("#", ""))
    shown = json.loads(cli("show", "paper-kintex7", "--json").out)
    assert shown["ideal"]["sos"] == described.design.sos.tolist()
    assert shown["quantised"]["sos"] == quantised["sos"] == described.quantised.sos.tolist()
    for keys in (shown["quantised"], quantised):
        del keys["sos"]
        assert small_design(keys | {"inverse": True}).zeros == described.quantised.zeros
