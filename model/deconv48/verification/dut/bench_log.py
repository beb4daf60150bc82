"""Reads what a bench has logged: a line for each enabled clock, and its verdict."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from deconv48.signals.synthetic import Codes
from deconv48.verification.scoreboard.events import SeenEvents
from deconv48.verification.scoreboard.words import OutputWords

_DIGITS = 16  # of each output, with the first on the right


class Taken(IntEnum):
    NOTHING = 0
    SAMPLE = 1
    OTHER = 2  # a sample that only fills time or pushes the pipeline


@dataclass(frozen=True)
class LoggedBurst:
    """For each enabled clock since a reset: what went in, and what was on the output."""

    taken: Codes
    is_word: NDArray[np.bool_]
    outputs: tuple[OutputWords, ...]

    @property
    def samples(self) -> int:
        return int(np.count_nonzero(self.taken == Taken.SAMPLE))

    def of_output(self, number: int) -> "LoggedBurst":
        """Keep one of several outputs. ``words`` and ``words_at`` read only the first."""
        return replace(self, outputs=(self.outputs[number],))

    def events(self) -> SeenEvents:
        has_begun = np.logical_or.accumulate(self.taken == Taken.SAMPLE)
        latest_sample = np.cumsum(has_begun & (self.taken > 0)) - 1
        fields = tuple(output[self.is_word] for output in self.outputs)
        return SeenEvents(fields, latest_sample[self.is_word])

    def words(self, discard: int) -> OutputWords:
        """Return the words that the bench counted, from the one that answers the first sample."""
        samples = np.flatnonzero(self.taken[self.taken > 0] == Taken.SAMPLE)
        first = discard + (int(samples[0]) if len(samples) else 0)
        return self.outputs[0][np.flatnonzero(self.is_word)[first:]]

    def words_at(self, clocks: int, discard: int) -> OutputWords:
        """Return what a bench with this timing would have taken for the samples' results."""
        entries = np.flatnonzero(self.taken)
        answering = np.flatnonzero(self.taken[entries] == Taken.SAMPLE) + discard
        due = entries[answering[answering < len(entries)]] + clocks
        return self.outputs[0][due[due < len(self.taken)]]


@dataclass(frozen=True)
class BenchLog:
    passed: bool
    message: str  # empty if the bench gave no verdict
    bursts: list[LoggedBurst]
    pushed: int  # samples that it took to bring out the last results
    output_count: int

    @property
    def last_burst(self) -> LoggedBurst:
        """It is empty if the bench logged nothing."""
        return self.bursts[-1] if self.bursts else _burst([], self.output_count)


def read_log(text: str, output_count: int) -> BenchLog:
    passed, failures, pushed = "", [], 0
    bursts: list[list[list[str]]] = []
    for line in text.split("\n")[:-1]:  # a last line without its end was cut off
        match line.split():
            case ["reset"] if not bursts or bursts[-1]:
                bursts.append([])
            case ["pushed", count]:
                pushed = int(count)
            case ["PASS:", *_]:
                passed = line.removeprefix("PASS: ")
            case ["FAIL:", *_]:
                failures.append(line.removeprefix("FAIL: "))
            case ["0" | "1" | "2", _, _] as clock if bursts:
                bursts[-1].append(clock)
    verdict = "; ".join(failures) or passed
    logged = [_burst(clocks, output_count) for clocks in bursts]
    return BenchLog(bool(passed) and not failures, verdict, logged, pushed, output_count)


def _burst(clocks: list[list[str]], output_count: int) -> LoggedBurst:
    rows = [clock[2].rjust(_DIGITS * output_count, "0") for clock in clocks]
    starts = range(_DIGITS * (output_count - 1), -1, -_DIGITS)
    return LoggedBurst(
        np.array([int(clock[0]) for clock in clocks], np.int64),
        np.array([clock[1] == "1" for clock in clocks], bool),
        tuple(_words([row[start : start + _DIGITS] for row in rows]) for start in starts),
    )


def _words(texts: list[str]) -> OutputWords:
    defined = [not text.lower().strip("0123456789abcdef") for text in texts]
    values = [int(text, 16) if known else 0 for text, known in zip(texts, defined, strict=True)]
    return OutputWords(np.array(values, np.uint64).astype(np.int64), np.array(defined, bool))
