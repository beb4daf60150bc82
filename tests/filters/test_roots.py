import numpy as np
from hypothesis import given, reject
from hypothesis import strategies as st

from deconv48 import InputError
from deconv48.filters.inverse import InverseFilter, inverse_from_roots
from deconv48.filters.polynomials import _split_at_one
from deconv48.filters.roots import mp, polynomial_of, precise, roots_of
from support import examples, small_design


@examples(0.3)
@given(st.sets(st.integers(1, 10**6), min_size=2, max_size=4), st.sampled_from([1, -1e9, 1e-9]))
def test_close_real_roots_keep_sixty_digits(gaps, scale):
    roots = sorted(scale * (1 - mp.mpf(gap) / 10**7) for gap in gaps)
    for found, root in zip(sorted(roots_of(polynomial_of(roots))), roots, strict=True):
        assert abs(found / root - 1) < 1e-60


def test_roots_of_one_magnitude_keep_the_order_that_stored_designs_have():
    amplifier = {"inverse": True, "z_numerator": [1, -0.5], "z_denominator": np.poly([0.9, -0.9])}
    assert small_design(amplifier).poles == (-0.9, 0.9)


near_one = st.sets(st.integers(0, 10**6), min_size=1, max_size=4)


@examples(1)
@given(near_one, near_one, st.sampled_from([1, 1.002, -3]))
def test_decimals_give_the_same_floats_as_mpmath(zero_gaps, pole_gaps, gain):
    b, a = (np.poly([1 - gap / 1.1e6 for gap in gaps]) for gaps in (zero_gaps, pole_gaps))
    b, a = (gain * b).tolist(), a.tolist()

    def in_mpmath(polynomial):
        at_one, rest = _split_at_one(polynomial, precise)
        return at_one + roots_of(rest)

    try:
        plain = inverse_from_roots(in_mpmath(b), in_mpmath(a), precise(b[0]))
    except InputError:
        reject()
    assert InverseFilter.from_polynomials(b, a) == plain
