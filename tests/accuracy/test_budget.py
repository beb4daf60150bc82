import html
import json
import re

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.measured import measure, measured_heights
from deconv48.accuracy.roots import quiet_behaviour
from deconv48.accuracy.rounding import rounding_budget
from deconv48.accuracy.sources import discretisation_error
from deconv48.accuracy.verdict import Requirements
from deconv48.accuracy.word_lengths import unpinned
from deconv48.datapath.reference import StageModel
from deconv48.search.other_devices import on_other_devices
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import slow, small_design

COUNTING = deconv48.Design(
    {
        "adc": {"sample_rate": "100 MHz", "bits": 14, "energy_per_code": "0.4 keV"},
        "amplifier": {"decay": "50 us"},
        "shaper": {"window": 500, "average": 400},
        "budget": {"tolerance": 0.25, "count_rate": 30000},
    }
)


@pytest.fixture(scope="module")
def figures(built):
    return json.loads((built / "budget.json").read_text())


@pytest.mark.parametrize(
    ("preset", "bias", "rms"), [("paper-kintex7", -21.0, 0.0045), ("paper-spartan6", -2684, 0.58)]
)
def test_prediction_meets_measurement(preset, bias, rms):
    total = rounding_budget(deconv48.load(preset), 1 << 21).total
    step, trapezoid = total.step, total.trapezoid
    assert (step.predicted_bias, trapezoid.predicted_rms) == pytest.approx((bias, rms), rel=0.01)
    assert step.predicted_bias == pytest.approx(step.measured_bias, rel=0.1)
    assert 0.5 < trapezoid.predicted_rms / trapezoid.measured_rms < 2
    assert trapezoid.measured_max < trapezoid.bound


def test_the_shares_of_the_nodes_add_up_to_the_whole_error():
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


def test_the_tuned_preset_has_one_error_whatever_the_horizon(tuned):
    stated = deconv48.load("tuned-kintex7", {"budget.horizon": 20000})
    verdict = Requirements(stated).verdict(deconv48.quantise(stated))
    assert (tuned.verdict.error, verdict.error) == pytest.approx((0.0137, 0.0137), rel=0.05)
    assert (tuned.passed, verdict.passed) == (True, True)


def test_the_tuned_preset_is_good_enough_on_ultrascale_and_back(tuned):
    there = tuned.verdicts["ultrascale"]
    assert (there.passed, there.words, there.error) == (True, "own", tuned.verdict.error)
    moved = tuned.design.with_settings(there.settings)
    assert Requirements(moved).verdict_with(on_other_devices(moved)["kintex7"]).passed
    assert "On UltraScale the datapath is good enough" in tuned.summary[-1]
    assert "--set datapath.device=ultrascale" in tuned.summary[-1]


def test_each_devices_settings_give_its_verdict(tuned):
    page = tuned.to_html()
    for name, stated in tuned.verdicts.items():
        design = tuned.design.with_settings(stated.settings)
        verdict = Requirements(design).verdict(deconv48.quantise(design))
        assert (verdict.device, verdict.passed, verdict.error) == (
            name,
            stated.passed,
            stated.error,
        )
        assert stated.flags in html.unescape(page)


def test_no_table_of_the_tuned_preset_contradicts_its_verdict(tuned):
    page, stored = tuned.to_html(), json.loads(tuned.to_json())
    assert not re.search(r'class="[^"]*\b(bad|misses)\b', page.split("Each device")[0])
    assert (stored["word_lengths"]["scans"], "Other word lengths" in page) == ([], False)
    assert tuned.word_lengths.neighbours[-1].state == "passes"
    assert (tuned.words.own.error, tuned.words.own.failure) == (tuned.verdict.error, None)
    bounds = [
        next(row for row in tuned.sources if row.source == "all rounding").trapezoid["codes"],
        tuned.rounding.total.trapezoid.bound,
        sum(word.rounding_bound for word in tuned.words.nodes),
    ]
    assert bounds == pytest.approx([tuned.rounding_bound] * 3, rel=0.05)
    assert "0.0142" not in page.split("<details>")[0]
    # The coefficients' error goes on growing long after the simulated record.
    assert tuned.coefficients.together.trapezoid == pytest.approx(tuned.verdict.error, rel=0.1)


def test_scans_judge_as_the_verdict_does():
    design = COUNTING.with_settings({"datapath.sample_bits": 16})
    budget = deconv48.budget(design)
    samples, coefficients = budget.word_lengths.own_scans
    assert (budget.passed, samples.states[samples.bits.index(16)] == "passes") == (False, False)
    assert f"all pass from {samples.all_pass_from}" in " ".join(budget.summary)
    assert coefficients.states[coefficients.bits.index(18)] != "passes"
    for bits in (samples.all_pass_from - 1, samples.all_pass_from):
        other = design.with_settings({"datapath.sample_bits": bits})
        verdict = Requirements(other).verdict(deconv48.quantise(other))
        assert verdict.passed == (bits == samples.all_pass_from)


@slow
def test_the_direct_form_and_the_grid_are_scanned_on_first_use():
    lengths = deconv48.budget("paper-kintex7").word_lengths
    direct = lengths.scans[-1]
    assert (direct.structure, direct.varied) == ("direct", "coefficient_bits")
    assert (direct.first_passing, direct.all_pass_from) == (35, 35)
    lucky = unpinned(lengths.design, structure="direct", sample_bits=48, coefficient_bits=33)
    assert not Requirements(lucky).verdict(deconv48.quantise(lucky)).passed
    assert [len(points) for points in lengths.grid.values()] == [100, 100]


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
