"""The error on whole pulses, against count rate, and for any input."""

import math

import pytest

import deconv48
from accuracy.budget_study import random_design, study
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.linear_error import coefficient_bound, worst_input
from deconv48.accuracy.word_lengths import unpinned
from support import slow, small_design

TUNED = deconv48.load("tuned-kintex7")


def accuracy_of(design, **budget):
    design = design.with_settings({f"budget.{key}": value for key, value in budget.items()})
    return ErrorLimits(design).accuracy(deconv48.quantise(design))


def assert_holds(seed, slowest_decay):
    found = study(random_design(seed, slowest_decay), seed)
    assert found.pulse is None or found.pulse <= 1.25, seed
    assert found.bound is None or found.bound <= 1, seed
    assert found.worst_input is None or found.worst_input >= 0.9, seed
    for ratio in (found.shift, found.width):
        assert ratio is None or ratio == pytest.approx(1, abs=0.2), seed
    return found


def test_long_runs_bear_out_the_figures_of_random_designs():
    found = [assert_holds(seed, 3000) for seed in range(12)]
    assert sum(each.pulse is not None for each in found) >= 8
    assert any(each.shift and each.width for each in found)


@slow
@pytest.mark.parametrize("first", range(0, 200, 20))
def test_they_do_so_for_decays_of_up_to_a_million_samples(first):
    found = [assert_holds(seed, 1e6) for seed in range(first, first + 20)]
    assert sum(each.pulse is not None for each in found) >= 12


def test_a_pulse_is_followed_past_its_record_unless_a_horizon_is_stated():
    assert accuracy_of(TUNED).error == pytest.approx(0.0137, rel=0.02)
    assert accuracy_of(TUNED, horizon=20000).error == pytest.approx(0.0137, rel=0.02)
    assert accuracy_of(TUNED, horizon=960).error == pytest.approx(0.00235, rel=0.02)
    assert accuracy_of(TUNED, tolerance=0.003).failures == ("pulse_error",)
    stated = deconv48.budget(small_design().with_settings({"budget.horizon": 700}))
    assert "only the 700 samples of budget.horizon" in stated.summary[0]


def test_rounding_that_sticks_only_far_down_the_tail_is_found():
    design = random_design(97)
    assert design.tables.datapath.structure == "stein"
    assert accuracy_of(design, horizon=1100).error < 0.06 < 0.45 < accuracy_of(design).error


def test_rounding_that_an_integrator_sums_has_no_figure():
    found = accuracy_of(small_design(error_feedback=False), tolerance=100)
    assert (found.error, found.error_bound) == (math.inf, math.inf)
    assert (found.failures, found.rate_limit.count_rate) == (("pulse_error",), 0)


@pytest.mark.parametrize(
    ("preset", "coefficients", "bound"),
    [
        ("tuned-kintex7", 0.588, 0.607),
        ("tuned-spartan6", 0.84, 1.54),
        ("paper-kintex7", 114.6, 115),
    ],
)
def test_the_presets_bounds(preset, coefficients, bound):
    design = deconv48.load(preset)
    found = coefficient_bound(design, deconv48.quantise(design)).reach
    assert (found, accuracy_of(design).error_bound) == pytest.approx(
        (coefficients, bound), rel=0.003
    )


@pytest.mark.parametrize("adc", [{}, {"signed": False, "baseline": "auto", "polarity": "negative"}])
def test_the_worst_input_nearly_reaches_the_bound_bit_true(adc):
    design = TUNED.with_settings({f"adc.{key}": value for key, value in adc.items()})
    bound, worst = (
        accuracy_of(design).error_bound,
        worst_input(design, deconv48.quantise(design), 0.99, 1 << 20),
    )
    assert 0.95 * bound < deconv48.trapezoid_error(design, worst.codes) <= bound


def test_a_guarantee_needs_the_bound_and_the_proof_against_overflow():
    assert accuracy_of(TUNED, guarantee=0.61).failures == ()
    assert accuracy_of(TUNED, guarantee=0.6).failures == ("guarantee",)
    assert accuracy_of(deconv48.load("paper-kintex7"), guarantee=1000).failures == ("guarantee",)


def test_the_verdict_passes_up_to_its_count_rate_limit_and_no_further():
    limit = accuracy_of(TUNED, count_rate=None).rate_limit
    assert limit.limited_by == "tolerance"
    assert accuracy_of(TUNED, count_rate=0.98 * limit.count_rate).failures == ()
    assert accuracy_of(TUNED, count_rate=1.02 * limit.count_rate).failures == ("stream_error",)


def test_a_step_that_only_grows_overflows_at_any_rate():
    paper = deconv48.load("paper-kintex7")
    assert accuracy_of(paper).rate_limit.count_rate == 0
    # Ten pulses in the simulated stream are too few to show it.
    slow_stream = accuracy_of(paper, count_rate=1000, stream_tolerance=100)
    assert (slow_stream.overflow_count, slow_stream.failures) == (0, ("overflow",))
    assert "at any count rate a stream overflows it" in deconv48.budget(paper).summary[0]


def test_pile_up_overflows_a_narrow_word_a_little_above_the_stated_rate():
    design = small_design(shaper={"window": 128, "average": 64}, structure="jordanov")
    design = design.with_settings({"datapath.nodes.trapezoid.bits": 28, "budget.heights": 900})
    limit = accuracy_of(design).rate_limit
    assert limit.limited_by == "overflow"
    for factor, overflows in ((1, False), (100, True)):
        stream = BudgetSignals.stream(design, factor * limit.count_rate)
        assert bool(stream.score(deconv48.quantise(design)).overflow_count) == overflows


def test_the_quick_judge_of_the_scans_agrees_with_the_verdict():
    design = small_design().with_settings({"budget": {"tolerance": 0.25, "count_rate": 3e5}})
    limits, passed = ErrorLimits(design), []
    for key, widths in (("sample_bits", range(15, 22)), ("coefficient_bits", range(7, 14))):
        for bits in widths:
            datapath = deconv48.quantise(unpinned(design, **{key: bits}))
            failure, failures = (
                limits.first_failure(datapath)[0],
                limits.accuracy(datapath).failures,
            )
            assert failure in failures if failures else failure is None
            passed.append(not failures)
    assert 2 < sum(passed) < len(passed) - 2
