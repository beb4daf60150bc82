"""``optimize`` meets what the verdict asks: whole pulses, a stream, a guarantee, a recording."""

from pathlib import Path

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.linear_error import worst_input
from deconv48.search.goals import Weights
from deconv48.search.response_model import ResponseModel
from deconv48.signals import synthetic
from deconv48.support.wording import figure
from support import slow, small_design

TWO_DECAYS = small_design(
    {"decay": ["50 us", "1 ms"], "weights": [0.9, 0.1]},
    {"bits": 16},
    {"window": 600, "average": 500},
)


def accuracy(design):
    return ErrorLimits(design).accuracy(deconv48.quantise(design))


@slow
def test_the_tolerance_holds_on_the_whole_pulse_and_up_to_the_printed_rate(cli):
    Path("two_decays.toml").write_text(TWO_DECAYS.to_toml())
    result = cli("optimize", "two_decays.toml", "--max-error", 1, "-o", "new.toml")
    design = deconv48.load("new.toml")
    found = accuracy(design)
    assert (result.status, found.failures) == (0, ())
    rate, height = figure(found.rate_limit.count_rate), figure(synthetic.heights(design)[0])
    assert f"up to {rate} pulses a second of {height} codes" in result.out
    assert f"the error is at most {figure(found.error_bound)} codes" in result.out

    followed = design.with_settings({"budget.horizon": 1_000_000})
    pulse = synthetic.pulse_records(followed, synthetic.heights(design)[-1:], 1, seed=7)
    assert deconv48.trapezoid_error(design, pulse) <= 1
    rate = min(found.rate_limit.count_rate, 20_000)
    stream = synthetic.pulse_stream(design, rate, synthetic.heights(design)[0], 1 << 20, seed=7)
    assert deconv48.trapezoid_error(design, stream) <= 1


@slow
def test_the_papers_amplifier_gets_a_guarantee_on_seven_slices(cli):
    result = cli("optimize", "paper-kintex7", "--guarantee", 0.12, "-o", "new.toml", "--json")
    design = deconv48.load("new.toml")
    found = accuracy(design)
    assert (result.status, design.tables.budget.guarantee, found.failures) == (0, 0.12, ())
    assert result.json["best"]["dsp_slices"] <= 7
    assert result.json["confirmation"]["error_bound"] == found.error_bound <= 0.12
    worst = worst_input(design, deconv48.quantise(design), 0.9, 1 << 18)
    assert 0.03 < deconv48.trapezoid_error(design, worst.codes) <= 0.12


@pytest.mark.parametrize(
    ("structure", "hardware"),
    [
        ("jordanov", None),
        pytest.param("stein", None, marks=slow),
        ("jordanov", {"channels": 2, "interleave": 2}),
    ],
)
def test_a_guarantee_stands_alone_and_may_be_the_designs_own(structure, hardware):
    design = small_design({"decay": "480.3 samples"}, structure=structure)
    design = design.with_settings({"budget.guarantee": 0.02, "hardware": hardware})
    found = deconv48.optimize(design)
    assert (found.met, found.max_error, found.structure) == (True, None, structure)
    assert accuracy(found.design.for_channel(0)).error_bound <= 0.02
    cheaper = found.front[: found.front.index(found.best)]
    assert min(point.error_bound for point in cheaper) > 0.02


def test_a_guarantee_out_of_reach_is_named():
    design = small_design({"decay": "480.3 samples"}, structure="jordanov")
    with pytest.raises(deconv48.InputError, match=r"meets a guarantee of 1e-12 codes.*any input"):
        _ = deconv48.optimize(design, guarantee=1e-12).design


def test_the_count_rate_is_given_only_for_the_tolerance_that_it_holds(cli):
    design = small_design({"decay": "480.3 samples"}, structure="jordanov")
    Path("design.toml").write_text(design.to_toml())
    command = ["optimize", "design.toml", "-o", "new.toml", "--max-error"]
    # The smallest pulse, of which a stream is made, meets this one, and the highest does not.
    missed = cli(*command, 5e-9)
    assert (missed.status, "tolerance holds" in missed.out) == (1, False)
    strict = cli(*command, 0.5, "--max-stream-error", 1e-6)
    assert "The stream's tolerance holds at no steady count rate" in strict.out


def test_a_recording_is_met_beside_the_synthetic_pulses(cli):
    """The recording is synthetic too, with pulses that are higher than stated and pile up."""
    design = small_design({"decay": ["500 samples", "40 samples"], "weights": [0.9, 0.1]})
    design = design.with_settings({"budget.heights": [300]})
    codes = synthetic.pulse_stream(design, 300_000, 2000, 1 << 14, seed=3).reshape(1, -1)
    np.save("pulses.npy", codes.astype(np.int16))
    Path("design.toml").write_text(design.to_toml())
    assert deconv48.trapezoid_error(deconv48.optimize(design, 0.2).design, codes) > 0.4

    flags = ["--max-error", 0.2, "--input", "pulses.npy", "--json"]
    result = cli("optimize", "design.toml", *flags, "-o", "new.toml")
    held = deconv48.load("new.toml")
    error = deconv48.trapezoid_error(held, codes)
    assert error == pytest.approx(result.json["confirmation"]["recording_error"])
    assert (error <= 0.2, accuracy(held).failures) == (True, ())
    assert cli("optimize", "design.toml", *flags, "-o", "pulses.npy", "--force").status == 2


@pytest.mark.parametrize("weight", [1, -1])
def test_a_design_without_a_gain_gets_none(weight):
    amplifier = {"inverse": True, "z_numerator": [weight * 1.3, weight * -1.2971]}
    design = small_design(amplifier | {"z_denominator": [1, -1]}, gain_position="none")
    found = deconv48.optimize(design, 0.05)
    assert (found.best.dsp_slices, "gain" in found.best.formats) == (1, False)
    assert accuracy(found.design).failures == ()


def test_the_fits_slopes_are_those_of_its_rows():
    amplifier = {"s_numerator": [1, 3e6, 4e13, 0], "s_denominator": [1, 5e6, 6e13, 1e19]}
    design = small_design(amplifier).with_settings({"budget": {"tolerance": 1, "count_rate": 1e4}})
    model = ResponseModel(design, Weights.of(design))
    values, steps = model.ideal + 1e-3 * model.distances, np.diag(1e-6 * model.distances)
    changes = np.column_stack([model.rows(values + s) - model.rows(values - s) for s in steps]) / 2
    expected = model.row_slopes(values) @ steps
    assert changes == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())
