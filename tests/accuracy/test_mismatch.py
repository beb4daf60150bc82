import numpy as np
import pytest

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.accuracy.mismatch import PeakChange, mismatch_error
from deconv48.signals import synthetic
from support import small_design

DESIGN = small_design(shaper={"window": 128, "average": 64})


def test_the_right_amplifier_changes_nothing():
    assert mismatch_error(DESIGN, 0, 1e5) == PeakChange(0, 0)


def test_shift_and_width_are_those_of_a_stream_from_another_amplifier():
    rate, quiet = 1e5, DESIGN.with_settings({"budget.noise": 0})
    errors = []
    for real in (quiet.with_settings({"amplifier.decay": "485 samples"}), quiet):
        codes = synthetic.pulse_stream(real, rate, 392, 1 << 19, seed=0)
        errors.append(BudgetSignals.of(quiet, codes).ideal[0, 5000:])
    baseline = np.subtract(*errors)
    alone, found = mismatch_error(DESIGN, 0.03), mismatch_error(DESIGN, 0.03, rate)
    assert found.peak_shift - alone.peak_shift == pytest.approx(baseline.mean(), rel=0.15)
    assert found.added_width == pytest.approx(FWHM_PER_SIGMA * baseline.std(), rel=0.15)
    # The step droops by 3% of what has decayed, about half a window into the pulse.
    assert alone.peak_shift == pytest.approx(-392 * 0.031 * (1 - np.exp(-64 / 500)), rel=0.1)
