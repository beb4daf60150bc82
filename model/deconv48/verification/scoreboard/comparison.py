"""Holds a dump against a vector case: finds the latency, the first mismatch, and its cause."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from deconv48.design import Design
from deconv48.kernel import simulate
from deconv48.support.errors import InputError, argument
from deconv48.verification.diagnosis.best_fit import Likeness
from deconv48.verification.diagnosis.causes import Cause as Cause
from deconv48.verification.diagnosis.causes import named_mistakes, resemblance
from deconv48.verification.diagnosis.mistakes import Trace
from deconv48.verification.dumps.reading import Dump, DumpFile, DumpOptions
from deconv48.verification.scoreboard import alignment
from deconv48.verification.scoreboard.alignment import (
    equal_words,
    exact_offset,
    nearest_offset,
)
from deconv48.verification.scoreboard.segments import Segment, segments_of
from deconv48.verification.scoreboard.tolerance import (
    find_lag,
    fit_scale,
    float_error,
    float_trapezoid,
    likely_lags,
)
from deconv48.verification.scoreboard.verdicts import Comparison as Comparison
from deconv48.verification.scoreboard.verdicts import Judge
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.writer import clocked

_LAGS_TO_FIT = 5
_CHECKED_FILES = (
    "input.hex",
    "expected.hex",
    *(f"clock/{port}.hex" for port in ("rst", "ce", "adc", "baseline")),
)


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
    search = _Search(case, DumpFile(path, node, options or DumpOptions()), node)
    if latency is not None and len(search.segments) > 1:
        # The first result may be that of an earlier segment.
        found = search.verdict(None, tolerance)
        if found.latency == latency:
            return found
        if found.passed and found.resets_checked:
            message = f"the words are right, but {found.latency} come first and not {latency}"
            return replace(found, passed=False, message=message)
    return search.verdict(latency, tolerance)


class _Search:
    """Tries the readings of a dump until one passes, or else explains the nearest."""

    def __init__(self, case: StoredCase, file: DumpFile, node: str) -> None:
        self.case, self.file, self.node = case, file, node
        self.exact = Judge(case, node)
        self.clocks, self.codes = case.clocks(), case.codes()
        self.segments = self._segments(follows_baseline=True)
        self.expected = case.expected() if node == "trapezoid" else self._right(self.segments[-1])

    def _segments(self, follows_baseline: bool) -> list[Segment]:
        *earlier, last = segments_of(self.clocks, follows_baseline)
        count = len(self.codes)  # the clocks go on until the last result is out
        cut = replace(last, codes=self.codes, before=last.before[:count], idle=last.idle[:count])
        return [*earlier, cut]

    def _right(self, segment: Segment) -> Trace:
        result = simulate(
            self.case.datapath, segment.codes, taps=self.node, baseline=segment.baseline
        )
        return result.traces[self.node].astype(np.int64)

    def _readings(self, dumps: list[Dump], latency: int | None) -> Iterator[_Reading]:
        for dump in dumps:
            yield _Reading(dump, latency)
        for dump in dumps if self.segments[-1].idle.any() else ():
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
            fit, dump, offset = fitted
            found = self.exact.report(dump, offset, self.expected)
            message = f"the dump's words are wider than {self.node}"
            return replace(
                found, passed=False, message=message, context=(), resembles=fit.description
            )
        return self._exactly(dumps, latency)

    def _exactly(self, dumps: list[Dump], latency: int | None) -> Comparison:
        expected = self.expected
        if self.case.has_controls():
            ours = clocked(self.case.datapath, self.clocks, self.node)[self.node]
            for dump in dumps:
                if (offset := exact_offset(dump, ours, latency)) is not None:
                    found = self.exact.report(replace(dump, unit="clock"), offset, ours)
                    return replace(found, resets_checked=len(self.segments) > 1 or None)
        readings, failed = [], []
        earlier = [self._right(segment) for segment in self.segments[:-1]]
        for reading in self._readings(dumps, latency):
            readings.append(reading)
            if (offset := exact_offset(reading.dump, expected, reading.offset)) is not None:
                found = self.exact.with_resets(reading.dump, offset, [*earlier, expected])
                if found.passed:
                    return found
                failed.append(found)
        if failed:
            return failed[0]
        near = [(*nearest_offset(r.dump, expected, r.offset), r) for r in readings]
        near.sort(key=lambda tried: tried[1])
        found = self.exact.report(near[0][2].dump, near[0][0], expected)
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
            fit, _, offset = fitted
            found = self.exact.report(near[0][2].dump, offset, expected)
            return replace(found, resembles=fit.description)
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
        if self.segments[-1].idle.any():
            histories.append(self._segments(follows_baseline=False))
        for segments in histories:
            named = named_mistakes(self.case, segments, self.node, lambda t: bool(place(t)))
            if named and (where := place(named[0][1])):
                found = self.exact.report(*where, self.expected)
                return replace(found, causes=tuple(cause for cause, _ in named))
        return None

    def _resemblance(self, latency: int | None) -> tuple[Likeness, Dump, int] | None:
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
        return min(fits, key=lambda found: found[0].misfit, default=None)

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
        verdicts = [
            Judge(self.case, self.node, tolerance, scale).with_resets(
                dump, lag, [trace / scale for trace in ideals]
            )
            for _, dump, lag, scale in sorted(tries, key=lambda tried: tried[0])
        ]
        found = max(verdicts, key=lambda verdict: verdict.passed, default=None)
        if found is None:
            found = self.exact.report(dumps[0], latency or 0, self.expected)
            message = "the dump is no multiple of the float chain's trapezoid"
            message = message if dumps[0].defined.any() else found.message
            found = replace(
                found, passed=False, message=message, latency=None, context=(), tolerance=tolerance
            )
        if found.mismatches and (fitted := self._resemblance(latency)) and fitted[0].is_another:
            return replace(found, resembles=fitted[0].description)
        return found


def _late_start(dumps: list[Dump], expected: Trace) -> int | None:
    for dump in dumps:
        for late in range(1, min(alignment.MOST_STARTS, len(expected) // 2)):
            rest = expected[late:]
            if rest.any() and np.array_equal(dump.values[: len(rest)], rest):
                return late
    return None
