"""Finds and judges the results that a dump holds ahead of the last reset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from deconv48.verification.dumps.reading import Dump
from deconv48.verification.dumps.report import Comparison, report
from deconv48.verification.dumps.stalls import DEEPEST_PIPELINE
from deconv48.verification.scoreboard.lag import Reading, agreeing_lag, align
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard

_OPENING_WORDS = 64  # by which a burst is recognised
_LONGEST_PAUSE = 1 << 16


def report_with_resets(
    scoreboard: Scoreboard, dump: Dump, lag: int, bursts: Sequence[Expected]
) -> Comparison:
    """Judge the last burst and, if that is right and the dump has them, the earlier ones."""
    *earlier, last = bursts
    found = report(scoreboard, dump, lag, last)
    if not earlier or not found.passed:
        return found
    lead = dump.values[:lag][dump.defined[:lag]]
    if np.count_nonzero(np.diff(lead)) < min(map(len, earlier)) // 4:
        return replace(found, resets_checked=False)

    starts = [lag]
    for expected in reversed(earlier):
        starts.insert(0, _latest_start(scoreboard, dump[: starts[0]], expected))
    counts, problems = [], []
    for number, expected in enumerate(earlier):
        words = dump[starts[number] : starts[number + 1]]
        count, problem = _count_results(scoreboard, words, expected, latency=starts[0])
        counts.append(count)
        if problem:
            problems.append(f"the dump has {problem} at reset {number + 1}")
    counts.append(len(last))

    positions = [start + np.arange(count) for start, count in zip(starts, counts, strict=True)]
    wanted = [expected[:count] for expected, count in zip(bursts, counts, strict=True)]
    every_clock = not dump.valid_is and lag >= sum(map(len, earlier)) + len(earlier)
    results = replace(dump[np.concatenate(positions)], unit="clock" if every_clock else "sample")
    found = report(scoreboard, results, 0, np.concatenate(wanted))
    message = problems[0] if problems else found.message
    if not found.passed:
        message = f"{found.message}; those after the last reset are right"
    passed = found.passed and not problems
    return replace(found, passed=passed, message=message, latency=starts[0], resets_checked=True)


def holds_burst(scoreboard: Scoreboard, dump: Dump, expected: Expected) -> bool:
    """Whether the dump has the right results of a burst that a reset cut off."""
    fewest, anywhere = _fewest_results(expected), Reading(dump, range(len(dump)))
    return agreeing_lag(scoreboard, anywhere, expected[:fewest], fewest) is not None


def _fewest_results(expected: Expected) -> int:
    """A reset may drop the samples that are still in the pipeline."""
    return max(len(expected) - DEEPEST_PIPELINE, len(expected) // 4)


def _latest_start(scoreboard: Scoreboard, dump: Dump, expected: Expected) -> int:
    """Return where the dump is most like the start of a burst. Of equal places, take the last."""
    length = min(_fewest_results(expected), _OPENING_WORDS)
    searched = min(len(dump), len(expected) + _LONGEST_PAUSE)
    if not 0 < length <= searched:
        return len(dump) - searched
    backwards = Reading(dump[::-1][:searched], range(searched - length + 1))
    (found,) = align(scoreboard, [backwards], expected[:length][::-1])
    return len(dump) - found.lag - length


def _count_results(
    scoreboard: Scoreboard, words: Dump, expected: Expected, latency: int
) -> tuple[int, str | None]:
    """Return how many of a burst's words count as results, and what is wrong with that number."""
    right = int(np.append(scoreboard.agrees(words, expected), False).argmin())
    lost, extra = len(expected) - right, words[right:]
    # A dump of every clock shows the pipeline filling again, as it did at the start.
    refills = words.valid_is != "strobe" and lost <= min(latency + 1, len(extra))
    idles = np.isin(extra.values[extra.defined], [0, *words.values[:right][-1:]]).all()
    ends_well = not len(extra) or (refills and (idles or len(extra) <= lost + 2))
    if ends_well and right >= _fewest_results(expected):
        return right, None
    present = min(len(expected), len(words))
    if right < present:
        return present, None  # the scoreboard will show the wrong word
    if len(extra):
        return right, f"{len(extra)} words too many"
    return right, f"only {right} of {len(expected)} results"
