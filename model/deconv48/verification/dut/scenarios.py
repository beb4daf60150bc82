"""What each vector case asks of a core with this interface, or why it cannot be asked."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes
from deconv48.verification.diagnosis.causes import Segment
from deconv48.verification.dut.dut import Core
from deconv48.verification.vectors.reader import StoredCase

ALWAYS = 256  # the share of clocks on which the output's ready is high, out of this
BACK_PRESSURE = "back_pressure"

_DEEPEST_MEMORY = 4096  # a delay line's, however little of it is in use
_LONG_STALL = 1200  # clocks, which fills a FIFO of 1024


@dataclass(frozen=True)
class Burst:
    """The samples from one reset to the next."""

    codes: Codes
    baseline: int
    gaps: Mapping[int, Sequence[int]] = field(default_factory=dict)  # junk, ahead of a sample
    throttle: Mapping[int, tuple[int, int]] = field(default_factory=dict)  # share, and clocks off
    enabled_in_reset: bool = True

    def segment(self) -> Segment:
        before = np.append(self.baseline, self.codes[:-1])
        idle = np.zeros(len(self.codes), np.int64)
        for sample, junk in self.gaps.items():
            before[sample], idle[sample] = junk[-1], len(junk)
        in_order = [code for sample in sorted(self.gaps) for code in self.gaps[sample]]
        return Segment(self.codes, self.baseline, before, idle, np.array(in_order, np.int64))


@dataclass(frozen=True)
class Scenario:
    """A reset cuts off each burst but the last, whose results must all come out."""

    name: str
    case: StoredCase
    bursts: tuple[Burst, ...]
    skipped: str | None = None  # the reason


def scenario_of(case: StoredCase, core: Core, exact: bool) -> Scenario:
    bursts = list(_stored_bursts(case))
    given, skipped = core.file.input, None
    if len(bursts) > 1:
        bursts.insert(0, _filling(case))
        skipped = None if core.file.reset else "the core has no reset"
    if any(burst.gaps for burst in bursts) and not (given.valid or given.enable):
        skipped = "the core takes a sample on every clock: it has no input.valid or input.enable"
    # A jump to another baseline may overflow, which only the exact model follows.
    if not core.takes_baseline or not exact:
        baseline = case.baseline if core.takes_baseline else core.baseline
        bursts = [replace(burst, baseline=baseline) for burst in bursts]
    return Scenario(case.name, case, tuple(bursts), skipped)


def under_back_pressure(case: StoredCase, core: Core) -> Scenario:
    """Play a case's samples against a receiver that is slow in several ways, and stops for long."""
    codes, random = case.codes(), PortableRandom(0, 1)
    phases = [(128, 0), (224, 0), (ALWAYS, _LONG_STALL), (32, 0), (128, 0), (ALWAYS, 3)]
    throttle = {len(codes) * k // len(phases): phase for k, phase in enumerate(phases)}
    adc, late = core.datapath.adc, np.arange(len(codes) * 2 // 3, len(codes))
    paused = late[random.integers(0, 2, len(late)) == 0] if core.file.input.valid else late[:0]
    gaps = {
        n: random.integers(adc.minimum, adc.maximum, 1 + n % 3).tolist() for n in paused.tolist()
    }
    burst = Burst(codes, case.baseline if core.takes_baseline else core.baseline, gaps, throttle)
    cut_off = replace(burst, codes=codes[: len(codes) // 3], gaps={})
    skipped = None if core.file.input.ready else "the core has no input.ready to pass it on with"
    return Scenario(BACK_PRESSURE, case, (cut_off, burst) if core.file.reset else (burst,), skipped)


def _stored_bursts(case: StoredCase) -> Iterator[Burst]:
    clocks = case.clocks()
    resets = np.flatnonzero(clocks.rst).tolist()
    for reset, end in zip([-1, *resets], [*resets, None], strict=True):
        taken = reset + 1 + np.flatnonzero(clocks.ce[reset + 1 : end])
        if end is None:
            taken = taken[: len(case.codes())]  # the rest only empties our own pipeline
        previous = np.append(reset, taken[:-1])
        gaps = {
            n: clocks.adc[previous[n] + 1 : taken[n]].tolist()
            for n in np.flatnonzero(taken - previous > 1).tolist()
        }
        if len(taken):
            enabled = reset < 0 or bool(clocks.ce[reset])
            yield Burst(clocks.adc[taken], int(clocks.baseline[taken[0]]), gaps, {}, enabled)


def _filling(case: StoredCase) -> Burst:
    """Noise that leaves no word of any delay memory at zero when the first reset comes."""
    datapath, adc = case.datapath, case.datapath.adc
    length = max(_DEEPEST_MEMORY + 64, 2 * (datapath.window + datapath.average))
    swing = max(1, (1 << adc.bits) // 64)
    noise = case.baseline + PortableRandom(0, 2).integers(-swing, swing, length)
    return Burst(np.clip(noise, adc.minimum, adc.maximum), case.baseline)
