"""Jordanov and Stein designs through the budget and every other command."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import find

import deconv48
from deconv48 import strategies
from deconv48.accuracy.rounding import rounding_budget
from deconv48.accuracy.structures import compare_structures
from deconv48.signals import synthetic
from deconv48.studies.tolerances import detuned
from support import slow, small_design

SHAPER = {"window": 128, "average": 64}
each_structure = pytest.mark.parametrize("structure", ["jordanov", "stein"])


def warnings_of(design):
    return "\n".join(deconv48.describe(design).warnings)


def test_the_budget_gives_the_widths_and_the_cost_of_a_whole_k():
    design = small_design(shaper=SHAPER, structure="jordanov", nodes={"p": {"bits": 20}})
    budget = deconv48.budget(design)
    found = budget.structures
    widths = {row.node: (row.bits, row.for_any_input) for row in found.widths["jordanov"]}
    # p sums N differences of 15 bits, and the trapezoid is about K + 1 times that.
    assert (widths["p"], widths["trapezoid"]) == ((20, 21), (31, 31))
    assert [row.verdict for row in budget.ranges if row.node == "p"] == ["overflows"]
    assert [(p.structure, p.is_own) for p in found.points] == [
        ("jordanov", True),
        ("cascade", False),
        ("stein", False),
    ]
    # The step droops by K's relative error times the share of the pulse that has decayed.
    whole, *finer = found.by_fraction_bits
    expected = 7000 * (500 - found.ideal_multiplier) / 501 * (1 - np.exp(-128 / 500))
    assert whole.error == pytest.approx(expected, rel=0.1)
    assert all(point.error < whole.error / 100 for point in finer)
    assert budget.coefficients.each[0].trapezoid == pytest.approx(whole.error, rel=0.01)
    (short,) = (row for row in budget.word_table.nodes if row.finding == "May overflow")
    assert (short.word, "needs 1 bit more" in short.reason) == ("p", True)
    assert "What does a whole-number K cost?" in budget.to_html()


@each_structure
def test_the_width_for_one_pulse_is_the_least_that_holds_it(structure):
    design = small_design(shaper=SHAPER, structure=structure)
    codes = synthetic.digitise(design, 7000 * synthetic.unit_pulse(design))
    for row in compare_structures(design).widths[structure]:
        for less in (0, 1):
            key = f"datapath.nodes.{row.node}.bits"
            result = deconv48.simulate(
                design.with_settings({key: row.for_highest_pulse - less}), codes
            )
            assert (result.nodes[row.node].overflow_count > 0) == less


def test_several_decays_have_no_comparison():
    assert compare_structures(deconv48.load("paper-kintex7")) is None


@pytest.mark.parametrize(
    ("structure", "node"), [("jordanov", "trapezoid"), ("stein", "moving_sum"), ("stein", "mwd")]
)
def test_rounding_is_measured_as_predicted(structure, node):
    design = small_design(structure=structure, nodes={node: {"fraction_bits": -2}})
    error = {row.node: row for row in rounding_budget(design, 1 << 15).nodes}[node].trapezoid
    assert error.measured_bias == pytest.approx(error.predicted_bias, rel=0.1)
    assert 0 < error.measured_max <= error.bound


@pytest.mark.parametrize(
    ("options", "warning"),
    [
        ({"structure": "jordanov", "nodes": {"r": {"fraction_bits": -1}}}, "error of r without"),
        ({"structure": "jordanov", "multiplier": 50}, "correct datapath.multiplier"),
        ({"structure": "stein", "multiplier_fraction_bits": 6}, "raise datapath.multiplier_fr"),
        ({"structure": "jordanov", "guard_bits": 3}, "guard_bits has no effect"),
        ({"multiplier_fraction_bits": 3}, "multiplier_fraction_bits has no effect"),
    ],
)
def test_doubtful_options_are_warned_of(options, warning):
    assert warning in warnings_of(small_design(**options))


@each_structure
def test_defaults_and_a_cut_output_are_not_warned_of(structure):
    design = small_design(structure=structure, nodes={"trapezoid": {"fraction_bits": -2}})
    assert warnings_of(deconv48.Design(design.to_dict())) == ""


def test_a_pinned_k_does_not_follow_the_amplifier_in_silence():
    design = small_design(structure="jordanov", multiplier=500)
    assert "pins K" in warnings_of(design.with_settings({"amplifier.decay": "510 samples"}))


@each_structure
def test_k_is_kept_or_released_when_the_amplifier_drifts(structure):
    design = small_design(structure=structure)
    kept = detuned(design, [1.1], keep_coefficients=True)
    assert deconv48.quantise(kept).coefficients == deconv48.quantise(design).coefficients
    assert deconv48.quantise(detuned(kept, [1.0])).multiplier != kept.tables.datapath.multiplier


@each_structure
def test_heights_are_in_codes(structure):
    pulse = np.r_[np.zeros(300), 1000 * np.exp(-np.arange(600) / 500)].round()
    design = small_design(shaper=SHAPER, structure=structure)
    heights = deconv48.pulse_heights(design, pulse, threshold=50)["height"]
    assert heights == pytest.approx([1000 * design.gain], abs=0.5)


def test_an_overflow_names_the_node_to_widen():
    design = small_design(structure="jordanov", nodes={"p": {"bits": 10}})
    found = deconv48.pulse_heights(design, np.r_[np.zeros(300), np.full(300, 999)], threshold=50)
    assert "raise datapath.nodes.p.bits" in " ".join(found.warnings)


def test_rows_with_different_scales_are_refused():
    designs = [small_design({"decay": f"{d} samples"}, structure="jordanov") for d in (500, 501)]
    with pytest.raises(deconv48.InputError, match="run them apart"):
        deconv48.simulate(designs, np.zeros((2, 10), int))


@pytest.mark.parametrize("structure", ["jordanov", pytest.param("stein", marks=slow)])
def test_optimize_keeps_the_structure(structure, cli):
    Path("in.toml").write_text(small_design(shaper=SHAPER, structure=structure).to_toml())
    done = cli("optimize", "in.toml", "--max-error", 0.1, "-o", "out.toml")
    assert done.status == 0
    assert f"All keep the structure {structure}" in done.out
    best = deconv48.load("out.toml")
    assert best.tables.datapath.structure == structure
    assert best.tables.datapath.multiplier_fraction_bits > 0
    pulse = synthetic.digitise(best, 7000 * synthetic.unit_pulse(best))
    assert deconv48.trapezoid_error(best, pulse) <= 0.1


@each_structure
def test_the_public_strategy_draws_it(structure):
    drawn = strategies.designs(small_design())
    design = find(drawn, lambda design: design.tables.datapath.structure == structure)
    assert deconv48.quantise(design).pole_zero.form == structure


def test_a_sweep_sets_the_structures_side_by_side(cli):
    Path("base.toml").write_text(small_design(shaper=SHAPER, guard_bits=3).to_toml())
    Path("study.toml").write_text(
        'base = "base.toml"\n[grid]\n"datapath.structure" = ["cascade", "jordanov", "stein"]\n'
    )
    assert cli("sweep", "study.toml", "-o", "out").status == 0
    rows = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert [row["status"] for row in rows] == ["ok"] * 3
    assert ["guard_bits has no effect" in row["message"] for row in rows] == [False, True, True]
    assert [float(row["max_error"]) > 1 for row in rows] == [False, True, False]


@slow
def test_a_build_passes_its_own_check(tmp_path):
    nodes = {"trapezoid": {"bits": 14, "fraction_bits": -3, "rounding": "half_even"}}
    deconv48.build(small_design(structure="jordanov", nodes=nodes), tmp_path / "build")
    assert deconv48.check(tmp_path / "build").passed
    manifest = json.loads((tmp_path / "build/vectors/ties/manifest.json").read_text())
    assert manifest["exercises"]["trapezoid"]["ties"] >= 4
