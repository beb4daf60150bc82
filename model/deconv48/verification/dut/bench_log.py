"""Reads what a bench has logged: a line for each enabled clock, and its verdict."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from deconv48.signals.synthetic import Codes
from deconv48.verification.scoreboard.events import SeenEvents
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.simulation.simulators import LOG_CHARACTERS, first_error

_DIGITS = 16  # of each output, with the first on the right
_NO_DIGIT = 255
_HEX_VALUES = np.full(256, _NO_DIGIT, np.uint8)
_HEX_VALUES[list(b"0123456789abcdef")] = range(16)
_REMARK = re.compile(r"^(?![012] [01] )(.*)\n", re.MULTILINE)  # any line but a clock's
_WRONG_SAMPLE = re.compile(r"(?:result|event \d+, from sample) (\d+) after reset")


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
class Stop:
    """How far a bench had come when it stopped at its first error."""

    resets: int  # after the one at power-up
    samples: int  # taken since the last reset


@dataclass(frozen=True)
class BenchLog:
    passed: bool
    message: str  # empty if the bench gave no verdict
    bursts: list[LoggedBurst]
    pushed: int  # samples that it took to bring out the last results
    output_count: int
    transcript: str = ""  # the end of what the simulator printed
    stop: Stop | None = None

    @property
    def verdict(self) -> str:
        """The message, or else why there may be none."""
        if self.message:
            return self.message
        said = first_error(self.transcript) or "it printed nothing; does the DUT call $finish?"
        return f"the simulation ended without a verdict: {said}"

    @property
    def checked(self) -> int:
        """The words or events that the bench checked, if it passed."""
        return int(self.message.split()[0]) if self.passed else 0

    @property
    def wrong_sample(self) -> int | None:
        """The sample, counted from the last reset, whose result or event was the first error."""
        found = _WRONG_SAMPLE.match(self.message)
        return int(found[1]) if found else None

    @property
    def last_burst(self) -> LoggedBurst:
        """It is empty if the bench logged nothing."""
        return self.bursts[-1] if self.bursts else _burst("", self.output_count)


def read_log(text: str, output_count: int, transcript: str = "") -> BenchLog:
    passed, failures, pushed, stop = "", [], 0, None
    bursts: list[str] = []
    whole_lines = text[: text.rfind("\n") + 1]  # a last line without its end was cut off
    _, *parts = _REMARK.split(whole_lines)
    for line, clocks in zip(parts[::2], parts[1::2], strict=True):
        match line.split():
            case ["reset"] if not bursts or bursts[-1]:
                bursts.append("")
            case ["pushed", count]:
                pushed = int(count)
            case ["PASS:", *_]:
                passed = line.removeprefix("PASS: ")
            case ["FAIL:", *_]:
                failures.append(line.removeprefix("FAIL: "))
            case ["STOP:", resets, samples]:
                stop = Stop(int(resets), int(samples))
        if bursts:
            bursts[-1] += clocks
    return BenchLog(
        passed=bool(passed) and not failures,
        message="; ".join(failures[:1] if stop else failures) or passed,
        bursts=[_burst(clocks, output_count) for clocks in bursts],
        pushed=pushed,
        output_count=output_count,
        transcript=transcript[-LOG_CHARACTERS:],
        stop=stop,
    )


def _burst(clocks: str, output_count: int) -> LoggedBurst:
    """Each line has a digit for what was taken, one for whether a word came, and the outputs."""
    width = len("0 0 \n") + _DIGITS * output_count
    if len(clocks) != width * clocks.count("\n"):  # an older build's cocotb scoreboard pads nothing
        lines = clocks.splitlines()
        clocks = "".join(f"{line[:4]}{line[4:].rjust(width - 5, '0')}\n" for line in lines)
    rows = np.frombuffer(clocks.encode(), np.uint8).reshape(-1, width)
    fields = _HEX_VALUES[rows[:, 4:-1]].reshape(len(rows), output_count, _DIGITS)
    outputs = tuple(_words(fields[:, place]) for place in reversed(range(output_count)))
    return LoggedBurst(rows[:, 0].astype(np.int64) - ord("0"), rows[:, 2] == ord("1"), outputs)


def _words(digits: NDArray[np.uint8]) -> OutputWords:
    defined = np.asarray((digits != _NO_DIGIT).all(axis=1))
    pairs = np.ascontiguousarray(digits[:, ::2] << 4 | digits[:, 1::2])
    return OutputWords(np.where(defined, pairs.view(">i8")[:, 0], 0), defined)
