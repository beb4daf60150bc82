"""Whether a design meets its tolerance and its clock, on its own device and on the others."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from deconv48.accuracy.count_rate import LimitedBy
from deconv48.accuracy.device_words import DeviceWords, WordsOrigin
from deconv48.accuracy.limits import Accuracy, ErrorLimits
from deconv48.datapath import Datapath
from deconv48.datapath.structures.event_stage import with_trigger
from deconv48.datapath.structures.section_builder import GAIN
from deconv48.design import Design
from deconv48.design.devices import DEVICES, DeviceName
from deconv48.hardware.circuit import Circuit, PlainCircuit
from deconv48.hardware.estimate.resources import Resources
from deconv48.signals import synthetic
from deconv48.support.results import NOT_IN_JSON

ASSUMED_TOLERANCE = 0.01  # of the smallest pulse, where word lengths need one and none is set
FAILURES = (
    "unstable",
    "overflow",
    "pulse_error",
    "stream_error",
    "guarantee",
    "channel",
    "spread",
    "clock",
    "size",
    "events",
)


def working_tolerance(design: Design) -> float:
    return design.tables.budget.tolerance or ASSUMED_TOLERANCE * synthetic.heights(design)[0]


def required_clock(design: Design) -> float | None:
    """Return ``hardware.clock`` in Hz, if it is stated."""
    return design.clock if design.clock_is_stated else None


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
    failures: tuple[str, ...]  # some of FAILURES
    tolerance: float | None
    error: float
    by_height: tuple[ErrorAtHeight, ...]
    records: int  # for each height
    samples: int  # of each record, which is simulated; what comes after is computed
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
    judged_clock: float  # in Hz: hardware.clock, or the sample rate times the interleave
    horizon: int | None  # if stated, the samples for which a pulse is followed
    peak_shift: float | None  # at count_rate
    added_width: float | None  # a FWHM, at count_rate
    count_rate_limit: float  # up to which the stream's tolerance holds and nothing overflows
    count_rate_limited_by: LimitedBy
    error_bound: float  # for any input, as long as nothing overflows
    guarantee: float | None
    never_overflows: bool
    words: WordsOrigin = "own"
    settings: Mapping[str, object] = field(default_factory=dict)  # that give these words
    flags: str = field(default="", metadata=NOT_IN_JSON)  # the same, for a command line

    @property
    def has_limit(self) -> bool:
        """Whether the design limits its error at all. If not, to pass says nothing of the error."""
        return any((self.tolerance, self.stream_tolerance, self.guarantee))

    def failing(self, failure: str) -> "Verdict":
        return replace(self, passed=False, failures=(*self.failures, failure))


class Requirements:
    """A design's ``[budget]`` and clock, to hold datapaths and their circuits against.

    ``whole`` is the design that sets the clock and the trigger. ``design`` is one of its filters.
    """

    def __init__(self, design: Design, whole: Design | None = None) -> None:
        self._table, self._whole = design.tables.budget, whole or design
        self.limits, self._device = ErrorLimits(design), design.tables.datapath.device
        self._known: dict[Datapath, Accuracy] = {}

    def accuracy(self, datapath: Datapath) -> Accuracy:
        datapath = replace(datapath, device=self._device)  # which changes no bit
        if datapath not in self._known:
            self._known[datapath] = self.limits.accuracy(datapath)
        return self._known[datapath]

    def verdict_with(self, words: DeviceWords) -> Verdict:
        filter = words.datapath
        whole = with_trigger(self._whole, filter) if self._whole.trigger else filter
        verdict = self.verdict(filter, PlainCircuit(whole))
        return replace(verdict, words=words.origin, settings=words.settings, flags=words.flags)

    def verdict(
        self,
        datapath: Datapath,
        circuit: Circuit | None = None,
        other_faults: Mapping[str, bool] | None = None,
    ) -> Verdict:
        """``circuit`` computes the datapath, and is by default its plain filter."""
        table, accuracy = self._table, self.accuracy(datapath)
        circuit = circuit or PlainCircuit(datapath)
        estimate = circuit.estimate
        faults = {
            **dict.fromkeys(accuracy.failures, True),
            "clock": estimate.misses(self._whole.clock),
            **(other_faults or {}),
        }
        heights, stream = self.limits.pulses.heights, accuracy.stream
        records, samples = self.limits.pulses.signals.codes.shape
        slices, device = estimate.resources.dsp_slices, DEVICES[datapath.device]
        return Verdict(
            device=datapath.device,
            passed=not any(faults.values()),
            failures=tuple(name for name in FAILURES if faults.get(name)),
            tolerance=table.tolerance,
            error=accuracy.error,
            by_height=tuple(map(ErrorAtHeight, heights, accuracy.pulses.by_height.tolist())),
            records=records // len(heights),
            samples=samples,
            count_rate=table.count_rate,
            stream_tolerance=self.limits.stream_tolerance if stream else None,
            stream_error=accuracy.stream_error,
            overflow_count=accuracy.overflow_count,
            sample_bits=_sample_bits(datapath),
            dsp_slices=slices,
            part=device.part,
            channels=device.part_slices * circuit.channels // slices if slices else None,
            required_clock=required_clock(self._whole),
            clock_estimate=estimate.clock,
            resources=estimate.resources,
            channels_per_part=estimate.part_fit.channels,
            scarcest_resource=estimate.part_fit.limited_by,
            judged_clock=self._whole.clock,
            horizon=table.horizon,
            peak_shift=stream.peak_shift if stream else None,
            added_width=stream.added_width if stream else None,
            count_rate_limit=accuracy.rate_limit.count_rate,
            count_rate_limited_by=accuracy.rate_limit.limited_by,
            error_bound=accuracy.error_bound,
            guarantee=table.guarantee,
            never_overflows=accuracy.never_overflows,
        )


def _sample_bits(datapath: Datapath) -> int:
    """Return the widest word that feeds a multiplier."""
    times_k = [term for stage in datapath.stages for term in stage.terms if term.label == "K"]
    if times_k:
        return times_k[0].node.bits
    return max(s.output.format.bits for s in datapath.sections if s.name != GAIN)
