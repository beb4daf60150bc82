"""Says why a core failed a scenario: a word lost or added, another latency, or its arithmetic."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from deconv48.signals.synthetic import Codes
from deconv48.support.wording import counted
from deconv48.verification.diagnosis.causes import explain
from deconv48.verification.dut.bench_log import BenchLog, LoggedBurst, Words
from deconv48.verification.dut.dut import Core
from deconv48.verification.dut.expectation import Expectation
from deconv48.verification.dut.probing import MOST_FOUND_LATENCY
from deconv48.verification.dut.scenarios import Scenario
from deconv48.verification.dut.script import Timing
from deconv48.verification.scoreboard.tolerance import likely_lags

_WORDS_TO_AGREE = 12
_MOST_SLIP = 64
_LAGS_TO_EXPLAIN = 3


def likely_cause(
    core: Core, scenario: Scenario, log: BenchLog, timing: Timing, expectation: Expectation
) -> str | None:
    for index, (burst, seen) in enumerate(zip(scenario.bursts, log.bursts, strict=False)):
        limits = expectation.limits(burst, burst.codes)
        words = seen.words(timing.discard)
        wrong = np.flatnonzero(~_within(words, limits))
        if not len(wrong):
            continue
        first = int(wrong[0])
        if not words.defined[first]:
            return "a register or a memory that the reset does not clear, or an undriven net"
        if core.file.output.valid:
            moved = next(_slips(words, limits, first), None)
        else:
            moved = None if burst.gaps else _other_latency(seen, limits, timing)
        segments = [earlier.segment() for earlier in scenario.bursts]
        exact = expectation.tolerance is None
        causes = (
            explain(scenario.case, segments, index, words.values, words.defined) if exact else ()
        )
        # A mistake that gives every word says more than a slip that gives a few.
        if causes and not (moved and causes[0].kind == "fit"):
            return causes[0].description
        if not moved and exact and core.file.output.valid and core.file.output.discard is None:
            moved = _late_and_wrong(scenario, index, words, limits)
        return moved or _from_the_circumstances(core, scenario, index, words, expectation)
    if core.file.reset and not any(len(seen.words(timing.discard)) for seen in log.bursts):
        return "no result came at all; check reset.active, and the ports that the core waits for"
    return None


def _from_the_circumstances(
    core: Core, scenario: Scenario, index: int, words: Words, expectation: Expectation
) -> str | None:
    burst, given = scenario.bursts[index], core.file.input
    unchanged = replace(burst, baseline=scenario.bursts[0].baseline)
    if (
        unchanged.baseline != burst.baseline
        and len(words) >= _WORDS_TO_AGREE
        and _within(words, expectation.limits(unchanged, burst.codes)).all()
    ):
        return f"the core keeps the baseline {unchanged.baseline} when it is given {burst.baseline}"
    if index > 0:
        return "the first burst was right, so some state may survive the reset"
    if burst.gaps and given.enable and not given.valid:
        return (
            f"part of the core may move while {given.enable} is low; if that port only marks "
            "the samples, describe it as input.valid and not as input.enable"
        )
    return None


def _within(words: Words, limits: tuple[Codes, Codes], skip: int = 0, start: int = 0) -> np.ndarray:
    """Hold the words from ``skip`` against the limits from ``start``, as far as both go."""
    count = max(0, min(len(words) - skip, len(limits[0]) - start))
    values, least, most = (
        a[k : k + count] for a, k in ((words.values, skip), (limits[0], start), (limits[1], start))
    )
    return words.defined[skip : skip + count] & (least <= values) & (values <= most)


def _slips(words: Words, limits: tuple[Codes, Codes], first: int) -> Iterator[str]:
    def agree(skip: int, start: int, count: int | None) -> bool:
        held = _within(words, limits, skip, start)[:count]
        changes = len(np.unique(limits[0][start : start + len(held)])) > 2
        return len(held) >= _WORDS_TO_AGREE and changes and bool(held.all())

    for slip in range(1, _MOST_SLIP):
        if agree(slip, 0, None):
            yield (
                f"every result is right, but {_words_come(slip)} ahead of the first; "
                f"if that is by design, add {slip} to output.discard"
            )
    for slip in range(1, _MOST_SLIP):
        if agree(first, first + slip, _WORDS_TO_AGREE) or agree(first, first + slip, None):
            yield f"{slip} of the results {'is' if slip == 1 else 'are'} missing there"
        if agree(first + slip, first, _WORDS_TO_AGREE):
            yield f"{counted(slip, 'extra or repeated word')} there"


def _late_and_wrong(
    scenario: Scenario, index: int, words: Words, limits: tuple[Codes, Codes]
) -> str | None:
    """A core that passes valid straight through is late, and may have a mistake besides."""
    segments = [burst.segment() for burst in scenario.bursts]
    lags = likely_lags(words.values.astype(float), limits[0].astype(float), _MOST_SLIP)
    for lag in filter(None, lags[:_LAGS_TO_EXPLAIN]):
        late = words.values[lag:], words.defined[lag:]
        if causes := explain(scenario.case, segments, index, *late):
            return f"{_words_come(lag)} ahead of the first result, and {causes[0].description}"
    return None


def _other_latency(seen: LoggedBurst, limits: tuple[Codes, Codes], timing: Timing) -> str | None:
    for clocks in range(MOST_FOUND_LATENCY):
        held = _within(seen.words_at(clocks, 0), limits)
        if 2 * len(held) > len(limits[0]) and held.all():
            assumed = timing.clocks + timing.discard
            return f"every result is right at a latency of {clocks}, not {assumed}"
    return None


def _words_come(count: int) -> str:
    return "1 word comes" if count == 1 else f"{count} words come"
