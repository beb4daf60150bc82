"""Holds a dump against a vector case: finds the latency, the first mismatch, and its cause."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.design import Design
from deconv48.errors import InputError, argument
from deconv48.filters.response import Floats
from deconv48.kernel import simulate
from deconv48.results import JsonResult
from deconv48.verification import alignment
from deconv48.verification.alignment import (
    Agreement,
    Wanted,
    equal_words,
    exact_offset,
    nearest_offset,
)
from deconv48.verification.diagnosis import Cause as Cause
from deconv48.verification.diagnosis import named_mistakes, resemblance
from deconv48.verification.dumps import Dump, DumpFile, DumpOptions
from deconv48.verification.mistakes import Trace
from deconv48.verification.segments import Segment, segments_of
from deconv48.verification.stored import StoredCase
from deconv48.verification.tolerance import (
    FloatError,
    find_lag,
    fit_scale,
    float_error,
    float_trapezoid,
    likely_lags,
)
from deconv48.verification.vectors import clocked
from deconv48.wording import figure

_CONTEXT = 3
_LAGS_TO_FIT = 5
_CHECKED_FILES = (
    "input.hex",
    "expected.hex",
    *(f"clock/{port}.hex" for port in ("rst", "ce", "adc", "baseline")),
)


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


class _Reading(NamedTuple):
    dump: Dump
    offset: int | None  # where the results start, if that is known

    def window(self, offset: int, count: int) -> Dump:
        return self.dump.at(np.s_[offset : offset + count])


def compare_dump(
    case: StoredCase,
    path: Path,
    options: DumpOptions | None = None,
    node: str = "trapezoid",
    latency: int | None = None,
    tolerance: float | None = None,
) -> Comparison:
    """``latency`` is the number of words in the dump ahead of the first result."""
    if altered := set(_CHECKED_FILES) & set(case.altered_files()):
        raise InputError(
            f"{case.folder / min(altered)} fails its checksum; build the vectors again"
        )
    node = case.datapath.stage(node).name
    if tolerance is not None and node != "trapezoid":
        raise InputError(f"{argument('tolerance')} judges the trapezoid; drop {argument('node')}")
    judge = _Judge(case, DumpFile(path, node, options or DumpOptions()), node)
    if latency is not None and len(judge.segments) > 1:
        # The first result may be that of an earlier segment.
        found = judge.verdict(None, tolerance)
        if found.latency == latency:
            return found
        if found.passed and found.resets_checked:
            message = f"the words are right, but {found.latency} come first and not {latency}"
            return replace(found, passed=False, message=message)
    return judge.verdict(latency, tolerance)


class _Judge:
    def __init__(self, case: StoredCase, file: DumpFile, node: str) -> None:
        self.case, self.file, self.node = case, file, node
        self.clocks, self.codes = case.clocks(), case.codes()
        self.segments = self._segments(follows_baseline=True)
        self.expected = case.expected() if node == "trapezoid" else self._right(self.segments[-1])

    def _segments(self, follows_baseline: bool) -> list[Segment]:
        *earlier, last = segments_of(self.clocks, follows_baseline)
        count = len(self.codes)  # the clocks go on until the last result is out
        cut = replace(last, codes=self.codes, before=last.before[:count], idle=last.gaps()[:count])
        return [*earlier, cut]

    def _right(self, segment: Segment) -> Trace:
        result = simulate(
            self.case.datapath, segment.codes, taps=self.node, baseline=segment.baseline
        )
        return result.traces[self.node].astype(np.int64)

    def _readings(self, dumps: list[Dump], latency: int | None) -> Iterator[_Reading]:
        for dump in dumps:
            yield _Reading(dump, latency)
        for dump in dumps if self.segments[-1].gaps().any() else ():
            for words, offset in alignment.between_stalls(dump, self.clocks, self.expected):
                if latency in (None, offset):
                    yield _Reading(words, offset)

    def verdict(self, latency: int | None, tolerance: float | None) -> Comparison:
        if tolerance is not None:
            return self._within(tolerance, latency)
        try:
            dumps = self.file.words_of(self.case.datapath.format(self.node).bits)
        except InputError:
            if not (fitted := self._resemblance(latency)):
                raise
            text, dump, offset = fitted
            found = self._report(dump, offset, self.expected, equal_words)
            message = f"the dump's words are wider than {self.node}"
            return replace(found, passed=False, message=message, context=(), resembles=text)
        return self._exactly(dumps, latency)

    def _exactly(self, dumps: list[Dump], latency: int | None) -> Comparison:
        expected = self.expected
        if self.case.has_controls():
            ours = clocked(self.case.datapath, self.clocks, self.node)[self.node]
            for dump in dumps:
                if (offset := exact_offset(dump, ours, latency)) is not None:
                    found = self._report(replace(dump, unit="clock"), offset, ours, equal_words)
                    return replace(found, resets_checked=len(self.segments) > 1 or None)
        readings, failed = [], []
        earlier = [self._right(segment) for segment in self.segments[:-1]]
        for reading in self._readings(dumps, latency):
            readings.append(reading)
            if (offset := exact_offset(reading.dump, expected, reading.offset)) is not None:
                found = self._with_resets(reading.dump, offset, [*earlier, expected], equal_words)
                if found.passed:
                    return found
                failed.append(found)
        if failed:
            return failed[0]
        near = [(*nearest_offset(r.dump, expected, r.offset), r) for r in readings]
        near.sort(key=lambda tried: tried[1])
        found = self._report(near[0][2].dump, near[0][0], expected, equal_words)
        if late := _late_start(dumps, expected):
            text = (
                f"the dump lacks the first {late} words, and matches from there; start it earlier"
            )
            return replace(found, message=text, latency=None, context=())
        if not found.mismatches or not near[0][2].dump.defined.any():
            return found
        if explained := self._explained([reading for *_, reading in near]):
            return explained
        if fitted := self._resemblance(latency):
            text, _, offset = fitted
            found = self._report(near[0][2].dump, offset, expected, equal_words)
            return replace(found, resembles=text)
        return found

    def _explained(self, readings: list[_Reading]) -> Comparison | None:
        """Look for mistakes that reproduce every word of some reading."""

        def place(trace: Trace) -> tuple[Dump, int] | None:
            is_start = len(trace) < len(self.expected)
            for reading in readings:
                dump, known = reading
                for offset in alignment.starts(dump, trace) if known is None else [known]:
                    got = reading.window(offset, len(trace))
                    if 2 * len(got.values) <= len(trace) or not equal_words(got, trace).all():
                        continue
                    if is_start or not equal_words(got, self.expected).all():
                        return dump, offset
            return None

        histories = [self.segments]
        if self.segments[-1].gaps().any():
            histories.append(self._segments(follows_baseline=False))
        for segments in histories:
            named = named_mistakes(self.case, segments, self.node, lambda t: bool(place(t)))
            if named and (where := place(named[0][1])):
                found = self._report(*where, self.expected, equal_words)
                return replace(found, causes=tuple(cause for cause, _ in named))
        return None

    def _resemblance(self, latency: int | None) -> tuple[str, Dump, int] | None:
        """Return what the dump is instead, and in which reading and from which offset."""
        fits, count, shape = [], len(self.expected), self.expected.astype(float)
        with suppress(InputError):
            dumps = self.file.words_of_any_width() if self.node == "trapezoid" else []
            for reading in self._readings(dumps, latency):
                values, lags = reading.dump.values.astype(float), [reading.offset or 0]
                if reading.offset is None:
                    best = find_lag(values, shape, len(values))
                    lags = likely_lags(values, shape, len(values))[:_LAGS_TO_FIT]
                    lags = list(dict.fromkeys(lags if best is None else [best, *lags]))
                for lag in lags:
                    got = reading.window(lag, count)
                    if 2 * len(got.values) > count and got.defined.all():
                        fit = resemblance(self.case, self.segments[-1], got.values)
                        fits += [(fit, reading.dump, lag)] if fit else []
        if not fits:
            return None
        fit, dump, lag = min(fits, key=lambda found: found[0].misfit)
        return fit.description, dump, lag

    def _within(self, tolerance: float, latency: int | None) -> Comparison:
        design = Design(self.case.design_tables)
        ideals = [float_trapezoid(design, part.codes, part.baseline) for part in self.segments]
        ideal, dumps, tries = ideals[-1], self.file.words_of_any_width(), []
        for dump, lag in self._readings(dumps, latency):
            lag = find_lag(dump.values, ideal, len(dump.values)) if lag is None else lag
            if lag is not None and (scale := fit_scale(dump.values[lag:], ideal)):
                error = float_error(dump.values[lag:], ideal, scale)
                is_short = len(dump.values) - lag < len(ideal)
                rank = error.largest > tolerance, is_short, error.rms
                tries.append((rank, dump, lag, scale))
        if not tries:
            found = self._report(dumps[0], latency or 0, self.expected, _nothing_agrees)
            message = "the dump is no multiple of the float chain's trapezoid"
            message = message if dumps[0].defined.any() and found.mismatches else found.message
            found = replace(found, message=message, latency=None, context=(), first_mismatch=None)
        else:
            tries.sort(key=lambda tried: tried[0])
            verdicts = (self._at_scale(*tried[1:], ideals, tolerance) for tried in tries)
            found = max(verdicts, key=lambda verdict: verdict.passed)
        if found.mismatches and (fitted := self._resemblance(latency)):
            found = replace(found, resembles=fitted[0])
        return replace(found, tolerance=tolerance)

    def _at_scale(
        self, dump: Dump, lag: int, scale: float, ideals: list[Floats], most: float
    ) -> Comparison:
        errors = []

        def agrees(words: Dump, wanted: Wanted) -> NDArray[np.bool_]:
            codes = wanted[: len(words.values)] * scale
            errors.append(
                float_error(np.where(words.defined, words.values, codes / scale), codes, scale)
            )
            return (np.abs(words.values * scale - codes) <= most) & words.defined

        found = self._with_resets(dump, lag, [ideal / scale for ideal in ideals], agrees)
        allowed = f"{figure(most, 6)} codes"
        message = found.message.replace("match", f"are within {allowed} of the float chain")
        message = message.replace("differ", f"are undefined or off by more than {allowed}")
        if found.mismatches and all(word.got is not None for word in found.context):
            message = message.replace("undefined or ", "")
        return replace(found, message=message, float_error=errors[-1])

    def _with_resets(
        self, dump: Dump, offset: int, traces: Sequence[Wanted], agrees: Agreement
    ) -> Comparison:
        """Judge the last segment and, if that is right and the dump has them, the earlier ones."""
        *earlier, last = traces
        found = self._report(dump, offset, last, agrees)
        if not earlier or not found.passed:
            return found
        ahead = alignment.ahead_of_resets(dump, offset, earlier, agrees)
        if ahead is None:
            return replace(self._report(dump, offset, last, agrees), resets_checked=False)
        positions = np.append(ahead.positions, offset + np.arange(len(last)))
        every_clock = not dump.valid_is and offset >= sum(map(len, earlier)) + len(earlier)
        words = replace(dump.at(positions), unit="clock" if every_clock else "sample")
        found = self._report(words, 0, np.append(ahead.wanted, last), agrees)
        message = ahead.problem or found.message
        if not found.passed:
            message = f"{found.message}; those after the last reset are right"
        passed = found.passed and not ahead.problem
        return replace(
            found, passed=passed, message=message, latency=int(positions[0]), resets_checked=True
        )

    def _report(self, dump: Dump, offset: int, expected: Wanted, agrees: Agreement) -> Comparison:
        words = dump.at(np.s_[offset : offset + len(expected)])
        wrong, count = np.flatnonzero(~agrees(words, expected)), len(words.values)
        first = int(wrong[0]) if len(wrong) else None
        shown = range(0)
        if not dump.defined.any():
            empty = not len(dump.values)
            message = "the dump is empty" if empty else "every word of the dump is undefined"
        elif first is not None:
            shown = range(max(0, first - _CONTEXT), min(count, first + _CONTEXT + 1))
            where = f"{words.place(first)} of the dump"
            message = f"{len(wrong)} of {count} words differ, the first at {first} ({where})"
        elif count < len(expected):
            message = (
                f"the dump is short: it ends after {count} of {len(expected)} words; "
                "keep the clock running until the last result is out"
            )
        else:
            message = f"all {len(expected)} words match"
        bits = self.case.datapath.format(self.node).bits
        if expected.dtype.kind == "f":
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
            bits=dump.bits,
            valid_is=dump.valid_is,
        )


def _nothing_agrees(words: Dump, wanted: Wanted) -> NDArray[np.bool_]:
    return np.zeros(len(words.values), bool)


def _word(words: Dump, index: int, expected: Wanted, bits: int) -> Word:
    wanted, got = round(expected[index].item()), int(words.values[index])
    wanted_hex, got_hex = (f"{word % 2**bits:0{(bits + 3) // 4}X}" for word in (wanted, got))
    if not words.defined[index]:
        return Word(index, words.place(index), wanted, None, wanted_hex, "X")
    return Word(index, words.place(index), wanted, got, wanted_hex, got_hex)


def _late_start(dumps: list[Dump], expected: Trace) -> int | None:
    for dump in dumps:
        for late in range(1, min(alignment.MOST_STARTS, len(expected) // 2)):
            rest = expected[late:]
            if rest.any() and np.array_equal(dump.values[: len(rest)], rest):
                return late
    return None
