import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from deconv48.filters import Factor
from deconv48.filters.impulse import UNIT_TAPS, comb
from deconv48.filters.long_response import long_response
from support import examples

_roots = st.sampled_from([0.999, 0.99, -0.9, 0.0]) | st.floats(0.01, 0.9995)
_pairs = st.builds(
    lambda r, w: (1.0, -2 * r * math.cos(w), r * r), st.floats(0.5, 0.999), st.floats(0.002, 3)
)
_polynomials = _roots.map(lambda root: (1.0, -root)) | _pairs
_filters = st.tuples(
    st.lists(st.builds(Factor, _polynomials, _polynomials), max_size=3).map(tuple),
    st.just(UNIT_TAPS) | st.integers(1, 300).map(comb),
)


def sample_by_sample(factors, taps, count=90_000):
    h = np.zeros(count, np.longdouble)
    for age, weight in taps:
        h[age] = float(weight)
    for factor in factors:
        h = lfilter(
            *(np.array(side, h.dtype) for side in (factor.numerator, factor.denominator)), h
        )
    return h


@examples(1)
@given(_filters, _filters)
def test_it_is_the_difference_of_the_filters_sample_by_sample(first, second):
    parts = [sample_by_sample(*given) for given in (first, second)]
    h, dust = parts[0] - parts[1], 1e-8 * float(sum(np.abs(part).sum() for part in parts))
    found = long_response(first, second)
    seen = found.ages < len(h)
    assert np.abs(found.values[seen] - h[found.ages[seen]]).max() <= dust
    for bound, true in zip(found.signed_sums(), (h[h > 0].sum(), -h[h < 0].sum()), strict=True):
        assert true - dust <= bound <= true + 0.003 * np.abs(h).sum() + dust
    assert found.total == pytest.approx(float(h.sum()), abs=dust)
    assert found.sum_of_squares == pytest.approx(float(h @ h), rel=0.002, abs=dust**2)
    assert max(map(abs, found.extremes())) == pytest.approx(
        float(np.abs(h).max()), rel=0.002, abs=dust
    )


def test_a_decay_of_a_billion_samples_is_followed_in_a_few_thousand_runs():
    slow, slower = (((Factor((1.0,), (1.0, 2.0**-k - 1)),), UNIT_TAPS) for k in (29, 30))
    found = long_response(slower, slow)
    assert len(found.ages) < 3000
    assert found.total == pytest.approx(2**29, rel=1e-9)
    assert found.extremes()[1] == pytest.approx(0.25, rel=1e-3)


def test_what_does_not_die_away_is_told():
    integrator, unstable = Factor((1.0, -0.75), (1.0, -1.0)), Factor((1.0,), (1.0, -1.001))
    level = long_response(((integrator,), UNIT_TAPS))
    assert (level.final, level.signed_sums()) == (0.25, (math.inf, 0))
    assert long_response(((integrator,), comb(8))).total == pytest.approx(2)
    for factors in ((unstable,), (integrator, integrator)):
        assert long_response((factors, UNIT_TAPS)).extremes() == (-math.inf, math.inf)
