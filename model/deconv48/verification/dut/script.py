"""Writes a scenario as the steps that a bench follows: four hex words on each line."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum, IntFlag

import numpy as np

from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.scenarios import ALWAYS
from deconv48.verification.dut.values import Value
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.scoreboard import Scoreboard

Step = tuple[int, int, int, int]
Sample = tuple[int, int, int]  # a code, and the least and the most that its result may be

_POWER_UP_CLOCKS = 16
_SETTLING_CLOCKS = 4
_SPARE_SAMPLES = 256
_CLOCKS_FOR_EXTRA_WORDS = 64
_FAR_OFF = 2.0**62  # no real result, but still a word of the bench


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
    bursts: Sequence[Burst], dut: Dut, timing: Timing, scoreboard: Scoreboard | None
) -> Iterator[Step]:
    """Without a scoreboard the bench checks no word, which serves to find a latency or a scale."""
    return _Writer(dut, timing, scoreboard).bursts(bursts)


def script_text(steps: Iterable[Step], timing: Timing) -> str:
    whole = [(Op.TIMING, timing.clocks, timing.discard, 0), *steps, (Op.END, 0, 0, 0)]
    return "".join(" ".join(f"{word % 2**64:x}" for word in step) + "\n" for step in whole)


def _with_limits(burst: Burst, scoreboard: Scoreboard | None) -> list[Sample]:
    """The bench does not check a result whose range is empty."""
    if scoreboard is None:
        return [(code, 1, 0) for code in burst.codes.tolist()]
    least, most = scoreboard.limits(scoreboard.expected(burst))
    if not scoreboard.is_exact:
        least, most = np.clip([np.ceil(least), np.floor(most)], -_FAR_OFF, _FAR_OFF)
        no_word_fits = least > most
        least[no_word_fits] = most[no_word_fits] = _FAR_OFF
    columns = (column.astype(np.int64).tolist() for column in (burst.codes, least, most))
    return list(zip(*columns, strict=True))


class _Writer:
    def __init__(self, dut: Dut, timing: Timing, scoreboard: Scoreboard | None) -> None:
        self.dut, self.timing, self.scoreboard = dut, timing, scoreboard
        self.input, self.reset = dut.file.input, dut.file.reset
        # Without a valid, a DUT takes a sample on every enabled clock, whether we like it or not.
        self.running = Drive.ENABLE if self.input.valid else Drive.ENABLE | Drive.VALID
        self.paused = Drive.NOTHING if self.input.enable and not self.input.valid else self.running

    def bursts(self, bursts: Sequence[Burst]) -> Iterator[Step]:
        *earlier, last = bursts
        for number, burst in enumerate(earlier):
            yield from self.start(burst, power_up=number == 0)
            yield from self.samples(burst, _with_limits(burst, self.scoreboard))
            if burst.throttle:  # so that the reset finds words waiting
                yield Op.READY, 0, 0, 0
                yield Op.CLOCK, Drive.ENABLE | Drive.VALID, int(burst.codes[-1]), 16
        spare = np.full(_SPARE_SAMPLES + self.timing.discard, last.codes[-1])
        samples = _with_limits(replace(last, codes=np.append(last.codes, spare)), self.scoreboard)
        yield from self.start(last, power_up=not earlier)
        yield from self.samples(last, samples[: len(last.codes)])
        yield from self.end(samples[len(last.codes) :])

    def start(self, burst: Burst, power_up: bool) -> Iterator[Step]:
        dut, reset, baseline = self.dut, self.reset, burst.baseline
        written = [any(value.follows_baseline for value in row.values()) for row in dut.setup]
        yield from self.controls({}, baseline)
        enabled = power_up or burst.enabled_in_reset or (reset and reset.needs_enable)
        clocks = max(reset.clocks if reset else 0, _POWER_UP_CLOCKS if power_up else 0)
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
            yield Op.CLOCK, self.paused, quiet, _SETTLING_CLOCKS

    def controls(self, row: Mapping[int, Value], baseline: int) -> Iterator[Step]:
        for control in range(len(self.dut.controls)):
            value = row.get(control) or self.dut.tie.get(control)
            yield Op.SET, control, value.for_baseline(baseline) if value else 0, 0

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
        yield op, *sample
        if self.input.spacing > 1:
            yield Op.CLOCK, self.paused, sample[0], self.input.spacing - 1

    def end(self, spare: list[Sample]) -> Iterator[Step]:
        """Some pipelines move only with a sample, and are pushed until the last result is out."""
        code = spare[0][0]
        if self.input.valid:
            yield Op.DRAIN, self.running, _SPARE_SAMPLES + self.timing.clocks, 0
        for sample in spare:
            yield from self.sample(Op.PUSH, sample)
        yield Op.DRAIN, self.running, 0, 1
        yield Op.CLOCK, self.running, code, _CLOCKS_FOR_EXTRA_WORDS
