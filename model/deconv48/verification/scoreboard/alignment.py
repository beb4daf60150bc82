"""Finds the results in a dump: behind any latency, between stalls, and ahead of resets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from deconv48.verification.diagnosis.mistakes import Trace
from deconv48.verification.dumps.reading import Dump, Places
from deconv48.verification.scoreboard.tolerance import correlation, likely_lags
from deconv48.verification.vectors.stimuli import Clocks

DEEPEST_PIPELINE = 64
MOST_STARTS = 64
_PROBED_SAMPLES = 128
_SEARCHED_CLOCKS = 160  # on either side of a rough match; the longest stall is 40
_LONGEST_PAUSE = 1 << 16

Wanted = NDArray[np.number]  # in the dump's units
# Marks the words of a dump that are right, given the wanted ones.
Agreement = Callable[[Dump, Wanted], NDArray[np.bool_]]


def equal_words(dump: Dump, wanted: Wanted) -> NDArray[np.bool_]:
    return (dump.values == wanted[: len(dump.values)]) & dump.defined


def starts(dump: Dump, trace: Trace) -> list[int]:
    """Return the offsets that put the trace's first change on an equal word of the dump."""
    if not trace.any():
        return np.flatnonzero(dump.defined & (dump.values == 0))[:MOST_STARTS].tolist()
    first = int(np.flatnonzero(trace)[0])
    offsets = np.flatnonzero(dump.values[first:] == trace[first])
    for later in range(first + 1, min(first + 8, len(trace))):
        if len(offsets) > MOST_STARTS:
            offsets = offsets[dump.values.take(offsets + later, mode="clip") == trace[later]]
    return offsets[:MOST_STARTS].tolist()


def exact_offset(dump: Dump, trace: Trace, latency: int | None) -> int | None:
    """Return the first offset from which the dump holds the whole trace."""
    for offset in starts(dump, trace) if latency is None else [latency]:
        window = dump.at(np.s_[offset : offset + len(trace)])
        if len(window.values) == len(trace) and equal_words(window, trace).all():
            return offset
    return None


def nearest_offset(dump: Dump, expected: Trace, latency: int | None) -> tuple[int, float]:
    """Return the offset at which the dump is nearest the expected words, and how far it is."""

    def distance(offset: int) -> float:
        got = dump.values[offset : offset + len(expected)].astype(float)
        gaps = np.abs(np.pad(got, (0, len(expected) - len(got))) - expected)
        return float(np.log1p(gaps).sum() + (len(expected) - len(got)))

    offsets = [latency or 0]
    if latency is None:
        lags = likely_lags(dump.values.astype(float), expected.astype(float), len(dump.values))
        offsets = starts(dump, expected) + lags
        offsets = offsets or [int(dump.defined.argmax()) if len(dump.defined) else 0]
    best = min(offsets, key=lambda offset: (distance(offset), offset))
    return best, distance(best)


