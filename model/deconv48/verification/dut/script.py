"""Writes a scenario as the steps that a bench follows: four words each."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.signals.synthetic import Codes
from deconv48.verification.dut.dut import WORD_BITS, Dut, Pin
from deconv48.verification.dut.scenarios import POWER_UP_CLOCKS, SETTLING_CLOCKS
from deconv48.verification.dut.values import Value
from deconv48.verification.scoreboard.bursts import ALWAYS, Burst, held
from deconv48.verification.scoreboard.scoreboard import Scoreboard

Steps = NDArray[np.int64]  # a row for each
Placed = tuple[NDArray[np.intp], Steps]  # steps, and the sample that each belongs to

_SPARE_SAMPLES = 256
_CLOCKS_FOR_EXTRA_WORDS = 64
_LONG_PAUSE = 48
_FAR_OFF = 2.0**62  # no real result, but still a word of the bench
_ANYTHING = (1, 0)  # the bench does not check a word whose range is empty


class Op(IntEnum):
    """The benches' templates say what each does."""

    END = 0
    TIMING = 1
    SET = 2
    CLOCK = 3
    SAMPLE = 4
    PUSH = 5
    DRAIN = 6
    READY = 7
    EXPECT = 8


class Drive(IntFlag):
    NOTHING = 0
    RESET = 1
    ENABLE = 2
    VALID = 4


@dataclass(frozen=True)
class Timing:
    """A DUT without output.valid gives a word ``clocks`` after each sample.

    With or without it, the first ``discard`` words after a reset are no results.
    """

    clocks: int = 0
    discard: int = 0

    @property
    def tail_samples(self) -> int:
        """The most that the bench plays after a burst, to push its results out."""
        return _CLOCKS_FOR_EXTRA_WORDS + _SPARE_SAMPLES + self.discard


@dataclass(frozen=True)
class Results:
    """The least and the most that each word may be, with a row for each output."""

    least: Codes
    most: Codes
    is_due: NDArray[np.bool_]  # false where a sample causes no event

    def __getitem__(self, samples: slice) -> "Results":
        return Results(self.least[:, samples], self.most[:, samples], self.is_due[samples])

    @staticmethod
    def exactly(dut: Dut, traces: Mapping[str, ArrayLike]) -> "Results":
        words = np.array([traces[output.node] for output in dut.outputs], np.int64)
        is_due = np.asarray(traces[dut.when]) != 0 if dut.when else np.ones(words.shape[1], bool)
        return Results(words, words, is_due)


def script_steps(
    bursts: Sequence[Burst], dut: Dut, timing: Timing, scoreboards: Sequence[Scoreboard]
) -> Iterator[Steps]:
    """Give a scoreboard for each output, or none to check nothing while probing the DUT."""
    for number, burst in enumerate(bursts):
        writer, count = ScriptWriter(dut.with_settings(burst.settings), timing), len(burst.codes)
        results = _results(with_tail(burst, timing), dut, scoreboards)
        yield writer.start(burst, power_up=number == 0)
        yield writer.samples(burst, results[:count])
        if number < len(bursts) - 1:
            yield writer.cut_off(burst)
        else:
            yield writer.drain(int(burst.codes[-1]), results[count:])


def whole_script(steps: Iterable[Steps], timing: Timing, stops: bool = False) -> Iterator[Steps]:
    """Add the first and the last step. The bench ``stops`` at its first error, or counts all."""
    first = _steps((Op.TIMING, timing.clocks, timing.discard, stops))
    return chain([first], steps, [_steps((Op.END, 0, 0, 0))])


def as_text(steps: Steps) -> str:
    rows = steps.view(np.uint64).tolist()
    return "".join(f"{op:x} {a:x} {b:x} {c:x}\n" for op, a, b, c in rows)


def as_bytes(steps: Steps) -> bytes:
    """Return what Verilog's $fread takes, which is four times as quick as its $fscanf."""
    return steps.astype(">i8").tobytes()


def with_tail(burst: Burst, timing: Timing) -> Burst:
    return held(burst, timing.tail_samples)


