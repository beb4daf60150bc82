import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.equations.ranges import type_ranges
from deconv48.accuracy.equations.rounding import rounding_bounds
from deconv48.datapath.floats import run_float
from equation_designs import (
    CLAMPED,
    CLAMPED_CONSTANTS,
    any_equations,
    clamped_design,
    equation_design,
    event_design,
)

FILTER = {"amplifier": {"decay": "499.5 samples"}, "shaper": {"window": 40, "average": 16}}
LINEAR = CLAMPED.rpartition("y  ")[0]


def ranges_of(design):
    return {row.node: row for row in type_ranges(deconv48.quantise(design), design.equations)}


def jordanov(text=LINEAR, budget=None, **constants):
    tables = FILTER | {"budget": budget or {}}
    return equation_design(text, tables=tables, constants=CLAMPED_CONSTANTS | constants)


def test_the_narrowest_type_holds_the_worst_input_and_one_bit_less_does_not():
    row = ranges_of(clamped_design())["p"]
    assert (row.verdict, row.narrowest, row.proven.high) == ("safe", "s19", 16 * 16383)
    for type, verdict in (("s19", "safe"), ("s18", "overflows")):
        design = equation_design(CLAMPED.replace("s22", type), constants=CLAMPED_CONSTANTS)
        assert (ranges_of(design)["p"].verdict, ranges_of(design)["p"].narrowest) == (
            verdict,
            "s19",
        )


def test_a_node_behind_a_narrow_one_keeps_its_own_narrowest_type():
    design = equation_design(CLAMPED.replace("s22", "s16"), constants=CLAMPED_CONSTANTS)
    assert (ranges_of(design)["t"].verdict, ranges_of(design)["t"].narrowest) == (
        "conditional",
        "s28",
    )
    budget = deconv48.budget(design)
    assert (budget.passed, budget.verdict.overflowed) == (False, ("p",))
    assert "p overflows its s16 on synthetic pulses; s19 holds any input." in budget.summary[1]


@pytest.mark.parametrize(
    ("comb", "verdicts"),
    [("y: s17", ("modular", "safe")), ("y: s20", ("overflows", "safe"))],
)
def test_an_accumulator_may_wrap_only_where_the_comb_wraps_back(comb, verdicts):
    design = equation_design(f"a: s17 = a[n-1] + x\n{comb} = a[n] - a[n-8]")
    rows, budget = ranges_of(design), deconv48.budget(design)
    assert (rows["a"].verdict, rows["y"].verdict, rows["y"].narrowest) == (*verdicts, "s17")
    assert budget.passed == budget.never_overflows == (budget.verdict.error == 0)


def test_a_time_stamp_wraps_by_design():
    budget = deconv48.budget(event_design())
    assert budget.never_overflows
    assert budget.verdict.events
    assert {row.node: row.verdict for row in budget.ranges}["time"] == "modular"


@pytest.mark.parametrize("limit", [{"tolerance": 1}, {"stream_tolerance": 1, "count_rate": 1e4}])
def test_no_pass_is_given_for_events_that_never_happen(limit):
    design = event_design(constants={"THRESHOLD": 9000}, tables={"budget": limit})
    budget = deconv48.budget(design)
    assert budget.verdict.failures == ("no_event",)
    assert "no synthetic pulse gave an event" in budget.warnings[-1]


@pytest.mark.parametrize(
    ("text", "bound"),
    [
        ("y = clamp(half_up(3 * x, 2), 0, 99)", 0.5),
        ("y = abs(x >> 2) + (x >> 1)", 0.75 + 0.5),
        ("y = max(y[n-1], x >> 2)", 0.75),
        ("y = x >> 2 if x > 5 else 0", 0.75),
        ("y = 1000 if x >> 2 > 0 else 0", math.inf),  # rounding can tip the test
        ("y: s40 = y[n-1] + (x >> 2)", math.inf),
    ],
)
def test_rounding_is_bounded_through_limits_and_else_unproven(text, bound):
    budget = deconv48.budget(equation_design(text))
    assert budget.rounding_bound == pytest.approx(bound)
    assert 0 < budget.verdict.error <= budget.rounding_bound
    assert ("unproven" in budget.summary[0]) == math.isinf(bound)


