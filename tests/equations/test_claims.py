"""What the budget calls proven or harmless is so, also for unusual equations."""

import numpy as np
import pytest

import deconv48
from equation_designs import equation_design, event_design


def verdicts_of(text):
    return {row.node: row.verdict for row in deconv48.budget(equation_design(text)).ranges}


def test_two_loops_without_a_bound_do_not_cancel():
    verdicts = verdicts_of("a: s20 = a[n-20] + x\nb: s20 = x - b[n-30]\ny: s16 = a - b")
    assert {verdicts[node] for node in "aby"}.isdisjoint({"safe", "modular"})


@pytest.mark.parametrize(("age", "is_proven"), [(15, True), (16, False), (40, False)])
def test_feedback_of_any_age_has_a_budget(age, is_proven):
    budget = deconv48.budget(equation_design(f"y: s20 = y[n-{age}] + 2 * x >> 1"))
    assert budget.never_overflows == is_proven
    assert 0 < budget.verdict.error < 1


@pytest.mark.parametrize(
    "line",
    [
        "a: s8 = x",  # nothing reads it, so nothing takes its wrap back
        "a: u4 = min(a[n-1] + 1, 100)",
        "a: s8 = 15 * a[n-1] + 1600 >> 4",
    ],
)
def test_only_a_wrap_that_is_meant_is_called_by_design(line):
    assert verdicts_of(f"{line}\ny = x")["a"] == "overflows"


@pytest.mark.parametrize(
    "phase", ["phase: u2 = phase[n-1] + 1", "t: u9 = t[n-1] + 1\nphase: u2 = t"]
)
def test_a_counter_wraps_also_where_nothing_is_rounded(phase):
    budget = deconv48.budget(equation_design(f"{phase}\ny = x >> 1 if phase == 0 else y[n-1]"))
    assert budget.passed
    assert budget.never_overflows
    assert (budget.verdict.error, budget.error_bound) == pytest.approx((0.5, 0.5))


def test_a_good_trapezoid_does_not_pass_without_an_event():
    tables = {
        "amplifier": {"decay": "500 samples"},
        "shaper": {"window": 400, "average": 8},
        "budget": {"tolerance": 1e6},
    }
    budget = deconv48.budget(event_design(constants={"THRESHOLD": 9000}, tables=tables))
    assert budget.verdict.failures == ("no_event",)


def test_chained_comparisons_can_nest():
    design = equation_design("y = " + "0 < (" * 30 + "x" + ") < 5" * 30)
    assert deconv48.simulate(design, np.arange(7)).trapezoid.tolist() == [0, 1, 1, 1, 1, 0, 0]


def test_a_line_that_is_never_negative_needs_no_sign_bit():
    narrowest = {row.node: row.narrowest for row in deconv48.budget(event_design()).ranges}
    assert [narrowest[node] for node in ("smooth", "high", "height")] == ["s17", "u1", "u13"]


def test_a_dense_loop_is_given_up_as_unproven():
    def line(i):
        terms = (f"{3 + i + j} * a{(i + j) % 15}[n-{1 + i * j % 3}]" for j in range(6))
        return f"a{i}: s30 = {' + '.join(terms)} + x >> 8"

    datapath = deconv48.quantise(equation_design("\n".join(map(line, range(15)))))
    assert datapath.stage("a0").proven_range == (-(2**29), 2**29 - 1)


def test_the_verdict_names_the_results_that_it_does_not_judge():
    text = "a = x\nb = x >> 8\nexact = -x\nhigh = x >> 3 > 5"
    limits = {"budget": {"guarantee": 0.1}}
    design = equation_design(text, tables=limits, outputs=["a", "b", "exact"], when="high")
    assert deconv48.budget(design).summary[0].endswith("The error of b and high is not judged.")
    never = equation_design("high = x > 9000\ny = x", tables=limits, when="high")
    assert deconv48.budget(never).verdict.failures == ("no_event",)