def _results(burst: Burst, dut: Dut, scoreboards: Sequence[Scoreboard]) -> Results:
    count = len(burst.codes)
    if not scoreboards:
        least, most = (np.full((1, count), end) for end in _ANYTHING)
        return Results(least, most, np.ones(count, bool))
    least, most = np.stack([_limits(burst, scoreboard) for scoreboard in scoreboards], axis=1)
    if dut.when:
        return Results(least, most, Scoreboard(scoreboards[0].case, dut.when).expected(burst) != 0)
    return Results(least, most, np.ones(count, bool))


def _limits(burst: Burst, scoreboard: Scoreboard) -> Codes:
    least, most = scoreboard.limits(scoreboard.expected(burst))
    if not scoreboard.is_exact:
        least, most = np.clip([np.ceil(least), np.floor(most)], -_FAR_OFF, _FAR_OFF)
        no_word_fits = least > most
        least[no_word_fits] = most[no_word_fits] = _FAR_OFF
    return np.array([least, most]).astype(np.int64)


def _steps(*rows: tuple[int, int, int, int]) -> Steps:
    words = [[word % 2**WORD_BITS for word in row] for row in rows]
    return np.array(words, np.uint64).reshape(-1, 4).view(np.int64)


def _columns(op: Op, *words: ArrayLike) -> Steps:
    return np.column_stack(np.broadcast_arrays(np.int64(op), *words)).astype(np.int64, copy=False)


def _in_order(parts: Sequence[Placed]) -> Steps:
    """Sort steps by their samples. Those of one sample keep the order of the parts."""
    places, steps = (np.concatenate(column) for column in zip(*parts, strict=True))
    return steps.take(np.argsort(places, kind="stable"), axis=0)


