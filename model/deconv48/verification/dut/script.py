"""Writes a scenario as the steps that a bench follows: four hex words on each line."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum, IntFlag

import numpy as np

from deconv48.signals.synthetic import Codes
from deconv48.verification.dut.dut import Core
from deconv48.verification.dut.scenarios import ALWAYS, Burst, Scenario
from deconv48.verification.dut.values import Value

Step = tuple[int, int, int, int]
# Gives the least and the most that each result of these codes may be.
Limits = Callable[[Burst, Codes], tuple[Codes, Codes]]

_POWER_UP_CLOCKS = 16
_SETTLING_CLOCKS = 4
_SPARE_SAMPLES = 256
_CLOCKS_FOR_EXTRA_WORDS = 64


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
    """A core without output.valid gives a word ``clocks`` after each sample.

    With or without it, the first ``discard`` words after a reset are no results.
    """

    clocks: int = 0
    discard: int = 0


def any_word(burst: Burst, codes: Codes) -> tuple[Codes, Codes]:
    """Limits that the bench does not check, for finding a latency or a scale."""
    return np.ones_like(codes), np.zeros_like(codes)


def script_steps(scenario: Scenario, core: Core, timing: Timing, limits: Limits) -> Iterator[Step]:
    return _Writer(core, timing, limits).scenario(scenario)


def script_text(steps: Iterable[Step], timing: Timing) -> str:
    whole = [(Op.TIMING, timing.clocks, timing.discard, 0), *steps, (Op.END, 0, 0, 0)]
    return "".join(" ".join(f"{word % 2**64:x}" for word in step) + "\n" for step in whole)


class _Writer:
    def __init__(self, core: Core, timing: Timing, limits: Limits) -> None:
        self.core, self.timing, self.limits = core, timing, limits
        self.input, self.reset = core.file.input, core.file.reset
        # Without a valid, a core takes a sample on every enabled clock, whether we like it or not.
        self.running = Drive.ENABLE if self.input.valid else Drive.ENABLE | Drive.VALID
        self.paused = Drive.NOTHING if self.input.enable and not self.input.valid else self.running

    def scenario(self, scenario: Scenario) -> Iterator[Step]:
        for number, burst in enumerate(scenario.bursts):
            yield from self.start(burst, power_up=number == 0)
            is_last = burst is scenario.bursts[-1]
            spare = np.full(is_last * (_SPARE_SAMPLES + self.timing.discard), burst.codes[-1])
            codes = np.append(burst.codes, spare)
            words = list(
                zip(codes.tolist(), *(w.tolist() for w in self.limits(burst, codes)), strict=True)
            )
            yield from self.samples(burst, words[: len(burst.codes)])
            if is_last:
                yield from self.end(words[len(burst.codes) :])
            elif burst.throttle:  # so that the reset finds words waiting
                yield Op.READY, 0, 0, 0
                yield Op.CLOCK, Drive.ENABLE | Drive.VALID, words[-1][0], 16

    def start(self, burst: Burst, power_up: bool) -> Iterator[Step]:
        core, reset, baseline = self.core, self.reset, burst.baseline
        written = [any(value.follows_baseline for value in row.values()) for row in core.setup]
        yield from self.controls({}, baseline)
        enabled = power_up or burst.enabled_in_reset or (reset and reset.needs_enable)
        clocks = max(reset.clocks if reset else 0, _POWER_UP_CLOCKS * power_up)
        quiet = 0 if any(written) else baseline  # the code that the core takes for no signal
        junk = core.datapath.adc.maximum if self.input.valid and not power_up else quiet
        yield Op.CLOCK, Drive.RESET | (Drive.ENABLE if enabled else Drive.NOTHING), junk, clocks
        yield Op.READY, ALWAYS, 0, 0
        yield Op.CLOCK, self.paused, quiet, reset.wait if reset else 0
        for row, sets_baseline in zip(core.setup, written, strict=True):
            yield from self.controls(row, baseline)
            yield Op.CLOCK, self.paused, quiet, 1
            quiet = baseline if sets_baseline else quiet
        if core.setup:
            yield from self.controls({}, baseline)
            yield Op.CLOCK, self.paused, quiet, _SETTLING_CLOCKS

    def controls(self, row: Mapping[int, Value], baseline: int) -> Iterator[Step]:
        for control in range(len(self.core.controls)):
            value = row.get(control) or self.core.tie.get(control)
            yield Op.SET, control, value.on(baseline) if value else 0, 0

    def samples(self, burst: Burst, words: list[tuple[int, int, int]]) -> Iterator[Step]:
        # With both, a pause is a low valid or a low enable; in the second, valid must not count.
        pauses = [self.paused, *[Drive.VALID] * bool(self.input.valid and self.input.enable)]
        for n, word in enumerate(words):
            if n in burst.throttle:
                yield Op.READY, *burst.throttle[n], 0
            for k, junk in enumerate(burst.gaps.get(n, ())):
                yield Op.CLOCK, pauses[(n + k) % len(pauses)], junk, 1
            yield from self.sample(Op.SAMPLE, word)

    def sample(self, op: Op, word: tuple[int, int, int]) -> Iterator[Step]:
        yield op, *word
        if self.input.spacing > 1:
            yield Op.CLOCK, self.paused, word[0], self.input.spacing - 1

    def end(self, spare: list[tuple[int, int, int]]) -> Iterator[Step]:
        """Some pipelines move only with a sample, and are pushed until the last result is out."""
        code = spare[0][0]
        if self.input.valid:
            yield Op.DRAIN, self.running, _SPARE_SAMPLES + self.timing.clocks, 0
        for word in spare:
            yield from self.sample(Op.PUSH, word)
        yield Op.DRAIN, self.running, 0, 1
        yield Op.CLOCK, self.running, code, _CLOCKS_FOR_EXTRA_WORDS
