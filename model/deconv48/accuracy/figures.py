"""The error budget of a design, laid out as ``budget.json`` is. Errors are in ADC codes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from deconv48.accuracy.channels import ArrayFigures
from deconv48.accuracy.competition import Competition
from deconv48.accuracy.events.figures import EventFigures
from deconv48.accuracy.measured import MeasuredNode, Measurement
from deconv48.accuracy.physics import Physics
from deconv48.accuracy.places import ByPlace
from deconv48.accuracy.ranges import NodeRange, OverflowOnset
from deconv48.accuracy.roots import QuietBehaviour, RootMovement
from deconv48.accuracy.rounding import RoundingBudget
from deconv48.accuracy.sources import CoefficientBudget, NoiseBudget
from deconv48.accuracy.spectra import PulseComparison
from deconv48.accuracy.structures import StructureComparison
from deconv48.accuracy.verdict import Verdict
from deconv48.accuracy.word_lengths import WordLengths
from deconv48.accuracy.words import Words
from deconv48.datapath.description import NodeFormat
from deconv48.design import Design
from deconv48.design.devices import DeviceName
from deconv48.hardware.estimate.fan_out import FanOut
from deconv48.hardware.estimate.figures import CriticalPath
from deconv48.hardware.estimate.resources import Resources
from deconv48.hardware.netlist.cells import FabricBits
from deconv48.signals.synthetic import Codes
from deconv48.support.results import IN_JSON_IF_SET, NOT_IN_JSON, JsonResult

FORMAT_VERSION = 2


@dataclass(frozen=True)
class MeasuredSignal:
    signal: str
    records: int
    samples: int
    nodes: tuple[MeasuredNode, ...]

    @property
    def trapezoid_error(self) -> float:
        return self.nodes[-1].total_error.max


@dataclass(frozen=True)
class Source:
    """One source of error, in each unit of the budget's ``scales``."""

    kind: str  # "discretisation", "coefficient", "rounding" or "noise"
    source: str
    measure: str  # "largest", "bound" or "rms"
    step: Mapping[str, float] | None
    trapezoid: Mapping[str, float]


@dataclass(frozen=True)
class ClockCure:
    """Keys of ``[hardware]`` with which the same bits meet the clock, and the circuit they give."""

    settings: Mapping[str, object]
    judged_clock: float  # in Hz
    clock_estimate: float
    dsp_slices: int
    latency_cycles: int


@dataclass(frozen=True, eq=False, repr=False)
class CommonFigures(JsonResult):
    """What every budget has, whether of a filter or of typed equations."""

    format_version: int
    name: str
    device: DeviceName
    passed: bool
    summary: tuple[str, ...]
    dsp_slices: int
    latency_cycles: int
    rounding_bound: float
    error_bound: float  # of coefficients and rounding together, on any input
    never_overflows: bool
    fabric_bits: FabricBits
    clock_estimate: float | None  # in Hz; None on a device for which nothing calibrates it
    critical_path: CriticalPath | None
    resources: Resources
    channels_per_part: int
    scarcest_resource: str
    fan_out: FanOut
    formats: Mapping[str, NodeFormat]
    warnings: tuple[str, ...]
    measured: MeasuredSignal
    design: Design = field(metadata=NOT_IN_JSON)  # the channel that is described
    source: Design = field(metadata=NOT_IN_JSON)  # the whole design
    measurement: Measurement = field(metadata=NOT_IN_JSON)

    def __repr__(self) -> str:
        verdict, *_ = self.summary[0].split(". ")
        return f"<Budget of {self.name!r}: {verdict}.>"


@dataclass(frozen=True, eq=False, repr=False)
class BudgetFigures(CommonFigures):
    scales: Mapping[str, float]
    places: ByPlace[str]
    verdicts: Mapping[str, Verdict]
    words: Words
    competition: Competition
    discretisation: ByPlace[float] | None
    coefficients: CoefficientBudget
    noise: NoiseBudget
    ranges: tuple[NodeRange, ...]
    overflow_onset: OverflowOnset
    roots: tuple[RootMovement, ...]
    quiet: tuple[QuietBehaviour, ...]
    rounding: RoundingBudget
    physics: Physics
    sources: tuple[Source, ...]
    word_lengths: WordLengths
    structures: StructureComparison | None = field(metadata=IN_JSON_IF_SET)  # for one decay
    pulses: PulseComparison | None = field(metadata=IN_JSON_IF_SET)  # on a recording
    core: ArrayFigures | None = field(metadata=IN_JSON_IF_SET)  # the rest is its worst channel's
    clock_cure: ClockCure | None = field(metadata=IN_JSON_IF_SET)  # if the clock is missed
    events: EventFigures | None = field(metadata=IN_JSON_IF_SET)  # with [trigger]
    witnesses: Mapping[str, Codes] = field(metadata=NOT_IN_JSON)  # inputs that overflow, by case

    @property
    def verdict(self) -> Verdict:
        """The verdict on the design's own device."""
        return self.verdicts[self.device]
