"""Whether a design meets its tolerance and its clock, on its own device and on the others."""

from dataclasses import dataclass, replace

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.word_lengths import unpinned
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import is_usable
from deconv48.design import Design
from deconv48.design.devices import DEVICES, DeviceName
from deconv48.hardware.estimate.figures import estimate
from deconv48.hardware.estimate.resources import Resources
from deconv48.signals import synthetic
from deconv48.support.errors import InputError

ASSUMED_TOLERANCE = 0.01  # of the smallest pulse, where word lengths need one and none is set


def working_tolerance(design: Design) -> float:
    return design.tables.budget.tolerance or ASSUMED_TOLERANCE * synthetic.heights(design)[0]


def required_clock(design: Design) -> float | None:
    """Only a stated clock is judged: an estimate must not fail a design unasked.

    The clock of a core is for the whole core, which is another circuit than one plain channel.
    """
    return design.clock if design.clock_is_stated and not design.layout else None


def clock_warnings(design: Design) -> list[str]:
    device = DEVICES[design.tables.datapath.device]
    message = f"hardware.clock is not checked, since no clock rate is estimated for {device.title}"
    return [message] if design.clock_is_stated and not device.calibration else []


@dataclass(frozen=True)
class ErrorAtHeight:
    height: float
    error: float


@dataclass(frozen=True)
class Verdict:
    device: DeviceName
    passed: bool
    failures: tuple[str, ...]  # of "unstable", "overflow", "pulse_error", "stream_error", "clock";
    # in a core also "channel", "spread" and "size"
    tolerance: float | None
    error: float
    by_height: tuple[ErrorAtHeight, ...]
    records: int  # for each height
    samples: int
    count_rate: float | None
    stream_tolerance: float | None
    stream_error: float | None
    overflow_count: int
    sample_bits: int
    dsp_slices: int
    part: str
    channels: int | None  # that the part's slices suffice for
    required_clock: float | None  # in Hz, if hardware.clock is stated
    clock_estimate: float | None
    resources: Resources
    channels_per_part: int  # that its scarcest resource suffices for
    scarcest_resource: str


class Judge:
    """Holds datapaths against a design's ``[budget]`` and ``hardware.clock``."""

    def __init__(self, design: Design) -> None:
        self._table, self._heights = design.tables.budget, synthetic.heights(design)
        self._pulses, self._clock = BudgetSignals.pulses(design), required_clock(design)
        rate = self._table.count_rate
        self._stream = BudgetSignals.stream(design, rate) if rate else None

    def verdict(self, datapath: Datapath) -> Verdict:
        table, pulses = self._table, self._pulses.score(datapath)
        stream = self._stream.score(datapath) if self._stream else None
        stream_tolerance = table.stream_tolerance or table.tolerance
        overflows = pulses.overflow_count + (stream.overflow_count if stream else 0)
        circuit = estimate(datapath)
        failures = {
            "unstable": not all(map(is_usable, datapath.sections)),
            "overflow": overflows > 0,
            "pulse_error": table.tolerance is not None and pulses.error > table.tolerance,
            "stream_error": stream and stream_tolerance and stream.error > stream_tolerance,
            "clock": circuit.misses(self._clock),
        }
        by_height = pulses.errors.reshape(len(self._heights), -1).max(axis=1)
        slices, device = circuit.resources.dsp_slices, DEVICES[datapath.device]
        return Verdict(
            device=datapath.device,
            passed=not any(failures.values()),
            failures=tuple(name for name, failed in failures.items() if failed),
            tolerance=table.tolerance,
            error=pulses.error,
            by_height=tuple(map(ErrorAtHeight, self._heights, by_height.tolist())),
            records=len(pulses.errors) // len(self._heights),
            samples=self._pulses.codes.shape[1],
            count_rate=table.count_rate,
            stream_tolerance=stream_tolerance if stream else None,
            stream_error=stream.error if stream else None,
            overflow_count=overflows,
            sample_bits=_sample_bits(datapath),
            dsp_slices=slices,
            part=device.part,
            channels=device.part_slices // slices if slices else None,
            required_clock=self._clock,
            clock_estimate=circuit.clock,
            resources=circuit.resources,
            channels_per_part=circuit.part_fit.channels,
            scarcest_resource=circuit.part_fit.limited_by,
        )


def _sample_bits(datapath: Datapath) -> int:
    """Return the widest word that feeds a multiplier."""
    if stage := datapath.pole_zero:
        return (stage.source if stage.form == "stein" else stage.bypass).bits
    return max(s.output.format.bits for s in datapath.sections if s.name != "gain")


def device_verdicts(design: Design) -> dict[str, Verdict]:
    """Judge the design as it is, then with each other device's own word lengths.

    A Jordanov or Stein structure keeps its words, which stand for a firmware's.
    """
    judge, own = Judge(design), design.tables.datapath
    verdicts: dict[str, Verdict] = {own.device: judge.verdict(quantise(design))}
    for name, device in DEVICES.items():
        if name != own.device and quantise(design).pole_zero:
            verdicts[name] = judge.verdict(replace(quantise(design), device=name))
        elif name != own.device:
            options: dict[str, object] = {"device": name, "sample_bits": device.wide_port_bits}
            if own.nodes:  # short coefficients may have been good only as pinned
                options["coefficient_bits"] = max(
                    own.coefficient_bits or 0, device.narrow_port_bits
                )
            try:
                moved = quantise(unpinned(design, **options))
            except InputError:  # modular arithmetic may not fit the shorter word
                moved = quantise(unpinned(design, differentiator="first", **options))
            verdicts[name] = judge.verdict(moved)
    return verdicts
