"""Explains wrong words: by a mistake that reproduces them all, by a reset, or by what they fit."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Generic

import numpy as np

from deconv48.design import Design
from deconv48.support.errors import InputError
from deconv48.verification.diagnosis.best_fit import BestFit, best_fit
from deconv48.verification.diagnosis.control_mistakes import control_mistakes
from deconv48.verification.diagnosis.mistakes import (
    Mistake,
    Trace,
    constant_mistakes,
    usual_mistakes,
)
from deconv48.verification.diagnosis.observations import memory_of
from deconv48.verification.diagnosis.operand_mistakes import operand_mistakes
from deconv48.verification.node_names import in_the_users_words
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.events import ExpectedEvents, Row, events_in
from deconv48.verification.scoreboard.lag import Reading, WordsT, agreeing_lag, align, likely_lags
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import StoredCase

_MOST_CAUSES = 4
_FEWEST_WORDS = 12  # many mistakes agree on fewer
_FIRST_LOOKS = (4, 40, 500)  # most slow predictions are wrong within so many words
_QUICK_LOOKS = (1 << 12, 1 << 16)  # and most quick ones within so many
LONG_BURST = 1 << 15  # samples, beyond which only the quick mistakes are simulated whole
_OPENING = 1 << 12  # the samples of such a burst on which everything is tried
_LAGS_TO_FIT = 5
_PAST_A_LIMIT = (OverflowError, InputError)  # where a mistake can push a word or a design


def named_mistakes(case: StoredCase, bursts: Sequence[Burst], node: str) -> Iterator[Mistake]:
    """Yield every mistake that has a name, as it would show in the last burst. Quick ones lead.

    To add one, yield a ``Mistake`` from the family that it belongs to, or list a new family here.
    """
    datapath, idle = case.datapath, bursts[-1].idle_samples
    bursts = [burst.from_reset() for burst in bursts]
    codes, baseline = bursts[-1].codes, bursts[-1].baseline
    families = [usual_mistakes(datapath, codes, baseline, node)]  # another datapath
    if len(bursts[-1].codes) - idle <= LONG_BURST:  # these keep every node's trace
        families += [
            operand_mistakes(datapath, codes, baseline, node),  # a sum's operands misread
            control_mistakes(datapath, bursts, node),  # shown by a pause or a reset
        ]
    if case.constants:
        families.insert(0, constant_mistakes(Design(case.design_tables), codes, baseline, node))
    for mistake in chain(*families):
        yield mistake._replace(
            description=in_the_users_words(mistake.description, datapath),
            predict=partial(_after_idle_samples, mistake, idle),
        )


def _after_idle_samples(mistake: Mistake, idle: int, count: int) -> Trace:
    return mistake.predict(idle + count)[idle:]


@dataclass(frozen=True)
class Cause:
    kind: str
    description: str


@dataclass(frozen=True)
class Diagnosis(Generic[WordsT]):
    """Either causes or a fit, for these words from this lag on."""

    words: WordsT
    lag: int
    causes: tuple[Cause, ...] = ()
    fit: BestFit | None = None
    explains_every_word: bool = False  # the causes are named mistakes


def diagnose(
    scoreboard: Scoreboard,
    bursts: Sequence[Burst],
    readings: Sequence[Reading[WordsT]],
    *,
    first_burst_was_right: bool = False,
    readings_to_fit: Sequence[Reading[WordsT]] | None = None,
) -> Diagnosis[WordsT] | None:
    """Explain the wrong results of the last burst, with the surest kind of cause that applies.

    ``readings_to_fit`` replace the others in the fit, which takes words of any width.
    """
    if scoreboard.is_exact and (named := _by_named_mistakes(scoreboard, bursts, readings)):
        return named
    to_fit = readings if readings_to_fit is None else readings_to_fit
    if len(bursts[-1].codes) > LONG_BURST:
        return _by_opening(scoreboard, bursts, readings, to_fit, first_burst_was_right)
    if first_burst_was_right and (stale := _by_surviving_state(scoreboard, bursts, readings)):
        return stale
    return _by_fit(scoreboard, bursts[-1], to_fit)


def event_causes(
    case: StoredCase, nodes: Sequence[str], burst: Burst, got: Sequence[Row], owed_until: int
) -> tuple[Cause, ...]:
    """Return the quick mistakes that give just these events.

    Those from the sample ``owed_until`` on need not have come.
    """
    when, count = case.datapath.when, len(burst.codes)
    if not when or not got:  # a mistake that silences the output would "explain" any dead DUT
        return ()
    right = {node: Scoreboard(case, node).expected(burst) for node in (when, *nodes)}
    mistakes: dict[Cause, dict[str, Mistake]] = {}
    for node in right:
        for mistake in named_mistakes(case, [burst], node):
            if not mistake.slow:
                mistakes.setdefault(Cause(mistake.kind, mistake.description), {})[node] = mistake

    def events_until(by_node: dict[str, Mistake], end: int) -> ExpectedEvents:
        traces = {node: trace[:end] for node, trace in right.items()}
        traces |= {node: mistake.predict(end) for node, mistake in by_node.items()}
        return events_in(traces, nodes, when)

    def explains(by_node: dict[str, Mistake]) -> bool:
        with suppress(*_PAST_A_LIMIT):
            for look in (look for look in _QUICK_LOOKS if look < count):
                early = events_until(by_node, look).rows[: len(got)]
                if early != list(got[: len(early)]):
                    return False
            events = events_until(by_node, count)
            owed = bisect_left(events.samples, owed_until)
            return len(got) >= owed and events.rows[: len(got)] == list(got)
        return False

    if explains({}):
        return ()
    found = (cause for cause, by_node in mistakes.items() if explains(by_node))
    return tuple(islice(found, _MOST_CAUSES))


def _by_opening(
    scoreboard: Scoreboard,
    bursts: Sequence[Burst],
    readings: Sequence[Reading[WordsT]],
    readings_to_fit: Sequence[Reading[WordsT]],
    first_burst_was_right: bool,
) -> Diagnosis[WordsT] | None:
    """Diagnose a long burst by its first samples, if those are wrong already."""
    *earlier, last = bursts
    opening = replace(
        last,
        codes=last.codes[:_OPENING],
        gaps={n: gap for n, gap in last.gaps.items() if n < _OPENING},
        baseline_gaps={n: gap for n, gap in last.baseline_gaps.items() if n < _OPENING},
    )
    expected = scoreboard.expected(opening)
    if any(agreeing_lag(scoreboard, one, expected, _OPENING) is not None for one in readings):
        return None
    originals = [*readings, *readings_to_fit]
    cut = [Reading(one.words[: one.lags.stop + _OPENING], one.lags) for one in originals]
    found = diagnose(
        scoreboard,
        [*earlier, opening],
        cut[: len(readings)],
        first_burst_was_right=first_burst_was_right,
        readings_to_fit=cut[len(readings) :],
    )
    if not found:
        return None
    index = next(k for k, one in enumerate(cut) if one.words is found.words)
    extent = f" (only the first {_OPENING} results were tried)"
    return replace(
        found,
        words=originals[index].words,
        causes=tuple(Cause(cause.kind, cause.description + extent) for cause in found.causes),
        fit=found.fit and replace(found.fit, description=found.fit.description + extent),
    )


def _by_named_mistakes(
    scoreboard: Scoreboard, bursts: Sequence[Burst], readings: Sequence[Reading[WordsT]]
) -> Diagnosis[WordsT] | None:
    if not readings:
        return None
    expected = scoreboard.expected(bursts[-1])
    find = partial(_find_trace, scoreboard, readings, expected)
    found: dict[Cause, tuple[WordsT, int]] = {}
    for mistake in named_mistakes(scoreboard.case, bursts, scoreboard.node):
        cause = Cause(mistake.kind, mistake.description)
        if mistake.slow and any(other.kind != cause.kind for other in found):
            break
        if cause not in found and (place := _find_mistake(mistake, len(expected), find)):
            found[cause] = place
    if not found:
        return None
    words, lag = next(iter(found.values()))
    return Diagnosis(words, lag, causes=tuple(found)[:_MOST_CAUSES], explains_every_word=True)


def _find_mistake(
    mistake: Mistake, count: int, find: Callable[[Trace], tuple[WordsT, int] | None]
) -> tuple[WordsT, int] | None:
    looks = [look for look in (_FIRST_LOOKS if mistake.slow else _QUICK_LOOKS) if look < count]
    with suppress(*_PAST_A_LIMIT):
        if all(find(mistake.predict(look)) for look in looks):
            return find(mistake.predict(count))
    return None


def _find_trace(
    scoreboard: Scoreboard, readings: Sequence[Reading[WordsT]], expected: Expected, trace: Trace
) -> tuple[WordsT, int] | None:
    """Return the words that hold a mistake's trace, or the start of one, and at which lag."""
    for reading in readings:
        most = min(len(trace), len(reading.words))
        fewest = max(most // 2 + 1, min(_FEWEST_WORDS, len(trace)))
        if (lag := agreeing_lag(scoreboard, reading, trace, fewest)) is None:
            continue
        results = reading.words[lag : lag + len(trace)]
        # A mistake that silences the output would "explain" any dead DUT.
        shows = np.ptp(results.values) and not scoreboard.agrees(results, expected).all()
        if shows or len(trace) < len(expected):
            return reading.words, lag
    return None


def _by_surviving_state(
    scoreboard: Scoreboard, bursts: Sequence[Burst], readings: Sequence[Reading[WordsT]]
) -> Diagnosis[WordsT] | None:
    """Old state shows before the delay lines have filled again, however those are built."""
    datapath, expected = scoreboard.case.datapath, scoreboard.expected(bursts[-1])
    nearest = align(scoreboard, readings, expected)[0]
    words = readings[nearest.reading].words
    first = scoreboard.judge(words[nearest.lag :], expected).first_mismatch
    if first is None or first > memory_of(datapath):
        return None
    text = (
        "the results from power-up are right, but after a reset they are wrong from result "
        f"{first}, so a delay line or other state may survive the reset"
    )
    last, proven = bursts[-1], bursts[0]
    if last.baseline != proven.baseline:
        text += ", unless the change of baseline is at fault"
    elif np.ptp(last.codes[: first + 1]) > np.ptp(proven.codes):
        return None  # a larger signal than any so far may as well have overflowed
    return Diagnosis(words, nearest.lag, causes=(Cause("reset", text),))


def _is_right_for_long(exact: Scoreboard, results: OutputWords, expected: Expected) -> bool:
    """Another gain, length or decay would show by the time that the delay lines have filled."""
    right = int(np.append(exact.agrees(results, expected), False).argmin())
    enough = memory_of(exact.case.datapath) + _FEWEST_WORDS
    return right == len(results) or int(np.count_nonzero(expected[:right])) > enough


def _by_fit(
    scoreboard: Scoreboard, burst: Burst, readings: Sequence[Reading[WordsT]]
) -> Diagnosis[WordsT] | None:
    if scoreboard.node != scoreboard.case.datapath.output:
        return None
    exact = Scoreboard(scoreboard.case, scoreboard.node)
    expected, fits = exact.expected(burst), []
    for nearest in align(exact, readings, expected):
        reading = readings[nearest.reading]
        # Another M or N moves the nearest lag away from the true one.
        for lag in dict.fromkeys([nearest.lag, *likely_lags(reading, expected)[:_LAGS_TO_FIT]]):
            results = reading.words[lag : lag + len(expected)]
            is_enough = 2 * len(results) > len(expected)
            if not is_enough or not results.defined.all():
                continue
            if _is_right_for_long(exact, results, expected):
                return None
            if fit := best_fit(scoreboard.case, burst, results.values, expected):
                fits.append((fit, reading.words, lag))
    if not fits:
        return None
    fit, words, lag = min(fits, key=lambda found: found[0].misfit)
    # With a tolerance, the verdict already states the scale and the error of the right trapezoid.
    return Diagnosis(words, lag, fit=fit) if scoreboard.is_exact or fit.is_another else None
