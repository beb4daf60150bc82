import numpy as np
import pytest

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from support import small_design

# Its whole-number K is far off, so that pulses leave long tails.
DESIGN = small_design(
    shaper={"window": 128, "average": 64}, structure="jordanov", multiplier=490
).with_settings({"adc.energy_per_code": "0.5 keV", "budget.mismatch": 0.03})


@pytest.fixture(scope="module")
def budget():
    return deconv48.budget(DESIGN)


def test_the_width_that_the_arithmetic_adds_is_stated_against_count_rate(budget):
    alone, *streams = budget.competition.by_count_rate
    assert [each.count_rate for each in streams] == [1e3, 1e4, 1e5]
    stream = BudgetSignals.stream(DESIGN, 1e5, length=1 << 19)
    error = (deconv48.simulate(DESIGN, stream.codes).codes() - stream.ideal)[0, 5000:]
    found = streams[-1].arithmetic
    assert found.added_width == pytest.approx(FWHM_PER_SIGMA * error.std(), rel=0.15)
    assert found.peak_shift - alone.arithmetic.peak_shift == pytest.approx(error.mean(), rel=0.15)
    assert alone.arithmetic.added_width < found.added_width / 20


def test_the_widths_of_the_noise_and_of_the_adcs_step_are_the_trapezoids(budget):
    codes = synthetic.digitise(DESIGN, 2 * PortableRandom(0).normal(1 << 18))
    width = FWHM_PER_SIGMA * deconv48.simulate(DESIGN, codes).codes().std()
    found = budget.competition
    assert np.hypot(found.noise_width, found.adc_step_width) == pytest.approx(width, rel=0.05)
    assert found.adc_step_width == pytest.approx(found.noise_width / 2 / np.sqrt(12))


def test_a_mismatch_that_is_not_stated_is_marked_as_an_example(budget, tuned):
    rows = {(row.source, row.measure): row.by_unit for row in budget.competition_table.rows}
    stated = rows["3% mismatch", "FWHM"]
    assert float(stated["keV"][-1]) == pytest.approx(float(stated["codes"][-1]) / 2, rel=0.01)
    assert "example" not in budget.competition_table.introduction
    assert "1% mismatch (example)" in tuned.to_html()


def test_a_rate_that_overflows_gets_no_figure():
    table = deconv48.budget("paper-kintex7").competition_table
    cells = table.rows[0].by_unit["codes"]
    assert (cells[0] == "overflows", cells[-1]) == (False, "overflows")
