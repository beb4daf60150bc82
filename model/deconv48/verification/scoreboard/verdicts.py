"""Judges a dump's words once their place is known, and words the verdict."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from deconv48.support.results import JsonResult
from deconv48.support.wording import figure
from deconv48.verification.diagnosis.causes import Cause
from deconv48.verification.dumps.reading import Dump
from deconv48.verification.scoreboard.alignment import Wanted, ahead_of_resets, equal_words
from deconv48.verification.scoreboard.tolerance import FloatError, float_error
from deconv48.verification.vectors.reader import StoredCase

_CONTEXT = 3


@dataclass(frozen=True)
class Word:
    """A word of the dump beside the expected one. ``got`` is None where it is undefined."""

    index: int
    place: str
    expected: int
    got: int | None
    expected_hex: str
    got_hex: str


@dataclass(frozen=True)
class Comparison(JsonResult):
    case: str
    node: str
    unit: str  # the dump has a word for each "sample" or each "clock"
    signal: str | None  # the column that was read, where there was a choice
    passed: bool
    latency: int | None  # words of the dump ahead of the first result
    words_expected: int
    words_compared: int
    mismatches: int
    first_mismatch: int | None
    context: tuple[Word, ...]
    causes: tuple[Cause, ...]  # mistakes that reproduce every word
    message: str
    resembles: str | None = None  # the trapezoid that the dump is instead, if it is one
    tolerance: float | None = None  # in codes
    float_error: FloatError | None = None  # measured only with a tolerance
    bits: int | None = None  # the width that gave the words their sign
    valid_is: str | None = None  # "enable" or "strobe"
    resets_checked: bool | None = None  # None if the case has no resets


@dataclass(frozen=True)
class Judge:
    """Requires equal words or, with a ``tolerance``, words that are near at this ``scale``."""

    case: StoredCase
    node: str
    tolerance: float | None = None
    scale: float = 1.0

    def agrees(self, words: Dump, wanted: Wanted) -> NDArray[np.bool_]:
        if self.tolerance is None:
            return equal_words(words, wanted)
        error = (words.values - wanted[: len(words.values)]) * self.scale
        return (np.abs(error) <= self.tolerance) & words.defined

    @property
    def _allowed(self) -> str:
        return f"{figure(self.tolerance, 6)} codes of the float chain"

    def _fault(self, words: Dump) -> str:
        if self.tolerance is None:
            return "differ"
        return f"are {'' if words.defined.all() else 'undefined or '}not within {self._allowed}"

    def with_resets(self, dump: Dump, offset: int, traces: Sequence[Wanted]) -> Comparison:
        """Judge the last segment and, if that is right and the dump has them, the earlier ones."""
        *earlier, last = traces
        found = self.report(dump, offset, last)
        if not earlier or not found.passed:
            return found
        ahead = ahead_of_resets(dump, offset, earlier, self.agrees)
        if ahead is None:
            return replace(found, resets_checked=False)
        positions = np.append(ahead.positions, offset + np.arange(len(last)))
        every_clock = not dump.valid_is and offset >= sum(map(len, earlier)) + len(earlier)
        words = replace(dump.at(positions), unit="clock" if every_clock else "sample")
        found = self.report(words, 0, np.append(ahead.wanted, last))
        message = ahead.problem or found.message
        if not found.passed:
            message = f"{found.message}; those after the last reset are right"
        passed = found.passed and not ahead.problem
        return replace(
            found, passed=passed, message=message, latency=int(positions[0]), resets_checked=True
        )

    def report(self, dump: Dump, offset: int, expected: Wanted) -> Comparison:
        words = dump.at(np.s_[offset : offset + len(expected)])
        wrong, count = np.flatnonzero(~self.agrees(words, expected)), len(words.values)
        first = int(wrong[0]) if len(wrong) else None
        shown = range(0)
        if not dump.defined.any():
            empty = not len(dump.values)
            message = "the dump is empty" if empty else "every word of the dump is undefined"
        elif first is not None:
            shown = range(max(0, first - _CONTEXT), min(count, first + _CONTEXT + 1))
            where = f"{words.place(first)} of the dump"
            fault = self._fault(words)
            message = f"{len(wrong)} of {count} words {fault}, the first at {first} ({where})"
        elif count < len(expected):
            message = (
                f"the dump is short: it ends after {count} of {len(expected)} words; "
                "keep the clock running until the last result is out"
            )
        else:
            right = "match" if self.tolerance is None else f"are within {self._allowed}"
            message = f"all {len(expected)} words {right}"
        bits = self.case.datapath.format(self.node).bits
        error = None
        if self.tolerance is not None:
            known = np.where(words.defined, words.values, expected[:count])
            error = float_error(known, expected * self.scale, self.scale)
            bits = dump.bits or int(np.abs(dump.values).max(initial=0)).bit_length() + 1
        return Comparison(
            case=self.case.name,
            node=self.node,
            unit=dump.unit,
            signal=dump.signal,
            passed=first is None and 0 < count == len(expected),
            latency=offset if dump.defined.any() else None,
            words_expected=len(expected),
            words_compared=count,
            mismatches=len(wrong),
            first_mismatch=first,
            context=tuple(_word(words, index, expected, bits) for index in shown),
            causes=(),
            message=message,
            tolerance=self.tolerance,
            float_error=error,
            bits=dump.bits,
            valid_is=dump.valid_is,
        )


def _word(words: Dump, index: int, expected: Wanted, bits: int) -> Word:
    wanted, got = round(expected[index].item()), int(words.values[index])
    wanted_hex, got_hex = (f"{word % 2**bits:0{(bits + 3) // 4}X}" for word in (wanted, got))
    if not words.defined[index]:
        return Word(index, words.place(index), wanted, None, wanted_hex, "X")
    return Word(index, words.place(index), wanted, got, wanted_hex, got_hex)
