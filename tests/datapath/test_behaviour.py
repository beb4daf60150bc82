import math
from dataclasses import replace

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath.stage import Coefficient
from deconv48.implementation import implement
from deconv48.signals import synthetic
from support import small_design


@pytest.mark.parametrize("roots", ["plain", "distance"])
def test_a_pole_of_one_is_an_exact_integrator(roots):
    design = small_design(roots=roots)
    assert deconv48.quantise(design).stage("section1").feedback == (Coefficient(whole=1),)
    assert deconv48.CycleModel(design).dsp_slices == 2


def test_overflow_inside_the_chain_is_named():
    quarter = {"feedforward": [{"stored": 1, "shift": 2}, {}], "feedback": [{}]}
    nodes = {"gain": {"feedforward": [{"stored": 4}]}, "section1": quarter}
    design = small_design(nodes=nodes, gain_position="first", differentiator="last", guard_bits=1)
    result = deconv48.simulate(design, [0, 100, 8191, 8191])
    assert {name: n.first_overflow for name, n in result.nodes.items() if n.overflow_count} == {
        "gain": (0, 2)
    }
    assert result.overflow_count == 2
    assert "gain (s25.10) overflowed 2 times, first at sample 2" in result.warnings


@pytest.mark.parametrize("average", [1, 3, 64, 100, 129])
@pytest.mark.parametrize("polarity", ["positive", "negative"])
def test_any_average_keeps_the_height(average, polarity):
    adc = {"signed": False, "baseline": "auto", "polarity": polarity}
    design = small_design(adc=adc, shaper={"window": 150, "average": average})
    codes = synthetic.digitise(design, 5000 * synthetic.unit_pulse(design))
    assert deconv48.simulate(design, codes).codes().max() == pytest.approx(5000, abs=0.6)


def test_auto_baseline_is_the_rounded_mean_of_the_start():
    design = small_design(adc={"baseline": "auto", "baseline_samples": 4})
    codes = [[10, 11, 11, 10, 900], [-3, -3, -3, -2, 900]]
    assert deconv48.simulate(design, codes).baseline.tolist() == [11, -3]
    assert deconv48.simulate(design, codes, baseline=[1, 2]).baseline.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (deconv48.load("paper-direct", {"datapath.coefficient_bits": 18}), "direct: unstable"),
        (
            deconv48.load("paper-kintex7", {"datapath.coefficient_bits": 14}),
            "section1: the pole at",
        ),
        (small_design({"decay": "10 ms"}, roots="plain"), "does nothing"),
        (small_design(error_feedback=False), "integrates its own rounding error"),
        (small_design(sample_bits=12), "resolve only"),
        (small_design(shaper={"window": 4, "average": 8}), "swap"),
    ],
)
def test_a_useless_datapath_is_reported(design, words):
    assert words in " ".join(deconv48.simulate(design, [0]).warnings)


def test_presets_have_nothing_to_report():
    assert {implement(name).warnings for name in deconv48.presets()} == {()}


@pytest.mark.parametrize(
    ("codes", "words"),
    [
        ([1, float("nan")], "sample 1: NaN"),
        ([1.5], "fraction"),
        ([[0, 0], [0, 8192]], "row 1, sample 1: 8192 is outside"),
        (np.array([2**64 - 1], np.uint64), "outside"),
        (["a"], "type"),
        ([1j], "type"),
        ([[1], [1, 2]], "differ in length"),
        (np.zeros((2, 2, 2)), "shape"),
        (np.ma.array([1, 2], mask=[0, 1]), "masked"),
    ],
)
def test_wrong_samples_are_refused(codes, words):
    with pytest.raises(deconv48.InputError, match=words):
        deconv48.simulate(small_design(), codes)


def test_a_refused_chunk_leaves_the_stream_whole():
    stream = deconv48.Stream(small_design())
    first = stream.feed([5, 6]).trapezoid.tolist()
    with pytest.raises(deconv48.InputError, match="sample 3"):
        stream.feed([7, 99999])
    assert first + stream.feed([7]).trapezoid.tolist() == deconv48.Reference(small_design()).run(
        [5, 6, 7]
    )


@pytest.mark.parametrize("shape", [(0,), (0, 5), (3, 0)])
def test_nothing_in_nothing_out(shape):
    assert deconv48.simulate(small_design(), np.zeros(shape, int)).trapezoid.shape == shape


def test_the_environment_forces_a_path(monkeypatch):
    monkeypatch.setenv("DECONV48_KERNEL", "neon")
    with pytest.raises(deconv48.InputError, match="no kernel path 'neon'"):
        deconv48.simulate(small_design(), [0])


@pytest.mark.parametrize("decay", [10**4, 30000, 10**5, 10**6])
def test_long_decays_keep_their_precision(decay):
    design = small_design(
        {"decay": f"{decay} samples"}, {"bits": 16, "signed": False, "baseline": "auto"}
    )
    zero = -deconv48.quantise(design).stage("section1").feedforward[1].value
    assert -1 / math.log(zero) == pytest.approx(decay, rel=1e-3)
    assert deconv48.CycleModel(design).dsp_slices <= 2


@pytest.mark.parametrize("device", ["kintex7", "spartan6"])
def test_a_design_that_names_only_its_device_survives_a_stream(device):
    paper = deconv48.load("paper-kintex7")
    stream = BudgetSignals.stream(paper, 50_000)
    first = min(
        n.first_overflow[1]
        for n in deconv48.simulate(paper, stream.codes).nodes.values()
        if n.first_overflow
    )
    assert 0.5e-3 < first * paper.sample_period < 1.2e-3
    score = stream.score(deconv48.quantise(paper.with_settings({"datapath": {"device": device}})))
    assert score.overflow_count == 0
    assert score.error < 1


def test_a_modular_integrator_wraps_harmlessly():
    design = small_design(differentiator="modular")
    stream = BudgetSignals.stream(design, 200_000, length=100_000)
    result = deconv48.simulate(design, stream.codes)
    assert result.nodes["section1"].harmless_wraps > 0
    assert result.overflow_count == 0
    assert stream.score(result.datapath).error < 0.05


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (small_design(differentiator="modular", guard_bits=1), "raise datapath.guard_bits"),
        (
            deconv48.load("paper-kintex7", {"datapath.differentiator": "modular"}),
            "exact integrator",
        ),
        (small_design(nodes={"section2": {"bits": 20}}), "did you mean 'section1'"),
        (
            small_design({"decay": "12 samples"}, differentiator="modular", guard_bits=2),
            "guard_bits",
        ),
        (
            small_design(
                nodes={"section1": {"feedforward": [{"stored": 16}, {"stored": 1, "shift": 60}]}}
            ),
            "lower a shift",
        ),
        (small_design(section_order=[2]), r"should list \[1\]"),
    ],
)
def test_an_impossible_datapath_is_refused(design, words):
    with pytest.raises(deconv48.InputError, match=words):
        deconv48.quantise(design)


def test_sections_can_be_ordered_and_paired():
    settings = {"datapath.section_order": [3, 1, 2], "datapath.zero_order": [1, 2, 3]}
    sections = deconv48.quantise(deconv48.load("paper-kintex7", settings)).sections[:3]
    roots = [(-s.feedforward[1].stored, s.feedback[0].stored) for s in sections]
    assert roots == [(130938, 127830), (130548, 131068), (127486, 130625)]


def test_rows_cannot_differ_in_what_counts_as_overflow():
    modular = deconv48.quantise(small_design(differentiator="modular"))
    with pytest.raises(deconv48.InputError, match="their stages"):
        deconv48.simulate([modular, replace(modular, modular_integrator=None)], [[0], [0]])