def between_stalls(dump: Dump, clocks: Clocks, wanted: Trace) -> Iterator[tuple[Dump, int]]:
    """Read a dump that has a word for each clock. Yield the words that count, and their offset.

    A result passes some registers that wait for the enable, and then some that do not.
    """
    count, values = len(wanted), dump.values.astype(float)
    taken = np.flatnonzero(clocks.ce)[:count]
    if dump.valid_is or 2 * len(values) < count + taken[-1] or not wanted.any():
        return
    taken = np.append(taken, taken[-1] + 1 + np.arange(DEEPEST_PIPELINE))
    held = wanted[np.cumsum(clocks.ce)[: taken[count - 1] + 1] - 1].astype(float)
    rough = int(np.abs(correlation(values, held)).argmax())
    steepest = int(np.abs(np.diff(wanted, prepend=0)).argmax())
    probe = np.unique(np.clip(steepest + np.arange(_PROBED_SAMPLES) - 32, 0, count - 1))
    probe = np.union1d(probe, np.linspace(0, count - 1, _PROBED_SAMPLES).astype(int))
    slopes, found = np.diff(wanted[probe].astype(float)), []
    for waiting in range(DEEPEST_PIPELINE):
        centre = rough - int(taken[steepest + waiting] - taken[steepest])
        near = np.arange(max(centre - _SEARCHED_CLOCKS, 0), max(centre, 0) + _SEARCHED_CLOCKS)
        delays = np.union1d(near, np.arange(DEEPEST_PIPELINE))
        got = np.diff(values.take(taken[probe + waiting] + delays[:, None], mode="clip"))
        fits = (got * slopes).sum(axis=1) ** 2 / np.maximum((got**2).sum(axis=1), 1e-9)
        found += [(-fits[k], waiting, int(delays[k])) for k in np.argsort(-fits)[:2]]
    for _, waiting, delay in sorted(found)[:4]:
        positions = taken[waiting : waiting + count] + delay
        if len(positions := positions[positions < len(values)]):
            kept = np.append(np.arange(positions[0]), positions)
            yield replace(dump.at(kept), unit="clock"), int(positions[0])


class Earlier(NamedTuple):
    """The results ahead of the last reset."""

    positions: Places
    wanted: Wanted
    problem: str | None  # what is wrong with their number


def ahead_of_resets(
    dump: Dump, last: int, traces: Sequence[Wanted], agrees: Agreement
) -> Earlier | None:
    """Find the results of the earlier segments, given where the ``last`` one starts.

    Each may lack the samples that a reset caught in the pipeline. Return None if the dump has
    nothing of them.
    """
    lead = dump.values[:last][dump.defined[:last]]
    if np.count_nonzero(np.diff(lead)) < min(len(trace) for trace in traces) // 4:
        return None
    ends, found = [last], list[tuple[int, int]]()
    for trace in reversed(traces):
        start = _latest_start(dump, ends[0], trace)
        right = agrees(dump.at(np.s_[start : min(start + len(trace), ends[0])]), trace)
        found.insert(0, (start, int(np.append(right, False).argmin())))
        ends.insert(0, start)
    latency, problem, counts = ends[0], None, []
    for number, (trace, (start, run), end) in enumerate(zip(traces, found, ends[1:], strict=True)):
        lost, between = len(trace) - run, dump.at(np.s_[start + run : end])
        extra, moving = len(between.values), between.values[between.defined]
        # A dump of every clock shows the pipeline filling again, as it did at the start.
        refills = dump.valid_is != "strobe" and lost <= min(latency + 1, extra)
        idles = not np.isin(moving, (0, dump.values[start + run - 1]), invert=True).any()
        fine = not extra or (refills and (idles or extra <= lost + 2))
        if fine and run >= _fewest_results(trace):
            counts.append(run)
            continue
        counts.append(min(len(trace), end - start))
        if counts[-1] == run:
            what = f"{extra} words too many" if extra else f"only {run} of {len(trace)} results"
            problem = problem or f"the dump has {what} at reset {number + 1}"
    pairs = list(zip(found, traces, counts, strict=True))
    return Earlier(
        np.concatenate([start + np.arange(count) for (start, _), _, count in pairs]),
        np.concatenate([trace[:count] for _, trace, count in pairs]),
        problem,
    )


def _fewest_results(trace: Wanted) -> int:
    return max(len(trace) - DEEPEST_PIPELINE, len(trace) // 4)


def _latest_start(dump: Dump, end: int, trace: Wanted) -> int:
    """Return where, ahead of ``end``, the dump is most like the start of the trace."""
    length = min(_fewest_results(trace), _PROBED_SAMPLES // 2)
    first = max(end - len(trace) - _LONGEST_PAUSE, 0)
    if end - first < length or not length:
        return first
    windows = sliding_window_view(dump.values[first:end].astype(float), length)
    misfits = np.abs(windows - trace[:length]).sum(axis=1)
    return first + len(misfits) - 1 - int(misfits[::-1].argmin())
