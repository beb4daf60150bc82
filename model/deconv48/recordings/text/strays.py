"""Tells a table's samples from the other numbers in it, by how samples behave."""

import numpy as np

from deconv48.recordings.recording import Samples

MOST_LEADING = 8
JUDGED_SAMPLES = 64
_LEAST_JUDGED = 16
_JUMP = 30  # times the usual step from one sample to the next


def leading_strays(series: Samples) -> int:
    """Return how many values at the start of each row are a header, such as a count or a time.

    Noise shows what a sample looks like. Zeros and a level baseline are never taken for a header.

    >>> noise = np.random.default_rng(0).normal(8200, 3, 64).round()
    >>> leading_strays(np.array([[17, 1000, *noise]])), leading_strays(np.array([[0, *noise]]))
    (2, 0)
    """
    series = np.nan_to_num(series[:, : MOST_LEADING + JUDGED_SAMPLES], posinf=0, neginf=0)
    if series.shape[1] < MOST_LEADING + _LEAST_JUDGED:
        return 0
    with np.errstate(all="ignore"):
        steps = np.diff(series)
        later = steps[:, MOST_LEADING:]
        is_noisy = np.minimum((later > 0).mean(axis=1), (later < 0).mean(axis=1)) > 0.1
        sizes = np.sort(np.abs(later))
        least = np.where(sizes > 0, sizes, np.inf).min(axis=1)  # for noise of less than a code
        limit = _JUMP * np.maximum(sizes[:, 2 * sizes.shape[1] // 3], least)[:, None]
        jumps = np.abs(steps[is_noisy, :MOST_LEADING]) > limit[is_noisy]
    (places,) = np.nonzero(2 * jumps.sum(axis=0) > len(jumps))
    if not len(places):
        return 0
    count = int(places[-1]) + 1
    is_baseline = places[0] >= 2
    return 0 if is_baseline or not series[is_noisy, :count].any() else count


def time_runs_down(upper: Samples, lower: Samples) -> bool | None:
    """Tell from pairs of adjacent rows which way the values change more smoothly, if clearly."""
    with np.errstate(all="ignore"):
        down, along = (
            float(np.median(np.nan_to_num(np.abs(steps))))
            for steps in (lower - upper, np.diff(upper))
        )
    return down < along if 0 < 2 * min(down, along) < max(down, along) else None


def holds_arrival_times(column: Samples) -> bool:
    """Whether a column rises in random steps, as the time stamps of events do."""
    with np.errstate(all="ignore"):
        steps = np.diff(column)
        if len(steps) < 8 or not (steps >= 0).all() or 2 * len(np.unique(steps)) <= len(steps):
            return False
        return bool(np.median(np.abs(np.diff(steps, 2))) > 0.5 * np.median(steps) > 0)
