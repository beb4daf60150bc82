"""What each vector case asks of a DUT with this interface, or why it cannot be asked."""

from dataclasses import dataclass, replace

import numpy as np

from deconv48.datapath.stages import Unit
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.dut.dut import Dut
from deconv48.verification.scoreboard.bursts import ALWAYS, Burst, bursts_of
from deconv48.verification.vectors.reader import StoredCase

BACK_PRESSURE = "back_pressure"
POWER_UP_CLOCKS = 16
SETTLING_CLOCKS = 4  # after the setup

_DEEPEST_MEMORY = 4096  # a delay line's, however little of it is in use
_LONG_STALL = 1200  # clocks, which fills a FIFO of 1024


@dataclass(frozen=True)
class Scenario:
    """A reset cuts off each burst but the last, whose results must all come out."""

    name: str
    case: StoredCase
    bursts: tuple[Burst, ...]
    skipped: str | None = None  # the reason


def scenario_of(case: StoredCase, dut: Dut, exact: bool) -> Scenario:
    bursts, skipped = bursts_of(case), None
    if len(bursts) > 1:
        skipped = None if dut.file.reset else "the DUT has no reset"
        if case.name == "reset":
            bursts.insert(0, _filling(case))
    if any(burst.gaps for burst in bursts) and not dut.can_pause:
        skipped = "the DUT takes a sample on every clock: it has no input.valid or input.enable"
    if any(burst.throttle for burst in bursts) and not dut.takes_back_pressure:
        skipped = "the DUT has no output.ready and input.ready to take back-pressure with"
    # A jump to another baseline may overflow, which only the exact model follows.
    if not exact:
        bursts = [replace(burst, baseline=case.baseline) for burst in bursts]
    return Scenario(case.name, case, tuple(suited(burst, dut) for burst in bursts), skipped)


def suited(burst: Burst, dut: Dut) -> Burst:
    """Return a burst as this DUT takes it. The bench holds the baseline steady through a pause."""
    baseline = burst.baseline if dut.takes_baseline else dut.baseline
    return replace(burst, baseline=baseline, baseline_gaps={}, idle_samples=_idle_samples(dut))


def _idle_samples(dut: Dut) -> int:
    """Return the samples that a DUT takes between a reset and a case, where they matter.

    They leave a filter at rest, but they move a counter or anything else with a constant.
    """
    if dut.can_pause or not any(isinstance(stage, Unit) for stage in dut.datapath.stages):
        return 0
    wait = dut.file.reset.wait if dut.file.reset else POWER_UP_CLOCKS
    return wait + len(dut.setup) + SETTLING_CLOCKS if dut.setup else wait


def under_back_pressure(case: StoredCase, dut: Dut) -> Scenario:
    """Play a case's samples against a receiver that is slow in several ways, and stops for long."""
    codes, random = case.codes(), PortableRandom(0, 1)
    phases = [(128, 0), (224, 0), (ALWAYS, _LONG_STALL), (32, 0), (128, 0), (ALWAYS, 3)]
    throttle = {len(codes) * k // len(phases): phase for k, phase in enumerate(phases)}
    adc, late = dut.datapath.adc, np.arange(len(codes) * 2 // 3, len(codes))
    paused = late[random.integers(0, 2, len(late)) == 0] if dut.file.input.valid else late[:0]
    gaps = {
        n: random.integers(adc.minimum, adc.maximum, 1 + n % 3).tolist() for n in paused.tolist()
    }
    burst = suited(Burst(codes, case.baseline, gaps, throttle=throttle), dut)
    cut_off = replace(burst[: max(len(codes) // 3, 1)], gaps={})
    skipped = None if dut.file.input.ready else "the DUT has no input.ready to pass it on with"
    return Scenario(BACK_PRESSURE, case, (cut_off, burst) if dut.file.reset else (burst,), skipped)


def _filling(case: StoredCase) -> Burst:
    """Noise that leaves no word of any delay memory at zero when the first reset comes."""
    datapath, adc = case.datapath, case.datapath.adc
    length = max(_DEEPEST_MEMORY + 64, 2 * (datapath.window + datapath.average))
    swing = max(1, (1 << adc.bits) // 64)
    noise = case.baseline + PortableRandom(0, 2).integers(-swing, swing, length)
    return Burst(np.clip(noise, adc.minimum, adc.maximum), case.baseline)
