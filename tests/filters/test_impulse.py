import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from deconv48.datapath.linear import Transfer
from deconv48.filters import Factor
from deconv48.filters.impulse import comb, is_stable, response

roots = st.floats(-0.99, 0.995)
first_orders = st.builds(lambda z, p: Factor((1, -z), (1, -p)), roots, roots)
resonators = st.builds(
    lambda r, angle: Factor((1.0, 0.3), (1, -2 * r * math.cos(angle), r * r)),
    st.floats(0.1, 0.99),
    st.floats(0.1, 3),
)


@given(
    st.lists(first_orders | resonators, max_size=3),
    st.lists(st.integers(1, 40), max_size=2),
    st.integers(1, 20),
)
def test_sums_are_upper_bounds_and_tight(factors, combs, mean):
    h = np.zeros(20000, np.longdouble)
    h[:mean] = 1 / np.longdouble(mean)
    for window in combs:
        h[window:] -= h[:-window].copy()
    for factor in factors:
        h = lfilter(
            *(np.array(side, np.longdouble) for side in (factor.numerator, factor.denominator)), h
        )
    taps = Transfer(taps=tuple((age, Fraction(1, mean)) for age in range(mean)))
    for window in combs:
        taps *= Transfer(taps=comb(window))
    found = response(tuple(factors), taps.taps)
    for bound, true in zip(found.sums(), (h[h > 0].sum(), -h[h < 0].sum()), strict=True):
        assert true <= bound <= true + 1e-4 * (1 + np.abs(h).sum())
    assert found.noise_gain() == pytest.approx(float(np.sqrt(h @ h)), rel=1e-4)


def test_a_tail_of_a_billion_samples_is_counted():
    assert response((Factor((1.0,), (1, -(1 - 2**-30))),)).sums()[0] == pytest.approx(
        2**30, rel=1e-5
    )


def test_an_integrator_needs_a_comb_or_a_horizon():
    integrator = (Factor((1, -0.75), (1, -1)),)
    assert response(integrator).sums()[0] == math.inf
    assert response(integrator).sums(9)[0] == pytest.approx(3, rel=1e-6)
    assert response(integrator, comb(8)).sums() == pytest.approx((2.75, 0.75))


def test_stability_is_decided_exactly():
    assert is_stable([1, -(1 - 2**-52)])
    assert not is_stable([1, -1])
    assert not is_stable([1, -1.5, 1])
    assert response((Factor((1.0,), (1, -1.001)),)).sums() == (math.inf, math.inf)
