"""Holds a dump against a vector case: finds the latency, the first mismatch, and its cause."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from deconv48.datapath import Datapath
from deconv48.hardware.ports import data_ports
from deconv48.support.errors import InputError
from deconv48.verification.diagnosis.causes import diagnose
from deconv48.verification.diagnosis.observations import observe
from deconv48.verification.dumps.events import compare_events, holds_events
from deconv48.verification.dumps.reading import Dump, DumpFile, DumpOptions
from deconv48.verification.dumps.report import Comparison, report
from deconv48.verification.dumps.resets import holds_burst, report_with_resets
from deconv48.verification.dumps.stalls import between_stalls
from deconv48.verification.node_names import node_title
from deconv48.verification.scoreboard.bursts import bursts_of
from deconv48.verification.scoreboard.lag import Reading, agreeing_lag, align
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.tolerance import scale_within
from deconv48.verification.scoreboard.words import is_unsigned
from deconv48.verification.vectors.plain_cases import clocked
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.word_files import expected_file

_MOST_MISSED_WORDS = 63  # of a dump that was started too late
_SPARE_WORDS = 1.25  # for each result; a bench that only runs on a little gives fewer
_CHECKED_FILES = (
    "input.hex",
    *(f"clock/{port}.hex" for port in ("rst", "ce", "adc", "baseline")),
)


class _Failure(NamedTuple):
    comparison: Comparison
    dump: Dump  # the reading that it is about
    scoreboard: Scoreboard  # with that reading's scale


def compare_dump(
    case: StoredCase,
    path: Path,
    options: DumpOptions | None = None,
    node: str | None = None,
    latency: int | None = None,
    tolerance: float | None = None,
) -> Comparison:
    """``latency`` is the number of words in the dump ahead of the first result."""
    checked = {*_CHECKED_FILES, *(expected_file(case.datapath, n) for n in case.datapath.results)}
    if altered := checked & set(case.altered_files()):
        raise InputError(
            f"{case.folder / min(altered)} fails its checksum; build the vectors again"
        )
    datapath, options = case.datapath, options or DumpOptions()
    first = datapath.output if node is None else datapath.stage(node).name
    files = {first: DumpFile(path, _signal_names(datapath, first), options)}
    if node is None and options.signal is None:
        files |= _further_outputs(datapath, path, options)
    if datapath.when and first in datapath.outputs and tolerance is None:
        readings = {name: _exact_readings(case, name, file) for name, file in files.items()}
        if holds_events(case, readings[first][0]):
            return compare_events(case, readings, latency)
    found = [
        _compare_words(Scoreboard(case, name, tolerance), file, latency)
        for name, file in files.items()
    ]
    all_passed = replace(found[0], node=", ".join(files), signal=None) if found[1:] else found[0]
    return next((one for one in found if not one.passed), all_passed)


def _signal_names(datapath: Datapath, node: str) -> list[str]:
    """Return the names that a node's signal is likely to have in a dump."""
    ports = [port for port, output in data_ports(datapath).items() if output == node]
    return [stem + ending for stem in (node, *ports) for ending in ("", "_out", "_o")]


def _further_outputs(datapath: Datapath, path: Path, options: DumpOptions) -> dict[str, DumpFile]:
    """Return those that the dump holds under their own names."""
    files = {}
    for node in datapath.further_outputs:
        with suppress(InputError):
            files[node] = DumpFile(path, _signal_names(datapath, node), options)
    return {node: file for node, file in files.items() if file.has_named_signal}


def _exact_readings(case: StoredCase, node: str, file: DumpFile) -> list[Dump]:
    datapath = case.datapath
    return file.words_of(datapath.format(node).bits, is_unsigned(datapath, node, None))


def _compare_words(scoreboard: Scoreboard, file: DumpFile, latency: int | None) -> Comparison:
    comparer = _Comparer(scoreboard, file)
    if latency is not None and len(comparer.bursts) > 1:
        # The first result may be that of an earlier burst.
        found = comparer.compare(None)
        if found.latency == latency:
            return found
        if found.passed and found.resets_checked:
            message = f"the words are right, but {found.latency} come first and not {latency}"
            return replace(found, passed=False, message=message)
    return comparer.compare(latency)


