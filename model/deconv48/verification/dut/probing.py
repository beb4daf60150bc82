"""Finds what a description leaves open, by playing a few cases unchecked: latency and scale."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from deconv48.verification.dut.bench_log import LoggedBurst
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.scenarios import suited
from deconv48.verification.dut.script import Timing
from deconv48.verification.scoreboard.bursts import Burst, held
from deconv48.verification.scoreboard.lag import Reading, align
from deconv48.verification.scoreboard.scoreboard import Scoreboard
from deconv48.verification.scoreboard.tolerance import fit_scale
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.settings import design_of
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.stimuli import synthetic_stimuli

_MOST_FOUND_LATENCY = 256
_ENOUGH_LEVELS = 16
_PROBE_CASES = ("paper_pulses", "noise", "poisson")

Probe = Callable[[Burst], LoggedBurst]  # plays a burst without checking it


def probe_bursts(cases: Sequence[StoredCase], dut: Dut) -> list[Burst]:
    """Return the bursts that show most of a DUT. They are made anew if the set lacks them."""
    own = {case.name: case for case in cases if case.datapath == dut.datapath}
    bursts = [Burst(own[name].codes(), own[name].baseline) for name in _PROBE_CASES if name in own]
    if not bursts:
        made = synthetic_stimuli(design_of(dut.case), 0, _PROBE_CASES)
        bursts = [Burst(stimulus.codes, stimulus.baseline) for stimulus in made]
    return [suited(burst, dut) for burst in bursts]


def clearest(scoreboards: Sequence[Scoreboard], bursts: Sequence[Burst]) -> tuple[int, Burst]:
    """Return the first output and burst whose words vary enough to show a latency."""

    def levels(pair: tuple[int, Burst]) -> int:
        return min(len(np.unique(scoreboards[pair[0]].expected(pair[1]))), _ENOUGH_LEVELS)

    return max(product(range(len(scoreboards)), bursts), key=levels)


def at_each_latency(seen: LoggedBurst) -> list[Reading[OutputWords]]:
    """Read the output of a DUT that has no valid 0, 1, 2... clocks after each sample."""
    return [Reading(seen.words_at(clocks, 0)) for clocks in range(_MOST_FOUND_LATENCY)]


def find_timing(dut: Dut, scoreboard: Scoreboard, burst: Burst, probe: Probe) -> Timing | None:
    """Return None if the output never resembles the expected words."""
    output, given, expected = dut.file.output, dut.file.input, scoreboard.expected(burst)
    if output.valid and (scoreboard.is_exact or output.discard is not None):
        return Timing(0, output.discard or 0)
    if output.valid:  # other arithmetic may also delay the results by some samples
        reading = Reading(probe(_with_tail(burst)).words(0), range(_MOST_FOUND_LATENCY + 1))
        (found,) = align(scoreboard, [reading], expected)
        return Timing(0, found.lag) if found.scale else None

    latency = output.latency
    if latency is None:
        found = align(scoreboard, at_each_latency(probe(_with_tail(burst))), expected)[0]
        if not found.scale:
            return None
        latency = found.reading
    if not given.valid:
        return Timing(latency)

    # Pauses tell the stages that run on every clock from those that move only with a sample.
    gaps = {n: [int(burst.codes[n - 1])] * (1 + n % 3) for n in range(5, len(burst.codes), 5)}
    paused = probe(_with_tail(replace(burst, gaps=gaps)))
    splits = [Timing(latency - k * given.spacing, k) for k in range(latency // given.spacing + 1)]
    readings = [Reading(paused.words_at(split.clocks, split.discard)) for split in splits]
    return splits[align(scoreboard, readings, expected)[0].reading]


def find_scale(
    scoreboard: Scoreboard, bursts: Sequence[Burst], probe: Probe, timing: Timing
) -> float | None:
    """One scale must serve every case, or a DUT that is not linear could pass."""
    words, expected = [], []
    for burst in bursts:
        words.append(probe(burst).words(timing.discard).values[: len(burst.codes)])
        expected.append(scoreboard.expected(burst)[: len(words[-1])])
    return fit_scale(np.concatenate(words), np.concatenate(expected))


def _with_tail(burst: Burst) -> Burst:
    """Go on for long enough that any latency is seen whole."""
    return held(burst, _MOST_FOUND_LATENCY)
