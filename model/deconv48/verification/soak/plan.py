"""The stretches of a DUT's soak. Each can be made again on its own, to shrink a failure."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, pairwise

import numpy as np

from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes
from deconv48.verification.dut.dut import Dut
from deconv48.verification.dut.scenarios import suited
from deconv48.verification.dut.vary import SettingsSpace
from deconv48.verification.scoreboard.bursts import ALWAYS, Burst, Gaps
from deconv48.verification.settings import Values, design_of
from deconv48.verification.soak.stimulus import (
    MixedSignal,
    longest_pause,
    of_any_size,
    pauses,
    stretch_lengths,
)
from deconv48.verification.vectors.aimed import aimed_codes

_PIECE = 1 << 15  # samples
_RANDOM_SETTINGS = 48
_RANDOM_BENCHES = 4  # where each setting must be compiled
_SAMPLES_AT_ONE_PACE = 1024


@dataclass(frozen=True)
class Stretch:
    """The samples from one reset to the next."""

    seed: tuple[int, ...]
    samples: int
    dut: Dut  # with this stretch's values
    settings: Values
    baseline: int
    is_cut_off: bool  # by the next reset; otherwise all its results must come out
    enabled_in_reset: bool
    is_aimed: bool  # it starts with the input that takes each node to the ends of its range
    long_pause: int = 0  # the clocks of one that comes on top of the others

    def pieces(self) -> Iterator[Burst]:
        dut, random = self.dut, PortableRandom(*self.seed, 0)
        signal = self.signal()
        if self.is_aimed:
            aimed = aimed_codes(dut.datapath.without_trigger, self.baseline, lead=1)
            signal.insert(aimed.codes[: self.samples * 3 // 4])
        long_pause_at = random.between(0, self.samples - 1)
        for start in range(0, self.samples, _PIECE):
            codes = signal.take(min(_PIECE, self.samples - start))
            lengths = pauses(random, len(codes))
            if self.long_pause and start <= long_pause_at < start + len(codes):
                lengths[long_pause_at - start] = self.long_pause
            gaps = _with_junk(lengths, dut, random) if dut.can_pause else {}
            throttle = _throttle(len(codes), random) if dut.takes_back_pressure else {}
            burst = Burst(codes, self.baseline, gaps, {}, self.enabled_in_reset, throttle)
            yield suited(replace(burst, settings=self.settings), dut)

    def signal(self) -> MixedSignal:
        random = PortableRandom(*self.seed, 1)
        return MixedSignal(design_of(self.dut.case), self.baseline, self.samples, random)


@dataclass(frozen=True)
class Plan:
    stretches: list[Stretch]
    corners: int
    corners_played: int


def plan_soak(dut: Dut, space: SettingsSpace, samples: int, seed: int) -> Plan:
    """The corners come first, then random settings. The last stretch has the design's own."""
    random = PortableRandom(seed, 0)
    corners = space.corners(random) if space.own else []
    needs_compiling = any(space.dut_with(corner).wiring != dut.wiring for corner in corners)
    wanted = [space.own, *corners]
    if corners:
        count = _RANDOM_BENCHES if needs_compiling else _RANDOM_SETTINGS
        wanted += [space.at_random(random) for _ in range(count)]

    stretches: list[Stretch] = []

    def add(length: int, settings: Values, is_new: bool, long_pause: int = 0) -> None:
        own = space.dut_with(settings)
        baseline = _baseline(dut, space, random) if own.takes_baseline else own.baseline
        is_cut_off, enabled_in_reset = (bool(n) for n in random.integers(0, 1, 2))
        stretch = Stretch(
            seed=(seed, 1 + len(stretches)),
            samples=length,
            dut=own,
            settings=settings,
            baseline=baseline,
            is_cut_off=is_cut_off and not is_new,  # each setting must give all its results once
            enabled_in_reset=enabled_in_reset,
            is_aimed=is_new,
            long_pause=long_pause,
        )
        stretches.append(stretch)

    left = samples // 2
    for number, (length, settings) in enumerate(
        zip(stretch_lengths(samples, random), cycle(wanted))
    ):
        is_new = number < len(wanted)
        if is_new:  # long enough for its delays to fill, and for their words to come out
            datapath = space.dut_with(settings).datapath
            length = max(length, 4 * (datapath.window + datapath.average) + 256, samples // 512)
        if length <= left:
            add(length, settings, is_new)
            left -= length
    last = samples - sum(stretch.samples for stretch in stretches)
    add(last, space.own, is_new=True, long_pause=longest_pause(samples))
    played = [stretch.settings for stretch in stretches if not stretch.is_cut_off]
    return Plan(stretches, len(corners), sum(corner in played for corner in corners))


def _baseline(dut: Dut, space: SettingsSpace, random: PortableRandom) -> int:
    low, high = space.baselines
    usual = min(max(dut.case.baseline, low), high)
    choices = (usual, usual, low, high, random.between(low, high), random.between(low, high))
    return choices[random.between(0, len(choices) - 1)]


def _with_junk(lengths: Codes, dut: Dut, random: PortableRandom) -> Gaps:
    adc, paused = dut.datapath.adc, np.flatnonzero(lengths)
    ends = [0, *lengths[paused].cumsum().tolist()]
    junk = random.integers(adc.minimum, adc.maximum, ends[-1]).tolist()
    spans = zip(paused.tolist(), pairwise(ends), strict=True)
    return {sample: junk[start:stop] for sample, (start, stop) in spans}


def _throttle(count: int, random: PortableRandom) -> dict[int, tuple[int, int]]:
    """The receiver mostly keeps up, is often slow, and now and then stops for long."""
    throttle, sample = {}, 0
    while sample < count:
        share = (ALWAYS, random.between(64, ALWAYS - 1))[random.between(0, 1)]
        clocks = int(of_any_size(random, 1, 4095)[0]) if random.between(0, 3) == 0 else 0
        throttle[sample] = share, clocks
        sample += random.between(1, 2 * _SAMPLES_AT_ONE_PACE)
    return throttle
