import json

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.roots import quiet_behaviour
from deconv48.accuracy.rounding import rounding_budget
from deconv48.accuracy.sources import discretisation_error
from deconv48.accuracy.word_lengths import measured_heights
from deconv48.datapath.reference import StageModel
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import slow, small_design


@pytest.fixture(scope="module")
def figures(built):
    return json.loads((built / "budget.json").read_text())


@pytest.mark.parametrize(
    ("preset", "bias", "rms"), [("paper-kintex7", -21.0, 0.0045), ("paper-spartan6", -2684, 0.58)]
)
def test_prediction_meets_measurement(preset, bias, rms):
    total = rounding_budget(deconv48.load(preset)).total
    step, trapezoid = total.step, total.trapezoid
    assert (step.predicted_bias, trapezoid.predicted_rms) == pytest.approx((bias, rms), rel=0.01)
    assert step.predicted_bias == pytest.approx(step.measured_bias, rel=0.1)
    assert 0.5 < trapezoid.predicted_rms / trapezoid.measured_rms < 2
    assert trapezoid.measured_max < trapezoid.bound


def test_the_shares_of_the_nodes_add_up_to_the_whole_error():
    from deconv48.accuracy.measured import measure

    design = deconv48.load("paper-spartan6")
    whole = measure(design, synthetic.digitise(design, 20 * PortableRandom(0).normal(5000)))
    summed = rounding_budget(design, 5000).total.trapezoid.measured_max
    assert summed == pytest.approx(np.abs(whole.rounding_error("trapezoid")).max(), rel=1e-9)


def test_the_papers_budget(figures):
    assert (figures["dsp_slices"], figures["latency_cycles"], figures["passed"]) == (7, 10, True)
    assert {name: (v["passed"], v["channels"]) for name, v in figures["verdicts"].items()} == {
        "kintex7": (True, 120),
        "spartan6": (False, 8),
        "ultrascale": (True, 274),
    }
    assert "section1 A1 weighs most" in figures["summary"][1]
    assert figures["rounding"]["nodes"][0]["step"]["white_noise_holds"] is False
    source = figures["sources"][0]["trapezoid"]
    assert source["mV"] == pytest.approx(source["codes"] * 2300 / 16384)
    assert figures["overflow_onset"]["settled_offset"] == pytest.approx(16384 / 43.5, rel=0.01)
    slow_pole = next(row for row in figures["roots"] if row["kind"] == "pole")
    assert slow_pole["time_constant_error"] == pytest.approx(3.58 / 4 - 1, abs=1e-3)


def test_a_wider_multiplier_does_not_seem_to_spoil_a_design():
    design = deconv48.load("tuned-kintex7")
    *_, spartan, ultrascale = (budget := deconv48.budget(design)).summary
    assert ("own words" in spartan, "own words do better" in ultrascale) == (False, True)
    moved = deconv48.budget(design.with_settings({"datapath.device": "ultrascale"}))
    assert (moved.verdict.error, moved.dsp_slices) == (budget.verdict.error, budget.dsp_slices)


def test_error_is_not_monotonic_in_word_length(figures):
    direct = figures["word_lengths"]["scans"][-1]
    assert (direct["structure"], direct["first_passing"], direct["all_pass_from"]) == (
        "direct",
        33,
        35,
    )


def test_what_the_physicist_sees(figures):
    physics = figures["physics"]
    assert physics["gain_error"] == pytest.approx(-1.75e-4, rel=0.05)
    assert physics["fwhm_added"] < physics["fwhm_float"] / 20
    quick, *_, too_slow = physics["ballistic_deficit"]
    assert abs(quick["trapezoid"]) < 1e-3 < 0.02 < quick["amplifier"]
    assert too_slow["trapezoid"] > 0.1
    assert [row["overflow_after"] is None for row in physics["baseline_shift"]] == [
        True,
        True,
        False,
        False,
    ]


def test_a_dead_band_is_reported():
    amplifier = {"inverse": True, "z_numerator": [1], "z_denominator": [1, -127 / 128]}
    design = small_design(amplifier, error_feedback=False)
    figures = deconv48.budget(design)
    assert figures.quiet[0].dead_band == (-127, 0)
    assert "can stick 127 units" in " ".join(figures.summary)
    model = StageModel(deconv48.quantise(design).stage("section1"))
    model.outputs[0] = -1000  # floor mirrors y -= y >> 7
    assert [model.advance({"difference": 0}) for _ in range(1000)][-1] == -127
    assert quiet_behaviour(deconv48.quantise(small_design(amplifier)))[0].dead_band == (0, 0)


def test_a_limit_cycle_is_found():
    amplifier = {"inverse": True, "z_numerator": [1], "z_denominator": [1, 0.875]}
    design = small_design(amplifier, error_feedback=False, rounding="half_away")
    (row,) = quiet_behaviour(deconv48.quantise(design))
    assert (row.limit_cycle.amplitude, row.limit_cycle.period) == (4, 2)
    assert row.bound >= 4


def test_discretisation_error_is_the_first_order_tables():
    design = small_design({"decay": "20 samples", "method": "forward"}, differentiator="last")
    design = design.with_settings({"budget.rise": 10, "budget.heights": [1000]})
    assert discretisation_error(design).step == pytest.approx(1000 - 980.163, abs=1e-3)


@slow
@pytest.mark.parametrize(
    "design",
    [
        deconv48.load("paper-direct", {"datapath.coefficient_bits": 18}),
        small_design(
            differentiator="modular", adc={"baseline": "auto", "energy_per_code": "0.3 keV"}
        ),
        small_design(
            error_feedback=False,
            adc={"bits": 4, "polarity": "negative"},
            shaper={"window": 1, "average": 1},
        ),
    ],
)
def test_odd_designs_get_a_budget_and_a_page(design):
    budget = deconv48.budget(design)
    assert json.loads(budget.to_json())["summary"][0].startswith("On Kintex-7")
    assert "nan" not in budget.to_html().split('<section id="verdict"')[1].split("<img")[0]


def test_budget_gates_on_the_tolerance(cli):
    result = cli("budget", "paper-spartan6")
    assert (result.status, "not good enough" in result.out) == (1, True)
    result = cli("budget", "paper-kintex7", "--json", "--set", "budget.count_rate=50000")
    assert (result.status, "overflow" in result.json["verdicts"]["kintex7"]["failures"]) == (
        1,
        True,
    )


def test_long_records_are_made_and_scored_in_pieces(monkeypatch):
    design = deconv48.load("paper-spartan6", {"budget.heights": list(range(400, 6401, 400))})
    datapath, whole = deconv48.quantise(design), BudgetSignals.pulses(design, repeats=3)
    expected = whole.score(datapath)
    monkeypatch.setattr("deconv48.accuracy.budget_signals._MOST_SCORED_AT_ONCE", 5000)
    monkeypatch.setattr("deconv48.signals.synthetic._BATCH_SAMPLES", 1)
    errors, overflows = BudgetSignals.pulses(design, repeats=3).score(datapath)
    assert (errors.tolist(), overflows) == (expected.errors.tolist(), expected.overflow_count)
    assert (BudgetSignals.pulses(design, repeats=3, length=300).codes == whole.codes[:, :300]).all()
    assert len(measured_heights(design)) == 16
    assert measured_heights(design.with_settings({"budget.horizon": 1 << 20})) == (6400,)