@settings(max_examples=40)
@given(any_equations(), st.integers(0, 99))
def test_no_input_exceeds_a_proven_range_or_a_rounding_bound(design, seed):
    adc, datapath = design.adc, deconv48.quantise(design)
    random = np.random.default_rng(seed)
    levels = random.choice(
        [adc.minimum, adc.maximum, *random.integers(adc.minimum, adc.maximum, 2)], 60
    )
    codes = np.repeat(levels, random.integers(1, 9, 60))
    result, rows = deconv48.simulate(design, codes, taps="all"), ranges_of(design)
    for node, row in rows.items():
        if row.verdict == "safe":
            assert row.proven.low <= result.nodes[node].minimum
            assert result.nodes[node].maximum <= row.proven.high
    if not result.overflow_count:
        unrounded = run_float(datapath, codes - result.baseline[0])
        for node, bound in rounding_bounds(datapath).items():
            error, slack = result.traces[node] - unrounded[node], 1e-9 * abs(unrounded[node]).max()
            assert bound.low - slack - 1e-9 <= error.min()
            assert error.max() <= bound.high + slack + 1e-9


def test_the_best_scale_and_delay_are_found():
    late = LINEAR + "y = t[n-3] >> 4"
    budget = deconv48.budget(jordanov(late))
    fit = budget.trapezoid_fit
    assert (fit.node, fit.delay) == ("y", 3)
    assert fit.scale == pytest.approx(16 * 499.5 / 16, rel=2e-3)
    assert budget.verdict.error <= budget.error_bound < 0.1


def test_a_wrong_pole_zero_constant_misses_the_tolerance():
    budgets = [deconv48.budget(jordanov(budget={"tolerance": 0.5}, K=k)) for k in (499, 480)]
    assert [budget.verdict.failures for budget in budgets] == [(), ("pulse_error",)]
    assert budgets[1].verdict.error <= budgets[1].error_bound


def test_a_sweep_over_a_constant_finds_the_right_one():
    study = {
        "base": jordanov(budget={"tolerance": 0.02}),
        "metrics": ["max_error", "pulse_error", "never_overflows", "rounding_bound"],
        "grid": {"datapath.constants.K": [490, 499, 508]},
    }
    columns = deconv48.sweep(study).columns
    assert list(columns["meets_tolerance"]) == [False, True, False]
    assert list(columns["never_overflows"]) == [1, 1, 1]
    with pytest.raises(deconv48.InputError, match="count_rate_limit does not apply to equations"):
        deconv48.sweep(study | {"metrics": ["count_rate_limit"]})


def test_a_sweep_without_an_amplifier_gives_errors_in_the_outputs_units(tmp_path):
    base = equation_design("y = x[n] >> 2", tables={"budget": {"tolerance": 0.1}})
    study = {"base": base, "metrics": ["max_error"], "grid": {"adc.bits": [14]}}
    result = deconv48.sweep(study, output=tmp_path / "out")
    (page,) = (path.read_text() for path in (tmp_path / "out").glob("*.html"))
    assert "Errors are in the output's units" in page
    assert "tolerance of 0.1 units" in result.columns["message"][0]
    assert "codes" not in page


def test_an_array_is_judged_by_its_worst_channel():
    tables = jordanov(budget={"tolerance": 0.5}).to_dict() | {
        "hardware": {"channels": 2, "coefficients": "constant"},
        "channels": {"1": {"amplifier": {"decay": "480 samples"}}},
    }
    budget = deconv48.budget(deconv48.Design(tables))
    assert (budget.passed, budget.channel) == (False, "1")


def test_a_build_has_its_page_and_passes_check(tmp_path):
    build = deconv48.build(clamped_design(), tmp_path / "build")
    stored = json.loads((build.output / "budget.json").read_text())
    assert {row["node"]: row["narrowest"] for row in stored["ranges"]}["t"] == "s28"
    assert "Is each type wide enough?" in (build.output / "report.html").read_text()
    assert deconv48.check(build.output).passed
    assert not deconv48.check(build.output, settings={"datapath.constants.K": 500}).passed


def test_run_gives_the_output(tmp_path):
    codes = np.r_[np.zeros(100), 1000 * np.exp(-np.arange(200) / 499.5)].astype(np.int16)
    deconv48.run(clamped_design(), codes, output=tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as written:
        expected = deconv48.Reference(clamped_design()).run(codes.tolist())
        assert written["trapezoid"].ravel().tolist() == expected


@pytest.mark.parametrize(
    "call",
    [
        lambda design: deconv48.optimize(design, 1),
        lambda design: deconv48.registers(design),
        lambda design: deconv48.budget(design.with_settings({"hardware.coefficients": "loadable"})),
    ],
)
def test_what_does_not_apply_is_refused_by_name(call):
    with pytest.raises(deconv48.InputError, match="equations"):
        call(clamped_design())
