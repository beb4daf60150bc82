import runpy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48 import strategies as ds
from support import ROOT, examples, needs

MINE = deconv48.load("tuned-kintex7")


@examples(0.5)
@given(ds.designs(), st.sampled_from([ds.pulses, ds.pulse_trains, ds.hostile_signals]), st.data())
def test_every_signal_suits_its_design(design, signal, data):
    case = data.draw(ds.cases(design, signal))
    assert case.result.trapezoid.shape == case.signal.codes.shape
    assert len(repr(case)) < 1500


@examples(0.3)
@given(ds.designs_near(MINE, 0.05))
def test_near_designs_are_near(design):
    ratios = np.log(MINE.zeros + MINE.poles) / np.log(design.zeros + design.poles)
    assert np.all(np.abs(ratios - 1) < 0.0501)


def test_keeping_the_coefficients_moves_only_the_amplifier():
    near = ds.counterexample(
        ds.designs_near(MINE, keep_coefficients=True),
        lambda d: abs(d.zeros[0] - MINE.zeros[0]) < 1e-5,
    )
    assert deconv48.quantise(near) == deconv48.quantise(MINE)
    assert near.name.count("%") == 1  # shrunk to the one time constant that matters


def test_varying_what_a_design_has_pinned_warns():
    varied = {"datapath.coefficient_bits": st.just(12)}
    with pytest.warns(UserWarning, match="datapath.coefficient_bits"):
        ds.counterexample(ds.designs("tuned-kintex7", varied), lambda _: True, 1)


def test_one_strategy_of_signals_serves_every_design():
    cases = ds.cases(ds.designs_near("tuned-kintex7"), ds.pulses("tuned-kintex7"))
    found = ds.counterexample(cases, lambda case: case.signal.codes.max() < 998)
    assert str(found.signal) == "pulse of 1000 codes"


def test_counterexamples_are_the_smallest():
    assert ds.counterexample(ds.formats(), lambda word: word.maximum < 1000) == deconv48.Format(
        11, 0
    )
    assert ds.counterexample(ds.amplifiers(), lambda table: len(table["decay"]) < 2)["decay"] == [
        "20 samples",
        "10 samples",
    ]
    found = ds.counterexample(ds.cases(MINE), lambda case: case.signal.codes.max() < 998)
    assert repr(found) == "Case('tuned-kintex7', pulse of 1000 codes)"


@pytest.mark.parametrize("study", ["amplifier_tolerance", "rounding_modes"])
def test_the_studies_that_hold(study, cli, capsys):
    runpy.run_path(str(ROOT / f"examples/study_{study}.py"), run_name="__main__")
    assert capsys.readouterr().out == "It holds.\n"


@needs("iverilog")
def test_the_study_that_fails_saves_a_case_for_the_rtl_team(cli, capsys):
    found = runpy.run_path(str(ROOT / "examples/study_overflow.py"))["found"]
    assert found.result.overflow_count > 0
    assert "saved in overflow/vectors/counterexample" in capsys.readouterr().out
    assert (
        cli("verify", "overflow", "--sim", "icarus").status == cli("check", "overflow").status == 0
    )
