import numpy as np
import pytest
from scipy import signal

import deconv48
from deconv48.filters import Factor
from deconv48.filters.response import run_factors
from deconv48.paper.experiments import PUBLISHED_S, deconvolve, from_published_s
from support import PAPER_A, PAPER_B, small_design

RINGING = {"s_numerator": [1, 3e6, 4e13, 0], "s_denominator": [1, 5e6, 6e13, 1e19]}


@pytest.mark.parametrize(
    ("keys", "at_the_end", "later"),
    [
        ({"method": "forward"}, 0.980163, 0.999996),
        ({"method": "backward"}, 1.019510, 1.000004),
        ({"method": "bilinear"}, 0.999836, 1.000000),
        ({"method": "matched_z"}, 0.975412, 0.975412),
        ({"gain_frequency": "nyquist"}, 0.999918, 0.999918),
        ({"gain_frequency": "50 MHz"}, 0.999918, 0.999918),
        ({}, 1.000000, 1.000000),
        ({"gain_frequency": "5e6 rad/s"}, 1.000000, 1.000000),
        ({"method": "stein_exact"}, 0.975412, 0.975412),
        ({"method": "stein_linear"}, 0.980163, 0.999996),
    ],
)
def test_first_order_table(keys, at_the_end, later):
    n = np.arange(181)
    pulse = 2 * (np.exp(-np.maximum(n - 10, 0) / 20) - np.exp(-n / 20))
    assert round(pulse.max(), 6) == 0.786939
    step = deconvolve(small_design({"decay": "20 samples", **keys}), pulse)
    assert (round(step[10], 6), round(step[180], 6)) == (at_the_end, later)


@pytest.mark.parametrize(
    ("ours", "scipys"),
    [("forward", "euler"), ("backward", "backward_diff"), ("bilinear", "bilinear")],
)
def test_higher_orders_agree_with_scipy(ours, scipys):
    design = small_design(RINGING | {"method": ours})
    per_sample = 1e-8 ** np.arange(4)
    system = (RINGING["s_denominator"] * per_sample, RINGING["s_numerator"] * per_sample)
    b, a, _ = signal.cont2discrete(system, 1, scipys)
    assert design.inverse.direct.numerator == pytest.approx(b[0], abs=1e-12)
    assert design.inverse.direct.denominator == pytest.approx(a, abs=1e-12)


def test_complex_roots_get_a_second_order_section():
    sections = deconv48.quantise(small_design(RINGING)).sections
    assert [(len(s.feedforward), len(s.feedback)) for s in sections] == [(2, 1), (3, 2), (1, 0)]


def test_published_roots_and_the_true_gain():
    published, from_s = deconv48.load("paper-kintex7"), from_published_s()
    assert np.real(published.zeros) == pytest.approx(
        [0.99897663633, 0.99600292359, 0.97264012581], abs=1e-11
    )
    assert np.real(published.poles) == pytest.approx(
        [0.99997268462, 0.99659000429, 0.97526248255], abs=1e-11
    )
    assert published.inverse.direct == Factor(tuple(PAPER_B), tuple(PAPER_A))
    assert from_s.gain == pytest.approx(PAPER_B[0] * PUBLISHED_S[0][0], rel=1e-9)


def test_amplifier_and_inverse_forms_agree():
    direct = small_design({"z_numerator": PAPER_A, "z_denominator": PAPER_B})
    assert direct.inverse == deconv48.load("paper-kintex7").inverse


@pytest.mark.parametrize(
    "amplifier",
    [
        {"decay": ["5 us", "5 us"]},
        {"decay": ["5 us", "5000 ns", "500 samples"], "weights": [0.2, 0.3, 0.5]},
        {"decay": ["5 us", "1 us"], "weights": [1, 0]},
        {"s_numerator": [1, 1e6, 0], "s_denominator": [1, 1.2e6, 2e11]},
    ],
)
def test_a_higher_order_reduces_to_the_lower(amplifier):
    assert deconv48.quantise(small_design(amplifier)) == deconv48.quantise(small_design())


def test_two_decays_are_flattened():
    design = small_design({"decay": ["50 us", "2 us"], "weights": [0.97, 0.03]})
    n = np.arange(20000)
    step = deconvolve(design, 0.97 * np.exp(-n / 5000) + 0.03 * np.exp(-n / 200))
    assert np.ptp(step) < 1e-4  # of 3% without the second decay
    assert design.poles[0] == 1


def test_a_root_that_misses_one_by_rounding_is_an_integrator():
    amplifier = {
        "z_numerator": np.poly([1, 0.9731, 0.31]),
        "z_denominator": np.poly([0.99, 0.9, 0.2]),
    }
    assert small_design(amplifier).poles[0] == 1


def test_a_rise_time_gives_a_zero_without_a_pole():
    design = small_design({"s_numerator": [2e7, 0], "s_denominator": [1, 2.02e7, 4e12]})
    assert np.real(design.zeros) == pytest.approx(np.exp([-0.002, -0.2]))
    assert design.poles == (1,)


def test_float_filter_is_scipys():
    x = np.random.default_rng(0).normal(size=(3, 500))
    for b, a in (([2.0], [1.0]), ([1, -0.5], [1, -0.9]), ([1, 0.2, 0.3, 0.1], [1, -0.5, 0.3])):
        assert run_factors([Factor(b, a)], x) == pytest.approx(signal.lfilter(b, a, x), abs=1e-12)
