from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath.bounds import never_overflows
from deconv48.kernel.lowering import lower
from deconv48.search.coefficients import _closest_points
from support import GERMANIUM, slow, small_design

PAPER = deconv48.load("paper-kintex7")


def errors_by_height(design):
    heights = np.geomspace(392, 7000, 12).tolist()
    yardstick = BudgetSignals.pulses(PAPER, heights, seed=99)
    return yardstick.score(deconv48.quantise(design)).errors.reshape(12, -1).max(axis=1)


@pytest.mark.parametrize(
    ("preset", "share", "on_the_stream"), [("tuned-kintex7", 0.01, 1), ("tuned-spartan6", 0.5, 4)]
)
def test_the_tuned_presets_beat_the_paper(preset, share, on_the_stream):
    design = deconv48.load(preset)
    datapath = deconv48.quantise(design)
    assert np.all(errors_by_height(design) < share * errors_by_height(PAPER))
    assert deconv48.CycleModel(design).dsp_slices <= 7
    assert never_overflows(datapath)
    assert BudgetSignals.stream(PAPER, 50_000, seed=99).score(datapath).error < on_the_stream
    program = lower(datapath)
    assert program.word_bits == 32
    assert all(stage.narrow for stage in program.stages if stage.kind == "section")


@slow
def test_the_file_meets_the_tolerance_and_is_the_same_each_time(cli):
    command = ("optimize", "paper-spartan6", "--max-error", 1, "-o", "new.toml", "--json")
    found = cli(*command).json
    first = Path("new.toml").read_bytes()
    assert (cli(*command).status, Path("new.toml").read_bytes()) == (0, first)
    design = deconv48.load("new.toml")
    assert errors_by_height(design).max() <= 1
    assert deconv48.CycleModel(design).dsp_slices == found["best"]["dsp_slices"] < 7
    costs, errors = zip(
        *(((p["dsp_slices"], p["fabric_bits"]), p["error"]) for p in found["front"]), strict=True
    )
    assert list(costs) == sorted(costs)
    assert errors[0] > 1 > errors[-1]
    Path("new.toml").write_bytes(first + b"# mine\n")
    assert cli(*command).status == 2


def test_pinned_integers_outlast_a_change_of_defaults_and_say_so():
    tuned = deconv48.load("tuned-kintex7")
    changed = tuned.with_settings({"datapath.coefficient_bits": 9, "datapath.guard_bits": 5})
    assert deconv48.quantise(changed) == deconv48.quantise(tuned)
    assert "datapath.nodes pins coefficients" in deconv48.simulate(changed, [0]).warnings[0]


def test_an_impossible_tolerance_shows_the_closest(cli):
    Path("ge.toml").write_text(GERMANIUM)
    result = cli("optimize", "ge.toml", "--max-error", 1e-14, "-o", "new.toml")
    assert (result.status, "The closest one takes" in result.out, Path("new.toml").exists()) == (
        1,
        True,
        False,
    )
    assert cli("optimize", "ge.toml", "-o", "new.toml").status == 2
    assert cli("optimize", "ge.toml", "--max-error", "nan", "-o", "new.toml").status == 2


@slow
@pytest.mark.parametrize(
    "amplifier",
    [
        {"decay": "30000 samples"},
        {"s_numerator": [1, 3e6, 4e13, 0], "s_denominator": [1, 5e6, 6e13, 1e19]},
    ],
)
def test_other_amplifiers(amplifier):
    design = small_design(amplifier, {"bits": 16, "baseline": "auto"}).with_settings(
        {"budget.tolerance": 0.5}
    )
    outcome = deconv48.optimize(design, 0.5)
    assert outcome.met
    assert (
        BudgetSignals.pulses(design, seed=99).score(deconv48.quantise(outcome.design)).error <= 0.5
    )


def test_the_lattice_search_finds_the_closest_point():
    random = np.random.default_rng(0)
    grid = np.stack(np.meshgrid(*[np.arange(-25, 26)] * 3), -1).reshape(-1, 3)
    for _ in range(10):
        basis = random.normal(size=(6, 1)) + 0.2 * random.normal(size=(6, 3))
        start = basis @ random.uniform(-3, 3, 3)
        best = np.linalg.norm(start + grid @ basis.T, axis=1).min()
        assert np.linalg.norm(start + basis @ _closest_points(basis, start)[0]) == pytest.approx(
            best
        )
