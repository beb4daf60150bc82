"""Each public call works on equations or refuses them, and none answers for a stand-in filter."""

import numpy as np
import pytest
from hypothesis import strategies as st

import deconv48
from deconv48 import strategies
from equation_designs import clamped_design, equation_design, event_design

FILTER = {"amplifier": {"decay": "499.5 samples"}, "shaper": {"window": 40, "average": 16}}
PULSE = np.r_[np.zeros(100), 1000 * np.exp(-np.arange(1400) / 499.5)].round().astype(np.int16)


def test_the_trapezoid_error_is_that_of_the_budget():
    assert deconv48.trapezoid_error(equation_design("y = x >> 2"), PULSE) == 0.75
    design = clamped_design(tables=FILTER)
    halved = design.with_settings({"datapath.constants.GAIN": 1048})
    assert deconv48.trapezoid_error(halved, PULSE) < 3  # in codes, whatever the output's scale


@pytest.mark.parametrize("tables", [{}, FILTER])
def test_pulse_heights_are_refused(tables, tmp_path):
    with pytest.raises(deconv48.InputError, match="do not apply to equations"):
        deconv48.pulse_heights(clamped_design(tables=tables), PULSE)
    with pytest.raises(deconv48.InputError, match="do not apply to equations"):
        deconv48.run(clamped_design(tables=tables), PULSE, energies=tmp_path / "heights.csv")


def test_run_stores_every_output_and_when_it_counts(tmp_path):
    deconv48.run(event_design(), PULSE, tmp_path / "out.npz")
    traces = deconv48.simulate(event_design(), PULSE).traces
    with np.load(tmp_path / "out.npz") as stored:
        assert stored["done"].sum() == 1
        for name in ("trapezoid", "time", "done"):
            assert np.array_equal(stored[name], traces[name])


def test_run_loses_no_trace_to_another_of_its_name(tmp_path):
    design = equation_design("baseline = x >> 2\ntrapezoid = x - baseline\ny = -trapezoid")
    deconv48.run(design, PULSE, tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as stored:
        assert (stored["trapezoid"].max(), stored["y"].min()) == (750, -750)
    with pytest.raises(deconv48.InputError, match="another array named baseline; rename"):
        deconv48.run(design, PULSE, tmp_path / "out.npz", taps="all")


def test_a_build_that_measured_a_recording_passes_check(tmp_path):
    build = deconv48.build(equation_design("y = x >> 1"), tmp_path / "build", recording=PULSE)
    assert deconv48.check(build.output).passed


def test_a_mismatch_is_said_to_have_no_effect():
    design = clamped_design(tables=FILTER | {"budget": {"mismatch": 0.05}})
    assert "budget.mismatch has no effect" in deconv48.describe(design).warnings[0]


def test_strategies_vary_what_the_design_states():
    def first(strategy, holds=lambda _: False):
        return strategies.counterexample(strategy, holds, examples=20)

    with pytest.raises(deconv48.InputError, match="pass varied="):
        first(strategies.designs(clamped_design()))
    varied = first(strategies.designs(clamped_design(), {"datapath.constants.K": st.just(7)}))
    assert varied.tables.datapath.constants["K"] == 7
    with pytest.raises(deconv48.InputError, match="no time constants to vary"):
        first(strategies.designs_near(clamped_design()))
    design = clamped_design(tables=FILTER)
    near = strategies.designs_near(design, keep_coefficients=True)
    moved = first(near, lambda found: abs(found.zeros[0] - design.zeros[0]) < 1e-9)
    assert deconv48.quantise(moved) == deconv48.quantise(design)


def test_a_misspelt_constant_is_not_set_in_silence():
    design = clamped_design().with_settings({"datapath.constants.GAINS": 5})
    (warning,) = deconv48.describe(design).warnings
    assert "GAINS is set, but no equation names it; did you mean" in warning
    study = {"base": clamped_design(), "grid": {"datapath.constants.GAINS": [1, 2]}}
    assert list(deconv48.sweep(study, workers=1).columns["status"]) == ["failed", "failed"]


def test_messages_speak_of_the_equations():
    designs = [clamped_design().with_settings({"datapath.constants.GAIN": g}) for g in (99, 2097)]
    with pytest.raises(deconv48.InputError, match="the constants of equations size their words"):
        deconv48.simulate(designs, [PULSE, PULSE])
    assert "y (u4) overflowed" in deconv48.simulate(equation_design("y: u4 = x"), PULSE).warnings[0]
