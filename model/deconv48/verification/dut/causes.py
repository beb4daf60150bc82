"""Says why a DUT failed a scenario. Faults of its interface are here; diagnosis/ has the rest."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from deconv48.support.wording import counted
from deconv48.verification.diagnosis.causes import (
    LONG_BURST,
    Cause,
    Diagnosis,
    diagnose,
    event_causes,
)
from deconv48.verification.diagnosis.observations import (
    memory_of,
    observe,
    observe_event,
    pause_near,
)
from deconv48.verification.dut.bench_log import BenchLog, LoggedBurst
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.probing import at_each_latency
from deconv48.verification.dut.scenarios import Scenario
from deconv48.verification.dut.script import Timing, with_tail
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.events import expected_events, first_fault
from deconv48.verification.scoreboard.lag import Reading, agreeing_lag
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import StoredCase

_WORDS_TO_AGREE = 12
_MOST_SLIP = 64
_WORDS_BEHIND_A_SLIP = 4096  # that are compared
_CHECK_THE_RESET = "check reset.active, and the ports that the DUT waits for"


def failure_note(
    dut: Dut,
    scoreboards: Sequence[Scoreboard],
    bursts: Sequence[Burst],
    log: BenchLog,
    timing: Timing,
) -> str | None:
    """Return the likely cause of the first wrong output, or else what was seen, with its label."""
    if cause := _cause(dut, scoreboards, bursts, log, timing):
        return f"likely cause: {cause}"
    if not (wrong := _first_wrong_output(scoreboards, bursts, log, timing)):
        return None
    scoreboard, played, seen = wrong
    if not scoreboard.is_exact and scoreboard.scale is None:  # so no word counts as right
        return None
    words, expected = seen.words(timing.discard), scoreboard.expected(played[-1])
    return f"seen: {observe(scoreboard, played, words, expected)}"


def _cause(
    dut: Dut,
    scoreboards: Sequence[Scoreboard],
    bursts: Sequence[Burst],
    log: BenchLog,
    timing: Timing,
) -> str | None:
    """Explain the first wrong output of the first burst that has one."""
    if wrong := _first_wrong_output(scoreboards, bursts, log, timing):
        return _cause_of_last_burst(dut, *wrong, timing)
    if dut.file.reset and not any(len(seen.words(timing.discard)) for seen in log.bursts):
        return f"no result came at all; {_CHECK_THE_RESET}"
    return None


def _first_wrong_output(
    scoreboards: Sequence[Scoreboard], bursts: Sequence[Burst], log: BenchLog, timing: Timing
) -> tuple[Scoreboard, Sequence[Burst], LoggedBurst] | None:
    """Return its scoreboard, the bursts up to the one that shows it, and its log of that one."""
    for count, (burst, logged) in enumerate(zip(bursts, log.bursts, strict=False), start=1):
        for number, scoreboard in enumerate(scoreboards):
            seen = logged.of_output(number)
            if not scoreboard.agrees(seen.words(timing.discard), scoreboard.expected(burst)).all():
                return scoreboard, bursts[:count], seen
    return None


def event_failure(dut: Dut, scenario: Scenario, log: BenchLog, with_cause: bool) -> str | None:
    """Name the first event that is missing, extra or wrong."""
    case, nodes = scenario.case, [output.node for output in dut.outputs]
    for resets, (burst, logged) in enumerate(zip(scenario.bursts, log.bursts, strict=False)):
        is_last = resets == len(scenario.bursts) - 1
        played = with_tail(burst, Timing()) if is_last else burst
        expected, seen = expected_events(case, nodes, played), logged.events()
        # If the bench stopped early, the events that it did not wait for are not missing.
        has_waited = is_last and "results are missing" in log.message
        owed = bisect_left(expected.samples, logged.samples) if has_waited else 0
        if fault := first_fault(expected, seen, owed):
            text = f"after reset {resets}, {fault.description}" if resets else fault.description
            if _has_idle_event(case, nodes, burst):
                return f"{text}; the idle clocks after a reset cause events, so set reset.wait = 0"
            is_whole = is_last and "extra word" not in log.message
            until = min(logged.samples, len(burst.codes)) if is_whole else 0
            if with_cause and (causes := event_causes(case, nodes, played, seen.rows, until)):
                return f"{text}; likely cause: {_alternatives(causes)}"
            facts = observe_event(case.datapath, [*scenario.bursts[:resets], played], fault)
            return f"{text}; seen: {facts}" if facts else text
    return None


def _has_idle_event(case: StoredCase, nodes: Sequence[str], burst: Burst) -> bool:
    samples = expected_events(case, nodes, burst.from_reset()).samples
    return bool(samples) and samples[0] < burst.idle_samples


def _cause_of_last_burst(
    dut: Dut, scoreboard: Scoreboard, bursts: Sequence[Burst], seen: LoggedBurst, timing: Timing
) -> str | None:
    burst, output = bursts[-1], dut.file.output
    words, expected = seen.words(timing.discard), scoreboard.expected(burst)
    first = int(scoreboard.agrees(words, expected).argmin())
    if not words.defined[first]:
        if first > memory_of(dut.datapath) + _MOST_SLIP:  # what a reset misses shows sooner
            return None
        return "a register or a memory that the reset does not clear, or an undriven net"
    if len(bursts) == 1 and dut.file.reset and _stands_still(words, expected):
        return f"the output stands still; {_CHECK_THE_RESET}"

    # A DUT that passes valid straight through is late, and may have a mistake besides.
    is_first = len(bursts) == 1
    may_be_late = is_first and output.valid and output.discard is None and scoreboard.is_exact
    reading = Reading(words, range(_MOST_SLIP if may_be_late else 1))
    diagnosis = diagnose(scoreboard, bursts, [reading], first_burst_was_right=not is_first)
    # A mistake that gives every word says more than a slip that gives a few.
    if diagnosis and diagnosis.explains_every_word and not diagnosis.lag:
        return _describe(diagnosis)
    if output.valid:
        moved = _slip(scoreboard, words, expected, first)
    elif burst.gaps or len(burst.codes) > LONG_BURST:
        moved = None
    else:
        moved = _other_latency(scoreboard, seen, expected, timing)
    if moved:
        return moved
    if diagnosis and not (diagnosis.fit and diagnosis.fit.is_near):
        return _describe(diagnosis)
    return _moving_while_disabled(dut, burst, first)


def _stands_still(words: OutputWords, expected: Expected) -> bool:
    """Whether the output keeps one value, once its pipeline is empty, although it should move."""
    count = min(len(words), len(expected))
    if count <= _MOST_SLIP or np.ptp(words.values[_MOST_SLIP:count]):
        return False
    return len(np.unique(expected[_MOST_SLIP : min(count, LONG_BURST)])) > _WORDS_TO_AGREE


def _moving_while_disabled(dut: Dut, burst: Burst, first: int) -> str | None:
    """Such a part shows in the very first pause. A long one has other ways to do harm."""
    given = dut.file.input
    if not given.enable or given.valid:
        return None
    paused = pause_near(burst, first, dut.datapath)
    if paused is None or len(burst.gaps[paused]) >= _MOST_SLIP:
        return None
    if first > min(burst.gaps) + memory_of(dut.datapath):
        return None
    return (
        f"part of the DUT may move while {given.enable} is low; if that port only marks "
        "the samples, describe it as input.valid and not as input.enable"
    )


def _describe(diagnosis: Diagnosis[OutputWords]) -> str:
    if diagnosis.fit:
        text = f"the output is {diagnosis.fit.description}"
    else:
        text = _alternatives(diagnosis.causes)
    if diagnosis.lag:
        return f"{_words_come(diagnosis.lag)} ahead of the first result, and {text}"
    return text


def _alternatives(causes: Sequence[Cause]) -> str:
    """Name the first cause, and a second of another kind: the words cannot tell them apart."""
    first, *others = causes
    alike = {first.kind}
    if first.kind == "constant":  # it has become a coefficient, so that is the same mistake
        alike.add("coefficient")
    rivals = [cause for cause in others if cause.kind not in alike]
    return "; or ".join(cause.description for cause in (first, *rivals[:1]))


def _slip(scoreboard: Scoreboard, words: OutputWords, expected: Expected, first: int) -> str | None:
    """Look for words that were added at the start, or added or lost at the first mismatch."""
    late, early = range(1, _MOST_SLIP), range(1 - _MOST_SLIP, 0)
    is_early = first < LONG_BURST
    if is_early and (lag := _sure_lag(scoreboard, Reading(words, late), expected)):
        return (
            f"every result is right, but {_words_come(lag)} ahead of the first; "
            f"if that is by design, add {lag} to output.discard"
        )
    behind = slice(first, first + _WORDS_BEHIND_A_SLIP)
    words, expected = words[behind], expected[behind]
    for count in (_WORDS_TO_AGREE, None):  # a few words suffice, since it may slip again
        if lag := _sure_lag(scoreboard, Reading(words[:count], early), expected):
            return f"{-lag} of the results {'is' if lag == -1 else 'are'} missing there"
        if lag := _sure_lag(scoreboard, Reading(words, late), expected[:count]):
            return f"{counted(lag, 'extra or repeated word')} there"
    return None


def _sure_lag(
    scoreboard: Scoreboard, reading: Reading[OutputWords], expected: Expected
) -> int | None:
    """Return the agreeing lag, unless the results are so flat that others would do as well."""
    lag = agreeing_lag(scoreboard, reading, expected, _WORDS_TO_AGREE)
    if lag is None:
        return None
    matched = expected[max(-lag, 0) : len(reading.words) - lag]
    return lag if len(np.unique(np.ceil(matched / scoreboard.unit))) > 2 else None


def _other_latency(
    scoreboard: Scoreboard, seen: LoggedBurst, expected: Expected, timing: Timing
) -> str | None:
    for clocks, reading in enumerate(at_each_latency(seen)):
        if agreeing_lag(scoreboard, reading, expected, len(expected) // 2 + 1) is not None:
            assumed = timing.clocks + timing.discard
            return f"every result is right at a latency of {clocks}, not {assumed}"
    return None


def _words_come(count: int) -> str:
    return "1 word comes" if count == 1 else f"{count} words come"
