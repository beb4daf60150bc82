"""The kernel's float chain against the same in NumPy, bit for bit."""

import os
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.measured import summarise
from deconv48.filters import Factor
from deconv48.filters.response import average, difference, run_factors
from deconv48.kernel.float_chain import error_moments, ideal_trapezoid, largest_errors
from support import any_codes, any_design, examples, small_design


def assert_is_plain(design, codes):
    result = deconv48.simulate(design, codes)
    signal = (codes.astype(np.int64) - result.baseline[:, None]) * float(design.polarity)
    factors = [*design.inverse.sections, Factor((design.gain,))]
    plain = average(run_factors(factors, difference(signal, design.window)), design.average)
    errors = np.abs(result.codes() - plain).max(axis=1)
    for kernel in deconv48.kernel_paths():
        with mock.patch.dict(os.environ, DECONV48_KERNEL=kernel):
            assert np.array_equal(ideal_trapezoid(design, codes), plain)
            assert np.array_equal(largest_errors(design, codes, result), errors)
            assert deconv48.trapezoid_error(design, codes) == errors.max()
    summary, wanted = (
        BudgetSignals(codes, plain).summary_of(result),
        summarise(result.codes() - plain),
    )
    assert summary.max == wanted.max
    # Sums taken in another order differ in their last bits.
    assert summary.mean == pytest.approx(wanted.mean, abs=1e-12 * wanted.max)
    assert summary.rms == pytest.approx(wanted.rms, rel=1e-12)
    return result


@examples(0.6)
@given(any_design(), st.integers(1, 19), st.data())
def test_any_design_on_every_path(design, channels, data):
    codes = data.draw(any_codes(design, channels, longest=1200))
    types = [t for t in ("i2", "u2", "i4", "i8", "u4", "f8") if np.all(codes.astype(t) == codes)]
    assert_is_plain(design, codes.astype(data.draw(st.sampled_from(types))))


def test_a_trapezoid_with_more_bits_than_a_float_holds():
    shaper = {"window": 70, "average": 33}
    design = small_design(None, {"bits": 32}, shaper, structure="jordanov", multiplier=2**20 + 1)
    codes = np.random.default_rng(0).integers(-(2**31), 2**31, (9, 300))
    trapezoid = assert_is_plain(design, codes).trapezoid
    assert trapezoid.min() < -(2**53)
    assert trapezoid.max() > 2**53


@pytest.mark.parametrize("decays", range(1, 5))
def test_each_count_of_first_order_sections(decays):
    amplifier = {
        "z_numerator": [1],
        "z_denominator": np.poly([0.99, 0.9, 0.7, 0.5][:decays]).tolist(),
    }
    design = small_design(amplifier)
    assert [len(part.numerator) for part in design.inverse.sections] == [2] * decays
    assert_is_plain(design, np.random.default_rng(0).integers(-100, 100, (9, 700)))


@pytest.mark.parametrize("sample", range(19))
def test_an_ideal_that_is_no_number_is_never_a_small_error(sample):
    ideal = np.ones((2, 19))
    ideal[1, sample] = np.nan
    largest = error_moments(deconv48.simulate(small_design(), np.zeros((2, 19), "i2")), ideal)[0]
    assert largest[0] == 1
    assert np.isnan(largest[1])


@pytest.mark.parametrize("shape", [(0,), (0, 5), (5, 0)])
def test_no_samples_have_no_error(shape):
    assert deconv48.trapezoid_error(small_design(), np.zeros(shape, np.int16)) == 0
