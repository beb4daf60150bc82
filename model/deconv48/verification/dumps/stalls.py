"""Picks the results out of a dump that has a word for each clock, also for the stalled ones."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from deconv48.verification.dumps.reading import Dump
from deconv48.verification.scoreboard.lag import correlation
from deconv48.verification.scoreboard.scoreboard import Expected

DEEPEST_PIPELINE = 64
_PROBED_SAMPLES = 128
_SEARCHED_CLOCKS = 160  # on either side of a rough match; the longest stall is 40
_PIPELINES_TO_TRY = 4


def between_stalls(
    dump: Dump, enable: NDArray[np.int64], expected: Expected
) -> Iterator[tuple[Dump, int]]:
    """Yield the likeliest ways to leave out the stalled clocks, each with its lag.

    A result passes some registers that wait for the enable, and then some that run on each clock.
    """
    count, values = len(expected), dump.values.astype(float)
    taken = np.flatnonzero(enable)[:count]
    if dump.valid_is or 2 * len(values) < count + taken[-1] or not expected.any():
        return
    held = expected[np.cumsum(enable)[: taken[-1] + 1] - 1].astype(float)
    rough = int(np.abs(correlation(values, held)).argmax())
    taken = np.append(taken, taken[-1] + 1 + np.arange(DEEPEST_PIPELINE))

    # Thousands of pipelines are possible, so each is scored by the slopes of a few samples.
    steepest = int(np.abs(np.diff(expected, prepend=0)).argmax())
    probe = np.clip(steepest + np.arange(_PROBED_SAMPLES) - 32, 0, count - 1)
    probe = np.union1d(probe, np.linspace(0, count - 1, _PROBED_SAMPLES).astype(int))
    slopes, pipelines = np.diff(expected[probe].astype(float)), []
    for waiting in range(DEEPEST_PIPELINE):
        centre = rough - int(taken[steepest + waiting] - taken[steepest])
        near = np.arange(max(centre - _SEARCHED_CLOCKS, 0), max(centre, 0) + _SEARCHED_CLOCKS)
        running = np.union1d(near, np.arange(DEEPEST_PIPELINE))
        got = np.diff(values.take(taken[probe + waiting] + running[:, None], mode="clip"))
        scores = (got * slopes).sum(axis=1) ** 2 / np.maximum((got**2).sum(axis=1), 1e-9)
        pipelines += [(-scores[k], waiting, int(running[k])) for k in np.argsort(-scores)[:2]]

    for _, waiting, delay in sorted(pipelines)[:_PIPELINES_TO_TRY]:
        positions = taken[waiting : waiting + count] + delay
        if len(positions := positions[positions < len(values)]):
            lag = int(positions[0])
            yield replace(dump[np.append(np.arange(lag), positions)], unit="clock"), lag
