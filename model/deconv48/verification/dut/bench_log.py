"""Reads what a bench has logged: a line for each enabled clock, and its verdict."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from deconv48.signals.synthetic import Codes
from deconv48.verification.scoreboard.words import OutputWords


class Taken(IntEnum):
    NOTHING = 0
    SAMPLE = 1
    OTHER = 2  # a sample that only fills time or pushes the pipeline


@dataclass(frozen=True)
class LoggedBurst:
    """For each enabled clock since a reset: what went in, and what was on the output."""

    taken: Codes
    is_word: NDArray[np.bool_]
    output: OutputWords

    def words(self, discard: int) -> OutputWords:
        """Return the words that the bench counted, from the one that answers the first sample."""
        samples = np.flatnonzero(self.taken[self.taken > 0] == Taken.SAMPLE)
        first = discard + (int(samples[0]) if len(samples) else 0)
        return self.output[np.flatnonzero(self.is_word)[first:]]

    def words_at(self, clocks: int, discard: int) -> OutputWords:
        """Return what a bench with this timing would have taken for the samples' results."""
        entries = np.flatnonzero(self.taken)
        answering = np.flatnonzero(self.taken[entries] == Taken.SAMPLE) + discard
        due = entries[answering[answering < len(entries)]] + clocks
        return self.output[due[due < len(self.output)]]


@dataclass(frozen=True)
class BenchLog:
    passed: bool
    message: str  # empty if the bench gave no verdict
    bursts: list[LoggedBurst]
    pushed: int  # samples that it took to bring out the last results

    @property
    def last_burst(self) -> LoggedBurst:
        """It is empty if the bench logged nothing."""
        return self.bursts[-1] if self.bursts else _burst([])


def read_log(text: str) -> BenchLog:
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
    return BenchLog(bool(passed) and not failures, verdict, list(map(_burst, bursts)), pushed)


def _burst(clocks: list[list[str]]) -> LoggedBurst:
    defined = [not word.lower().strip("0123456789abcdef") for _, _, word in clocks]
    values = [
        int(clock[2], 16) if known else 0 for clock, known in zip(clocks, defined, strict=True)
    ]
    return LoggedBurst(
        np.array([int(clock[0]) for clock in clocks], np.int64),
        np.array([clock[1] == "1" for clock in clocks], bool),
        OutputWords(np.array(values, np.uint64).astype(np.int64), np.array(defined, bool)),
    )