class ScriptWriter:
    """A burst is ``start``, ``samples`` once or for each piece, and ``cut_off`` or ``drain``."""

    def __init__(self, dut: Dut, timing: Timing) -> None:
        self.dut, self.timing = dut, timing
        self.input, self.reset = dut.file.input, dut.file.reset
        # Without a valid, a DUT takes a sample on every enabled clock, whether we like it or not.
        self.running = Drive.ENABLE if self.input.valid else Drive.ENABLE | Drive.VALID
        self.paused = Drive.NOTHING if self.input.enable and not self.input.valid else self.running

    def start(self, burst: Burst, power_up: bool) -> Steps:
        """Reset the DUT, and write its registers."""
        dut, reset, baseline = self.dut, self.reset, burst.baseline
        written = [any(value.follows_baseline for value in row.values()) for row in dut.setup]
        enabled = power_up or burst.enabled_in_reset or (reset and reset.needs_enable)
        clocks = max(reset.clocks if reset else 0, POWER_UP_CLOCKS if power_up else 0)
        quiet = 0 if any(written) else baseline  # the code that the DUT takes for no signal
        junk = dut.datapath.adc.maximum if self.input.valid and not power_up else quiet
        steps = [
            *self._controls({}, baseline),
            (Op.CLOCK, Drive.RESET | (Drive.ENABLE if enabled else Drive.NOTHING), junk, clocks),
            (Op.READY, ALWAYS, 0, 0),
            (Op.CLOCK, self.paused, quiet, reset.wait if reset else 0),
        ]
        for row, sets_baseline in zip(dut.setup, written, strict=True):
            steps += [*self._controls(row, baseline), (Op.CLOCK, self.paused, quiet, 1)]
            quiet = baseline if sets_baseline else quiet
        if dut.setup:
            steps += self._controls({}, baseline)
            steps.append((Op.CLOCK, self.paused, quiet, SETTLING_CLOCKS))
        return _steps(*steps)

    def samples(self, burst: Burst, results: Results) -> Steps:
        offers = self._offers(Op.SAMPLE, burst.codes, results)
        return _in_order([self._throttle(burst), *self._pauses(burst), *offers])

    def cut_off(self, burst: Burst) -> Steps:
        """End a burst so that, under back-pressure, the next reset finds words waiting."""
        if not burst.throttle:
            return _steps()
        offer = Op.CLOCK, Drive.ENABLE | Drive.VALID, int(burst.codes[-1]), 16
        return _steps((Op.READY, 0, 0, 0), offer)

    def drain(self, code: int, tail: Results) -> Steps:
        """Wait for all results. Some pipelines move only with a sample, and get the last code."""
        # Then the bench cannot wait for extra words in idle clocks, and plays samples instead.
        any_clock_may_cause_an_event = self.dut.when and not self.input.valid
        played = _CLOCKS_FOR_EXTRA_WORDS if any_clock_may_cause_an_event else 0
        pushes = _SPARE_SAMPLES + self.timing.discard
        parts = [_in_order(self._offers(Op.SAMPLE, np.full(played, code), tail[:played]))]
        if self.input.valid:
            parts.append(_steps((Op.DRAIN, self.running, _SPARE_SAMPLES + self.timing.clocks, 0)))
        spare = tail[played : played + pushes]
        parts.append(_in_order(self._offers(Op.PUSH, np.full(pushes, code), spare)))
        parts.append(_steps((Op.DRAIN, self.running, 0, 1)))
        if not any_clock_may_cause_an_event:
            parts.append(_steps((Op.CLOCK, self.running, code, _CLOCKS_FOR_EXTRA_WORDS)))
        return np.concatenate(parts)

    def _controls(self, row: Mapping[Pin, Value], baseline: int) -> list[tuple[int, int, int, int]]:
        steps: list[tuple[int, int, int, int]] = []
        for control in self.dut.controls:
            value = row.get(control.pin) or self.dut.tie.get(control.pin)
            number = value.for_baseline(baseline) if value else 0
            for place, word in enumerate(control.words):
                steps.append((Op.SET, word, number >> WORD_BITS * place, 0))
        return steps

    def _throttle(self, burst: Burst) -> Placed:
        """Each change seeds the receiver anew, so that it acts alike wherever it is played."""
        changes = burst.throttle.items()
        steps = [(Op.READY, share, clocks, 2 * share + 1) for _, (share, clocks) in changes]
        return np.array(list(burst.throttle), np.intp), _steps(*steps)

    def _pauses(self, burst: Burst) -> list[Placed]:
        gaps = burst.gaps
        lengths = np.fromiter(map(len, gaps.values()), np.intp, len(gaps))
        places = np.repeat(np.fromiter(gaps, np.intp, len(gaps)), lengths)
        junk = np.fromiter(chain.from_iterable(gaps.values()), np.int64, len(places))
        if not (self.input.valid and self.input.enable):
            return [(places, _columns(Op.CLOCK, self.paused, junk, 1))]
        # A valid must not count while the enable is low. A long pause is played in both ways.
        is_long = np.repeat(lengths >= _LONG_PAUSE, lengths)
        clocks_into_pause = np.arange(len(places)) - np.repeat(lengths.cumsum() - lengths, lengths)
        is_disabled = is_long | ((places + clocks_into_pause) % 2 == 1)
        drives = np.where(is_disabled, Drive.VALID, self.paused)
        return [
            (places, _columns(Op.CLOCK, drives, junk, 1)),
            (places[is_long], _columns(Op.CLOCK, self.paused, junk[is_long], 1)),
        ]

    def _offers(self, op: Op, codes: Codes, results: Results) -> list[Placed]:
        places, due, parts = np.arange(len(codes)), results.is_due, []
        for output in range(0 if self.dut.when else 1, len(results.least)):
            limits = results.least[output, due], results.most[output, due]
            parts.append((places[due], _columns(Op.EXPECT, output, *limits)))
        least = np.where(due, results.least[0], _ANYTHING[0])
        most = np.where(due, results.most[0], _ANYTHING[1])
        parts.append((places, _columns(op, codes, least, most)))
        if self.input.spacing > 1:
            parts.append((places, _columns(Op.CLOCK, self.paused, codes, self.input.spacing - 1)))
        return parts
