"""Copy this beside your filter.toml. It fails if the filter gets less accurate, or slower to model.

pytest --benchmark-save=main                                  # on the main branch
pytest --benchmark-compare --benchmark-compare-fail=min:25%   # on a change, on the same machine
"""

import time
from pathlib import Path

import numpy as np
import pytest

import deconv48

DESIGN = deconv48.load(Path(__file__).with_name("filter.toml"))


def test_error():
    budget = deconv48.budget(DESIGN)
    assert budget.passed, "\n".join(budget.summary)


@pytest.mark.benchmark(timer=time.process_time, min_rounds=25)  # CPU time suits a shared runner
def test_speed(benchmark):
    noise = np.random.default_rng(0).integers(-100, 100, (64, 1 << 16), np.int16)
    result = benchmark(deconv48.simulate, DESIGN, noise, threads=1)
    assert result.overflow_count == 0