class _Comparer:
    """Tries the readings of a file until one passes, or else explains the nearest."""

    def __init__(self, scoreboard: Scoreboard, file: DumpFile) -> None:
        self.scoreboard, self.case, self.file = scoreboard, scoreboard.case, file
        self.bursts = bursts_of(self.case)
        self.expected_of_bursts = [scoreboard.expected(burst) for burst in self.bursts]
        self.expected = self.expected_of_bursts[-1]

    def compare(self, latency: int | None) -> Comparison:
        if not self.scoreboard.is_exact:
            dumps = self.file.words_of_any_width()
        else:
            try:
                dumps = _exact_readings(self.case, self.scoreboard.node, self.file)
            except InputError:
                if too_wide := self._as_wider_words(latency):
                    return too_wide
                raise
            if found := self._with_our_own_timing(dumps, latency):
                return found

        readings, failed = self._readings(dumps, latency), []
        for alignment in align(self.scoreboard, readings, self.expected):
            scoreboard = self.scoreboard
            dump = readings[alignment.reading].words
            if not scoreboard.is_exact:
                if alignment.scale is None:
                    continue
                scoreboard = self._scaled(dump[alignment.lag :], alignment.scale)
            found = report_with_resets(scoreboard, dump, alignment.lag, self.expected_of_bursts)
            if found.passed:
                return found
            failed.append(_Failure(found, dump, scoreboard))
        if not failed:
            found = self._without_a_scale(dumps[0], latency)
            failed.append(_Failure(found, dumps[0], self.scoreboard))
        return self._explained(failed[0], readings, latency)

    def _scaled(self, results: Dump, fitted: float) -> Scoreboard:
        """Keep the fitted scale, unless only another meets the tolerance."""
        scoreboard = replace(self.scoreboard, scale=fitted)
        if scoreboard.tolerance is None or scoreboard.agrees(results, self.expected).all():
            return scoreboard
        better = scale_within(results.values, self.expected, scoreboard.tolerance)
        return replace(scoreboard, scale=better or fitted)

    def _readings(self, dumps: list[Dump], latency: int | None) -> list[Reading[Dump]]:
        """Read each dump as a word for each sample and, if the case stalls, for each clock."""
        readings = [
            Reading(dump, range(len(dump)) if latency is None else range(latency, latency + 1))
            for dump in dumps
        ]
        if self.bursts[-1].gaps:
            enable = self.case.clocks().ce
            for dump in dumps:
                for words, lag in between_stalls(dump, enable, self.expected):
                    if latency in (None, lag):
                        readings.append(Reading(words, range(lag, lag + 1)))
        return readings

    def _readings_of_any_width(self, latency: int | None) -> list[Reading[Dump]]:
        try:
            return self._readings(self.file.words_of_any_width(), latency)
        except InputError:
            return []

    def _with_our_own_timing(self, dumps: list[Dump], latency: int | None) -> Comparison | None:
        """Pass a dump that is the cycle-true model's on every clock, also in resets and stalls."""
        if not self.case.has_controls():
            return None
        node = self.scoreboard.node
        ours = clocked(self.case.datapath, self.case.clocks(), node)[node]
        for reading in self._readings(dumps, latency)[: len(dumps)]:
            if (lag := agreeing_lag(self.scoreboard, reading, ours, len(ours))) is not None:
                found = report(self.scoreboard, replace(reading.words, unit="clock"), lag, ours)
                return replace(found, resets_checked=len(self.bursts) > 1 or None)
        return None

    def _as_wider_words(self, latency: int | None) -> Comparison | None:
        """Say which trapezoid the words are, if they are one but do not fit the node."""
        readings = self._readings_of_any_width(latency)
        diagnosis = diagnose(self.scoreboard, self.bursts, [], readings_to_fit=readings)
        if not diagnosis or not diagnosis.fit:
            return None
        found = report(self.scoreboard, diagnosis.words, diagnosis.lag, self.expected)
        message = f"the dump's words are wider than {found.node}"
        resembles = diagnosis.fit.description
        return replace(found, passed=False, message=message, context=(), resembles=resembles)

    def _without_a_scale(self, dump: Dump, latency: int | None) -> Comparison:
        exact = replace(self.scoreboard, tolerance=None)
        found = report(exact, dump, latency or 0, exact.expected(self.bursts[-1]))
        if dump.defined.any():
            name = node_title(self.case.datapath, exact.node).removeprefix("the ")
            found = replace(found, message=f"the dump is no multiple of the float chain's {name}")
        tolerance = self.scoreboard.tolerance
        return replace(found, passed=False, latency=None, context=(), tolerance=tolerance)

    def _explained(
        self, nearest: _Failure, readings: list[Reading[Dump]], latency: int | None
    ) -> Comparison:
        """Add to the failure of the nearest reading what is known of its cause."""
        found, dump, scoreboard = nearest
        if found.resets_checked is not None or not dump.defined.any():
            return found  # the last burst is right, or there is nothing to go by
        if scoreboard.is_exact and (missed := self._missed_words(readings)):
            text = f"the dump lacks the first {missed} words, and matches from there"
            return replace(found, message=f"{text}; start it earlier", latency=None, context=())
        if not found.mismatches:
            return found
        first_burst = self.expected_of_bursts[0]
        was_right = len(self.bursts) > 1 and holds_burst(scoreboard, dump, first_burst)
        diagnosis = diagnose(
            scoreboard,
            self.bursts,
            readings,
            readings_to_fit=self._readings_of_any_width(latency),
            first_burst_was_right=was_right,
        )
        if not diagnosis:
            return self._with_observation(found, dump, scoreboard)
        if scoreboard.is_exact:
            words = dump if diagnosis.fit else diagnosis.words
            found = report(scoreboard, words, diagnosis.lag, self.expected)
        if not diagnosis.fit:
            return replace(found, causes=diagnosis.causes)
        if diagnosis.fit.is_near:
            found = self._with_observation(found, dump, scoreboard)
        return replace(found, resembles=diagnosis.fit.description)

    def _with_observation(
        self, found: Comparison, dump: Dump, scoreboard: Scoreboard
    ) -> Comparison:
        if found.latency is None:
            return found
        results = dump[found.latency :]
        return replace(
            found,
            observation=observe(scoreboard, self.bursts, results, self.expected),
            has_spare_words=len(results) > _SPARE_WORDS * len(self.expected),
        )

    def _missed_words(self, readings: list[Reading[Dump]]) -> int | None:
        """Return how many results came before the dump began, if the others are right."""
        most = min(_MOST_MISSED_WORDS, len(self.expected) // 2 - 1)
        if not self.expected[most:].any():
            return None
        for reading in readings:
            late = Reading(reading.words, range(-most, 0))
            if lag := agreeing_lag(self.scoreboard, late, self.expected, len(self.expected) - most):
                return -lag
        return None
