"""Puts the scoreboard's verdict on a dump into words."""

from dataclasses import dataclass

import numpy as np

from deconv48.support.results import JsonResult
from deconv48.support.wording import figure
from deconv48.verification.diagnosis.causes import Cause
from deconv48.verification.dumps.reading import Dump
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard, WordVerdict
from deconv48.verification.scoreboard.tolerance import FloatError

_CONTEXT = 3  # words shown on either side of the first mismatch
_DEEPEST_PIPELINE = 256  # results that can still be in a DUT when its samples end


@dataclass(frozen=True)
class ComparedWord:
    """A word of the dump beside the expected one. ``got`` is None where it is undefined."""

    index: int
    place: str
    expected: int
    got: int | None
    expected_hex: str
    got_hex: str


@dataclass(frozen=True)
class Comparison(JsonResult):
    """What ``compare`` found in a dump.

    Parameters
    ----------
    case : str
        The name of the vector case.
    node : str
        The node that the dump was held to. Several outputs are joined by commas.
    unit : str
        Whether the dump has a word for each "sample", each "clock" or each "event".
    signal : str or None
        The column that was read, where there was a choice.
    passed : bool
        Whether every result is there and right.
    latency : int or None
        The words of the dump ahead of the first result.
    words_expected, words_compared, mismatches : int
        How many results there should be, how many there are, and how many of those are wrong.
    first_mismatch : int or None
        The index of the first wrong result.
    context : tuple of ComparedWord
        That word and its neighbours.
    causes : tuple of Cause
        The mistakes that reproduce every word, or else a sign that state survives a reset.
    message : str
        The verdict in words.
    resembles : str or None
        The trapezoid that the dump is instead, if it is one.
    tolerance : float or None
        The error that was allowed, in codes.
    float_error : FloatError or None
        How far the dump is from the float chain. It is measured only with a tolerance.
    bits : int or None
        The width that gave the words their sign.
    valid_is : str or None
        Whether the valid signal was read as an "enable" or a "strobe".
    resets_checked : bool or None
        Whether the results ahead of the last reset were judged. None if the case has no resets.
    observation : str or None
        What was seen, where no cause was found: when the first error came, and how large it is.
    has_spare_words : bool
        Whether such a dump is so long that it may hold clocks without a result.
    """

    case: str
    node: str
    unit: str
    signal: str | None
    passed: bool
    latency: int | None
    words_expected: int
    words_compared: int
    mismatches: int
    first_mismatch: int | None
    context: tuple[ComparedWord, ...]
    causes: tuple[Cause, ...]
    message: str
    resembles: str | None = None
    tolerance: float | None = None
    float_error: FloatError | None = None
    bits: int | None = None
    valid_is: str | None = None
    resets_checked: bool | None = None
    observation: str | None = None
    has_spare_words: bool = False


def report(scoreboard: Scoreboard, dump: Dump, lag: int, expected: Expected) -> Comparison:
    """Judge the words from ``lag`` on."""
    results = dump[lag : lag + len(expected)]
    verdict = scoreboard.judge(results, expected)
    if not dump.defined.any():
        message = "every word of the dump is undefined" if len(dump) else "the dump is empty"
    else:
        message = _message(scoreboard, results, verdict)
    shown = range(0)
    if (first := verdict.first_mismatch) is not None and dump.defined.any():
        shown = range(max(0, first - _CONTEXT), min(len(results), first + _CONTEXT + 1))
    if scoreboard.is_exact:
        bits = scoreboard.case.datapath.format(scoreboard.node).bits
    else:
        bits = dump.bits or int(np.abs(dump.values).max(initial=0)).bit_length() + 1
        expected = expected / scoreboard.unit
    return Comparison(
        case=scoreboard.case.name,
        node=scoreboard.node,
        unit=dump.unit,
        signal=dump.signal,
        passed=verdict.passed,
        latency=lag if dump.defined.any() else None,
        words_expected=verdict.words_expected,
        words_compared=verdict.words_compared,
        mismatches=verdict.mismatches,
        first_mismatch=first,
        context=tuple(_compared(results, n, round(expected[n].item()), bits) for n in shown),
        causes=(),
        message=message,
        tolerance=scoreboard.tolerance,
        float_error=verdict.float_error,
        bits=dump.bits,
        valid_is=dump.valid_is,
    )


def _message(scoreboard: Scoreboard, results: Dump, verdict: WordVerdict) -> str:
    right, wrong = "match", "differ"
    if not scoreboard.is_exact:
        near = f"within {figure(scoreboard.tolerance, 6)} codes of the float chain"
        right = f"are {near}"
        wrong = f"are not {near}" if results.defined.all() else f"are undefined or not {near}"
    if (first := verdict.first_mismatch) is not None:
        return (
            f"{verdict.mismatches} of {len(results)} words {wrong}, "
            f"the first at {first} ({results.place(first)} of the dump)"
        )
    if len(results) < verdict.words_expected:
        text = f"the dump is short: it ends after {len(results)} of {verdict.words_expected} words"
        if verdict.words_expected - len(results) > _DEEPEST_PIPELINE:
            return text
        return f"{text}; keep the clock running until the last result is out"
    return f"all {verdict.words_expected} words {right}"


def _compared(results: Dump, index: int, wanted: int, bits: int) -> ComparedWord:
    got, place = int(results.values[index]), results.place(index)
    wanted_hex, got_hex = (f"{word % 2**bits:0{(bits + 3) // 4}X}" for word in (wanted, got))
    if not results.defined[index]:
        return ComparedWord(index, place, wanted, None, wanted_hex, "X")
    return ComparedWord(index, place, wanted, got, wanted_hex, got_hex)
