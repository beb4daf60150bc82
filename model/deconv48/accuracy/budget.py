"""Draws up the whole error budget of a design."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from deconv48.accuracy.channels import ArrayFigures
from deconv48.accuracy.competition import competition
from deconv48.accuracy.device_words import DeviceWords
from deconv48.accuracy.events.figures import EventFigures
from deconv48.accuracy.figures import (
    FORMAT_VERSION,
    BudgetFigures,
    ClockCure,
    MeasuredSignal,
    Source,
)
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.measured import measure, measured_heights, measured_pulses
from deconv48.accuracy.physics import physics_budget
from deconv48.accuracy.places import ByPlace, places
from deconv48.accuracy.ranges import overflow_onset, range_budget
from deconv48.accuracy.roots import quiet_behaviour, root_movement
from deconv48.accuracy.rounding import RoundingBudget, rounding_budget
from deconv48.accuracy.sources import coefficient_budget, discretisation_error, noise_budget
from deconv48.accuracy.spectra import pulse_comparison
from deconv48.accuracy.structures import compare_structures
from deconv48.accuracy.summary import summary_sentences
from deconv48.accuracy.verdict import (
    Requirements,
    Verdict,
    clock_warnings,
    working_tolerance,
)
from deconv48.accuracy.word_lengths import WordLengths, word_lengths
from deconv48.accuracy.words import Words, WordTrials
from deconv48.datapath import Datapath, bounds, quantise
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.description import word_formats
from deconv48.design import Design
from deconv48.hardware.circuit import Circuit
from deconv48.hardware.passes.mapping import check_signal_path, map_datapath
from deconv48.kernel.result import overflow_warning
from deconv48.signals import synthetic
from deconv48.signals.recorded import Excerpt
from deconv48.support.parallel import Report, run_in_background
from deconv48.support.results import Progress
from deconv48.support.wording import figure


@dataclass(frozen=True)
class Subject:
    """What a budget is about: the errors of one ``channel``, and the cost of the ``circuit``.

    ``channel`` and ``datapaths`` are the filter alone. The rest has the event stage, if any.
    """

    design: Design
    channel: Design
    circuit: Circuit
    datapaths: tuple[Datapath, ...]  # of all channels
    clock_cure: ClockCure | None
    warnings: tuple[str, ...]
    word_trials: Callable[[ErrorLimits], WordTrials]
    other_devices: Callable[[ErrorLimits], Mapping[str, DeviceWords]]  # to judge beside it
    other_faults: Mapping[str, bool] = field(default_factory=dict)  # than the channel's
    array: ArrayFigures | None = None
    events: Callable[[], EventFigures] | None = None


def make_budget(
    subject: Subject,
    recorded: Excerpt | None,
    progress: Progress,
    meanwhile: Callable[[], object],
) -> BudgetFigures:
    """``recorded`` replaces the synthetic signal of the measured part.

    ``meanwhile`` is called once the other CPUs have their work.
    """
    design = subject.channel
    check_signal_path(map_datapath(quantise(design)))
    progress("judging", None)
    requirements = Requirements(design, subject.design)
    # The other processes then inherit the signals that this has made.
    verdict = requirements.verdict(quantise(design), subject.circuit, subject.other_faults)
    limits, key = requirements.limits, (subject.design, design)
    scan_limits = limits if limits.tolerance else ErrorLimits(design, working_tolerance(design))

    def words(report: Report) -> Words:
        return subject.word_trials(limits).words(report)

    def scans(report: Report) -> tuple[WordLengths, RoundingBudget]:
        return word_lengths(scan_limits, not subject.array, report), rounding_budget(design)

    with (
        run_in_background(words, "trying each word", progress, ("words", *key)) as tried,
        run_in_background(scans, "word lengths", progress, ("scans", *key)) as scanned,
    ):
        meanwhile()
        return _figures(subject, requirements, verdict, recorded, progress, tried, scanned)


def _figures(
    subject: Subject,
    requirements: Requirements,
    verdict: Verdict,
    recorded: Excerpt | None,
    progress: Progress,
    tried: Callable[[], Words],
    scanned: Callable[[], tuple[WordLengths, RoundingBudget]],
) -> BudgetFigures:
    """The two longest parts are under way elsewhere, and are asked for last."""
    progress("other devices", None)
    others = subject.other_devices(requirements.limits)
    verdicts = {verdict.device: verdict} | {
        name: requirements.verdict_with(words) for name, words in others.items()
    }
    progress("events", None)
    events = subject.events() if subject.events else None
    if events and events.failures:
        verdicts = {name: each.failing("events") for name, each in verdicts.items()}
    design, circuit = subject.channel, subject.circuit
    datapath, estimate = quantise(design), circuit.estimate
    codes, label, notes = recorded or measured_pulses(design)
    progress("each node's error", None)
    measurement = measure(design, codes)
    nodes = measurement.by_node()
    overflows = [
        overflow_warning(datapath, row.node, row.overflow_count, row.first_overflow)
        for row in nodes
        if row.first_overflow
    ]
    faults = [*design_warnings(design), *circuit.warnings, *_clipping(design)]
    faults += [*clock_warnings(subject.design), *_too_long(design), *subject.warnings]
    measured = MeasuredSignal(label, len(codes), codes.shape[1], nodes)
    if recorded and not overflows:
        faults += _missed_on_the_recording(measured, verdict.tolerance)
    progress("ranges", None)
    ranges, witnesses = range_budget(datapath)
    progress("physics", None)
    physics, structures = physics_budget(design), compare_structures(design)
    channels = subject.array.by_channel if subject.array else ()
    noise, accuracy = noise_budget(design), requirements.accuracy(datapath)
    peak = competition(design, accuracy.rates, noise, accuracy.pulses.overflow_count > 0)
    coefficients, onset = coefficient_budget(design), overflow_onset(design)
    discretisation = discretisation_error(design)
    lengths, rounding = scanned()
    figures = BudgetFigures(
        format_version=FORMAT_VERSION,
        name=design.name,
        device=datapath.device,
        passed=verdicts[verdict.device].passed,
        summary=(),
        dsp_slices=circuit.dsp_slices,
        latency_cycles=circuit.latency_cycles,
        rounding_bound=bounds.rounding_bound(datapath).reach,
        error_bound=max((row.error_bound for row in channels), default=verdict.error_bound),
        never_overflows=all(map(bounds.never_overflows, set(subject.datapaths))),
        fabric_bits=circuit.fabric_bits,
        clock_estimate=estimate.clock,
        critical_path=estimate.path,
        resources=estimate.resources,
        channels_per_part=estimate.part_fit.channels,
        scarcest_resource=estimate.part_fit.limited_by,
        fan_out=estimate.fan_out,
        scales=design.scales,
        formats=word_formats(datapath),
        places=places(datapath),
        warnings=(*faults, *notes, *overflows, *(events.warnings if events else ())),
        verdicts=verdicts,
        words=tried(),
        competition=peak,
        measured=measured,
        discretisation=discretisation,
        coefficients=coefficients,
        noise=noise,
        ranges=ranges,
        overflow_onset=onset,
        roots=root_movement(design),
        quiet=quiet_behaviour(datapath),
        rounding=rounding,
        physics=physics,
        sources=(),
        word_lengths=lengths,
        structures=structures,
        pulses=pulse_comparison(design, codes, measurement) if recorded else None,
        core=subject.array,
        clock_cure=subject.clock_cure,
        events=events,
        design=design,
        source=subject.design,
        measurement=measurement,
        witnesses=witnesses,
    )
    return replace(figures, sources=tuple(_sources(figures)), summary=summary_sentences(figures))


def _clipping(design: Design) -> list[str]:
    highest, room = synthetic.heights(design)[-1], synthetic.headroom(design)
    if room == 1:
        return [
            "the baseline leaves pulses no room in the ADC's range, so they are judged at 1 code; "
            "check adc.baseline and adc.polarity"
        ]
    message = f"the ADC clips pulses above {room} codes, so those of {highest:g} are judged clipped"
    return [f"{message}; check budget.heights"] if highest > room else []


def _missed_on_the_recording(measured: MeasuredSignal, tolerance: float | None) -> list[str]:
    message = (
        f"on {measured.signal} the trapezoid is off by up to {figure(measured.trapezoid_error)} "
        f"codes, where {figure(tolerance)} are allowed; the verdict is for the synthetic signals "
        "of [budget], so make those more like yours, or optimise for a smaller error"
    )
    return [message] if tolerance and measured.trapezoid_error > tolerance else []


def _too_long(design: Design) -> list[str]:
    if measured_heights(design) == synthetic.heights(design):
        return []
    message = (
        "the records are so long that each node's figures are measured on the "
        "highest pulse alone; the verdict holds for every height"
    )
    return [message]


def _sources(figures: BudgetFigures) -> Iterator[Source]:
    """List every source of error side by side, in each unit.

    The figures of the step are for one record, and those of the trapezoid for any length.
    """

    def scaled(codes: float) -> dict[str, float]:
        return {unit: codes * scale for unit, scale in figures.scales.items()}

    def source(kind: str, name: str, how: str, errors: ByPlace[float]) -> Source:
        return Source(kind, name, how, scaled(errors.step), scaled(errors.trapezoid))

    if figures.discretisation:
        yield source("discretisation", "discretisation", "largest", figures.discretisation)
    for tap in figures.coefficients.each:
        errors = ByPlace(tap.step, tap.trapezoid)
        yield source("coefficient", f"{tap.node} {tap.name}", "largest", errors)
    yield source("coefficient", "all coefficients", "largest", figures.coefficients.together)
    for row in figures.rounding.nodes:
        step = scaled(row.step.horizon_bound) if row.step else None
        trapezoid = scaled(row.trapezoid.bound)
        yield Source("rounding", f"{row.node} rounding", "bound", step, trapezoid)
    rounding = figures.rounding.total
    total = ByPlace(rounding.step.horizon_bound, rounding.trapezoid.bound)
    yield source("rounding", "all rounding", "bound", total)
    yield source("noise", "ADC quantisation", "rms", figures.noise.adc_quantisation)
    yield source("noise", "input noise", "rms", figures.noise.input_noise)
