"""Writes a scenario as the steps that a bench follows: four hex words on each line."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum, IntFlag
from typing import NamedTuple

import numpy as np

from deconv48.verification.dut.dut import WORD_BITS, Dut, Pin
from deconv48.verification.dut.scenarios import ALWAYS, POWER_UP_CLOCKS, SETTLING_CLOCKS
from deconv48.verification.dut.values import Value
from deconv48.verification.scoreboard.bursts import Burst, held
from deconv48.verification.scoreboard.scoreboard import Scoreboard

Step = tuple[int, int, int, int]
Limits = tuple[int, int]  # the least and the most that a word may be

_SPARE_SAMPLES = 256
_CLOCKS_FOR_EXTRA_WORDS = 64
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


class Sample(NamedTuple):
    code: int
    result: tuple[Limits, ...]  # for each output; empty if the sample causes no event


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


def script_steps(
    bursts: Sequence[Burst], dut: Dut, timing: Timing, scoreboards: Sequence[Scoreboard]
) -> Iterator[Step]:
    """Give a scoreboard for each output, or none to check nothing while probing the DUT."""
    return _Writer(dut, timing, scoreboards).bursts(bursts)


def script_text(steps: Iterable[Step], timing: Timing) -> str:
    whole = [(Op.TIMING, timing.clocks, timing.discard, 0), *steps, (Op.END, 0, 0, 0)]
    return "".join(" ".join(f"{word % 2**64:x}" for word in step) + "\n" for step in whole)


def with_tail(burst: Burst, timing: Timing) -> Burst:
    """Add all samples that the bench may play after the last burst, to push its results out."""
    return held(burst, _CLOCKS_FOR_EXTRA_WORDS + _SPARE_SAMPLES + timing.discard)


def _limits(burst: Burst, scoreboard: Scoreboard) -> list[Limits]:
    least, most = scoreboard.limits(scoreboard.expected(burst))
    if not scoreboard.is_exact:
        least, most = np.clip([np.ceil(least), np.floor(most)], -_FAR_OFF, _FAR_OFF)
        no_word_fits = least > most
        least[no_word_fits] = most[no_word_fits] = _FAR_OFF
    columns = (column.astype(np.int64).tolist() for column in (least, most))
    return list(zip(*columns, strict=True))


class _Writer:
    def __init__(self, dut: Dut, timing: Timing, scoreboards: Sequence[Scoreboard]) -> None:
        self.dut, self.timing, self.scoreboards = dut, timing, scoreboards
        self.input, self.reset = dut.file.input, dut.file.reset
        # Without a valid, a DUT takes a sample on every enabled clock, whether we like it or not.
        self.running = Drive.ENABLE if self.input.valid else Drive.ENABLE | Drive.VALID
        self.paused = Drive.NOTHING if self.input.enable and not self.input.valid else self.running

    def bursts(self, bursts: Sequence[Burst]) -> Iterator[Step]:
        *earlier, last = bursts
        for number, burst in enumerate(earlier):
            yield from self.start(burst, power_up=number == 0)
            yield from self.samples(burst, self.with_results(burst))
            if burst.throttle:  # so that the reset finds words waiting
                yield Op.READY, 0, 0, 0
                yield Op.CLOCK, Drive.ENABLE | Drive.VALID, int(burst.codes[-1]), 16
        samples, count = self.with_results(with_tail(last, self.timing)), len(last.codes)
        if self.any_clock_may_cause_an_event:
            count += _CLOCKS_FOR_EXTRA_WORDS
        yield from self.start(last, power_up=not earlier)
        yield from self.samples(last, samples[:count])
        yield from self.end(samples[count : count + _SPARE_SAMPLES + self.timing.discard])

    @property
    def any_clock_may_cause_an_event(self) -> bool:
        """Then the bench cannot wait for extra words in idle clocks, and plays samples instead."""
        return bool(self.dut.when) and not self.input.valid

    def with_results(self, burst: Burst) -> list[Sample]:
        codes = burst.codes.tolist()
        if not self.scoreboards:
            return [Sample(code, (_ANYTHING,)) for code in codes]
        results = zip(*(_limits(burst, scoreboard) for scoreboard in self.scoreboards), strict=True)
        samples = list(map(Sample, codes, results))
        if self.dut.when:
            when = Scoreboard(self.scoreboards[0].case, self.dut.when).expected(burst)
            for n in np.flatnonzero(when == 0).tolist():
                samples[n] = Sample(codes[n], ())
        return samples

    def start(self, burst: Burst, power_up: bool) -> Iterator[Step]:
        dut, reset, baseline = self.dut, self.reset, burst.baseline
        written = [any(value.follows_baseline for value in row.values()) for row in dut.setup]
        yield from self.controls({}, baseline)
        enabled = power_up or burst.enabled_in_reset or (reset and reset.needs_enable)
        clocks = max(reset.clocks if reset else 0, POWER_UP_CLOCKS if power_up else 0)
        quiet = 0 if any(written) else baseline  # the code that the DUT takes for no signal
        junk = dut.datapath.adc.maximum if self.input.valid and not power_up else quiet
        yield Op.CLOCK, Drive.RESET | (Drive.ENABLE if enabled else Drive.NOTHING), junk, clocks
        yield Op.READY, ALWAYS, 0, 0
        yield Op.CLOCK, self.paused, quiet, reset.wait if reset else 0
        for row, sets_baseline in zip(dut.setup, written, strict=True):
            yield from self.controls(row, baseline)
            yield Op.CLOCK, self.paused, quiet, 1
            quiet = baseline if sets_baseline else quiet
        if dut.setup:
            yield from self.controls({}, baseline)
            yield Op.CLOCK, self.paused, quiet, SETTLING_CLOCKS

    def controls(self, row: Mapping[Pin, Value], baseline: int) -> Iterator[Step]:
        for control in self.dut.controls:
            value = row.get(control.pin) or self.dut.tie.get(control.pin)
            number = value.for_baseline(baseline) if value else 0
            for place, word in enumerate(control.words):
                yield Op.SET, word, number >> WORD_BITS * place, 0

    def samples(self, burst: Burst, samples: list[Sample]) -> Iterator[Step]:
        pauses = [self.paused]
        if self.input.valid and self.input.enable:
            pauses.append(Drive.VALID)  # which must not count while the enable is low
        for n, sample in enumerate(samples):
            if n in burst.throttle:
                yield Op.READY, *burst.throttle[n], 0
            for k, junk in enumerate(burst.gaps.get(n, ())):
                yield Op.CLOCK, pauses[(n + k) % len(pauses)], junk, 1
            yield from self.sample(Op.SAMPLE, sample)

    def sample(self, op: Op, sample: Sample) -> Iterator[Step]:
        for output, limits in enumerate(sample.result):
            if output or self.dut.when:
                yield Op.EXPECT, output, *limits
        yield op, sample.code, *(sample.result[0] if sample.result else _ANYTHING)
        if self.input.spacing > 1:
            yield Op.CLOCK, self.paused, sample.code, self.input.spacing - 1

    def end(self, spare: list[Sample]) -> Iterator[Step]:
        """Some pipelines move only with a sample, and are pushed until the last result is out."""
        code = spare[0].code
        if self.input.valid:
            yield Op.DRAIN, self.running, _SPARE_SAMPLES + self.timing.clocks, 0
        for sample in spare:
            yield from self.sample(Op.PUSH, sample)
        yield Op.DRAIN, self.running, 0, 1
        if not self.any_clock_may_cause_an_event:
            yield Op.CLOCK, self.running, code, _CLOCKS_FOR_EXTRA_WORDS
