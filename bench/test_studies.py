"""What a study of quantisation waits for, against ``sosfilt``."""

from itertools import count

import pytest
from hypothesis import strategies as st
from noise import noise

import deconv48
from deconv48 import strategies as ds

TUNED = deconv48.load("tuned-kintex7")
EXAMPLES = 200


@pytest.mark.parametrize("shape", ["stream", "64ch"])
def test_trapezoid_error(ratio, shape):
    codes, peer = noise(shape)
    ratio(lambda: deconv48.trapezoid_error(TUNED, codes), peer, codes.size, rounds=15)


def test_counterexample(ratio):
    """The ratio is the examples tried in the time that the peer takes for 2^22 samples."""
    cases, seeds = ds.cases(ds.designs_near(TUNED, 0.05), ds.pulses), count()

    def search():
        tried = []

        def holds(case):
            tried.append(case.error)
            return case.error < 1

        # With the same seed again, every design would be remembered.
        assert ds.counterexample(cases, holds, EXAMPLES, next(seeds)) is None
        assert len(tried) == EXAMPLES

    ratio(search, noise("stream")[1], EXAMPLES, 1, rounds=9)


def test_peer_hypothesis_alone(ratio):
    """As many draws as a case above takes, and nothing made of them."""
    draws, seeds = st.tuples(*[st.integers(-1000, 1000)] * 10), count()

    def search():
        ds.counterexample(draws, lambda _: True, EXAMPLES, next(seeds))

    ratio(search, noise("stream")[1], EXAMPLES, 1, rounds=5)
