"""Designs with slow decays, whose errors show only far beyond a short record."""

import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.accuracy.limits import ErrorLimits
from support import slow, small_design

TWO_DECAYS = small_design(
    {"decay": ["50 us", "1 ms"], "weights": [0.9, 0.1]},
    {"bits": 16},
    {"window": 600, "average": 500},
)
FOUR_DECAYS = small_design(
    {"decay": ["1 ms", "200 us", "50 us", "20 us"], "weights": [0.1, 0.2, 0.6, 0.1]},
    shaper={"window": 128, "average": 64},
).with_settings({"hardware.coefficients": "loadable"})


def test_the_width_that_short_coefficients_add_to_two_decays_grows_with_the_count_rate():
    design = TWO_DECAYS.with_settings({"datapath.coefficient_bits": 8})
    rates = ErrorLimits(design).accuracy(deconv48.quantise(design)).rates
    stream = BudgetSignals.stream(design, 5000, length=1 << 22)
    error = (deconv48.simulate(design, stream.codes).codes() - stream.ideal)[0, 1 << 19 :]
    stated = rates.at(5000).added_width
    assert stated == pytest.approx(FWHM_PER_SIGMA * error.std(), rel=0.2)
    assert stated > 10 * rates.at(0).added_width


@slow
def test_a_loadable_array_with_four_slow_decays_has_a_budget():
    budget = deconv48.budget(FOUR_DECAYS)
    assert budget.passed
    assert [corner.problems for corner in budget.core.corners] == [()] * 4
    assert budget.verdict.error < budget.error_bound < float("inf")
