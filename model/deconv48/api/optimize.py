"""``optimize``: the cheapest datapath that meets a tolerance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.events.checks import check_trigger
from deconv48.accuracy.events.streams import EventStreams
from deconv48.accuracy.linear_error import error_bound
from deconv48.accuracy.verdict import clock_warnings, required_clock
from deconv48.api.arguments import Records, input_files, optional_excerpt, optional_path
from deconv48.datapath import quantise
from deconv48.datapath.structures import SEARCHED
from deconv48.design import Design, as_design
from deconv48.design.saving import check_design_target, write_design
from deconv48.implementation import implement
from deconv48.search.alternatives import has_alternatives
from deconv48.search.candidates import Candidate, Target
from deconv48.search.confirmation import Confirmation
from deconv48.search.goals import ONLY_PULSES, Goals, Weights
from deconv48.search.walk import Outcome, find_cheapest
from deconv48.signals import synthetic
from deconv48.support.errors import InputError, argument, setting, spelling
from deconv48.support.outputs import StrPath
from deconv48.support.results import NOT_IN_JSON, JsonResult, Progress, no_progress
from deconv48.support.wording import figure, with_unit


@dataclass(frozen=True)
class FrontPoint:
    """A datapath that the search tried, with its cost and its errors in codes.

    ``error`` is the largest on whole pulses, on the recording, and on the stream, whose error is
    scaled from its own tolerance to that of the pulses.
    """

    dsp_slices: int
    fabric_bits: int
    error: float
    formats: Mapping[str, str]
    chosen: bool
    design: Design = field(metadata=NOT_IN_JSON)
    luts: int = 0  # an estimate
    clock_estimate: float | None = None  # in Hz
    error_bound: float | None = None  # for any input


@dataclass(frozen=True)
class Optimization(JsonResult):
    """``best`` is the cheapest that meets the limits or, unless ``met``, the closest."""

    met: bool
    output: Path | None
    max_error: float | None  # None where only a guarantee is asked for
    heights: tuple[float, ...]
    best: FrontPoint | None
    confirmation: Confirmation
    front: tuple[FrontPoint, ...]
    evaluated: int
    warnings: tuple[str, ...]
    structure: str = SEARCHED.name  # the one that was searched
    required_clock: float | None = None  # in Hz, if hardware.clock is stated
    judged_clock: float | None = None  # hardware.clock, or the sample rate times the interleave
    misses_clock: bool = False  # even the fastest datapath found is estimated to miss that
    guarantee: float | None = None  # what the error may be for any input
    recording: str | None = None  # the one that it was held to

    @property
    def goal(self) -> str:
        """The limits that were to be met, in words."""
        limits = []
        if self.max_error:
            limits.append(f"{figure(self.max_error)} codes")
        if self.guarantee:
            limits.append(f"a guarantee of {figure(self.guarantee)} codes")
        return " and ".join(limits)

    @property
    def keeps_structure(self) -> bool:
        """Whether only the fraction bits of the design's own structure were searched."""
        return self.structure != SEARCHED.name

    @property
    def design(self) -> Design:
        """The design that meets the tolerance. Raises InputError if none was found."""
        if self.best is None:
            raise InputError("every datapath overflows on these signals; check budget.heights")
        if self.misses_clock:
            clock = "hardware.clock" if self.required_clock else "the clock of this sample rate"
            raise InputError(
                f"no datapath was found that meets {clock}; lower it, or take .best.design, "
                f"which is estimated at {with_unit(self.best.clock_estimate or 0, 'Hz')}"
            )
        if not self.met:
            errors = f"error is {figure(self.confirmation.error)} codes"
            if self.guarantee:
                errors += f", and at most {figure(self.confirmation.error_bound)} for any input"
            raise InputError(
                f"no datapath was found that meets {self.goal}; allow more, "
                f"or take .best.design, whose {errors}"
            )
        return self.best.design


def optimize(
    design: Design | StrPath,
    max_error: float | None = None,
    *,
    count_rate: float | None = None,
    max_stream_error: float | None = None,
    guarantee: float | None = None,
    recording: Records | None = None,
    output: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Optimization:
    """Search for the cheapest datapath whose trapezoid error is within ``max_error`` codes.

    It judges as ``budget`` does, by whole pulses, so the design that it finds passes there.
    A Jordanov or Stein design keeps its structure, and any other becomes a Cascade. The cost and
    the clock rate are those of the circuit that ``[hardware]`` asks for. The estimated clock rate
    must reach ``hardware.clock``, or else the sample rate times the interleave. Where
    ``hardware.clock`` is stated, LUTs count in the cost.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file.
    max_error
        In codes; by default ``budget.tolerance``.
    count_rate
        In pulses a second, to meet the error on a stream too; by default ``budget.count_rate``.
    max_stream_error
        Another tolerance for that stream; by default ``budget.stream_tolerance``.
    guarantee
        In codes, what the error may be for any input; by default ``budget.guarantee``. It can
        stand without ``max_error``.
    recording
        A recording, or its codes, on which ``max_error`` is to hold too.
    output
        A file for the design, which is written only if the limits and the clock are met.
    force
        Replace a file that deconv48 did not write.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    limits = {
        "budget.tolerance": max_error,
        "budget.count_rate": count_rate,
        "budget.stream_tolerance": max_stream_error,
        "budget.guarantee": guarantee,
    }
    stated = {key: value for key, value in limits.items() if value is not None}
    design, path = as_design(design).with_settings(stated), optional_path(output)
    if design.equations:
        cure = "budget gives each line's narrowest type, and sweep tries their constants"
        raise design.error("datapath.structure", f"optimize does not apply to equations; {cure}")
    table, heights, weights = design.tables.budget, synthetic.heights(design), Weights.of(design)
    if weights is None or not (table.tolerance or table.guarantee):
        raise InputError(
            f"there is no tolerance to meet; pass {argument('max_error')} or "
            f"{argument('guarantee')}, in codes"
        )
    _check_has_one_amplifier(design)
    if path:
        recorded_files = [
            file for file in input_files(design, recording) if file not in design.files
        ]
        check_design_target(path, "optimize", force, recorded_files, start=design.files)
    excerpt = optional_excerpt(design, recording)
    channel = design.with_settings({"budget.heights": heights}).without_layout().without_trigger()
    goals = Goals(channel, weights, BudgetSignals.of(channel, excerpt.codes) if excerpt else None)
    # The event stage has no words to choose, so it joins only the datapaths that are shown.
    outcome = _search(design.without_trigger(), goals, progress)
    front = _front(design, goals, outcome)
    best = next((point for point in front if point.chosen), None)
    misses_clock = bool(outcome.best and outcome.best.lateness)
    if best and design.trigger:
        misses_clock = implement(best.design).circuit.estimate.misses(design.clock)
    met = outcome.confirmation.passed and not misses_clock
    warnings = tuple(excerpt.warnings) if excerpt else ()
    if best and met:
        built = implement(best.design)
        warnings += (*built.warnings, *built.circuit.warnings, *clock_warnings(design))
        if design.trigger:  # which no word length mends
            findings = check_trigger(EventStreams(built.nominal)).findings
            warnings += tuple(finding.message for finding in findings)
        if path:
            write_design(path, best.design, _comments(best, outcome.confirmation))
    return Optimization(
        met=met,
        output=path if met else None,
        max_error=table.tolerance,
        heights=heights,
        best=best,
        confirmation=outcome.confirmation,
        front=front,
        evaluated=outcome.evaluated,
        warnings=warnings,
        structure=design.tables.datapath.structure if has_alternatives(design) else SEARCHED.name,
        required_clock=required_clock(design),
        judged_clock=design.clock,
        misses_clock=misses_clock,
        guarantee=table.guarantee,
        recording=excerpt.label if excerpt else None,
    )


def _check_has_one_amplifier(design: Design) -> None:
    if design.channels:
        cure = spelling("--channel", "design.for_channel(name)")
        raise InputError(f"the design has a table for each channel; pick one with {cure}")
    if design.layout and design.layout.loadable:
        raise InputError(
            "optimize fits the words to one amplifier, and a loadable array's must hold a spread; "
            f"use registers, or make it a plain filter with {setting('hardware')}"
        )


def _search(design: Design, goals: Goals, progress: Progress) -> Outcome:
    """Estimates are slow, so the default clock enters the search only if the winner misses it."""
    target = Target(
        implement=lambda candidate: implement(_in_hardware_of(design, candidate)),
        clock=required_clock(design),
        counts_luts=design.clock_is_stated,
    )
    first = find_cheapest(goals, target, progress)
    if not first.best or not first.confirmation.passed:
        return first
    if not target.implement(first.best.design).circuit.estimate.misses(design.clock):
        return first
    second = find_cheapest(goals, replace(target, clock=design.clock), progress)
    return replace(second, evaluated=first.evaluated + second.evaluated)


def _in_hardware_of(design: Design, channel: Design) -> Design:
    """The search knows one channel's filter. Give it the design's array and event stage."""
    tables = {"hardware": design.layout, "trigger": design.trigger}
    kept = {name: design.to_dict()[name] for name, stated in tables.items() if stated}
    return channel.with_settings(kept) if kept else channel


def _front(design: Design, goals: Goals, outcome: Outcome) -> tuple[FrontPoint, ...]:
    """The bound has a field of its own, and so is taken out of each candidate's error."""
    candidates = outcome.front
    if goals.weights.bound:
        weights = Weights.of(design.with_settings({"budget.guarantee": None})) or ONLY_PULSES
        sampled = Goals(goals.design, weights, goals.recorded)
        candidates = [c._replace(error=sampled.error(quantise(c.design))) for c in candidates]
    chosen = outcome.best.design if outcome.best else None
    return tuple(_point(design, each, chosen=each.design is chosen) for each in candidates)


def _point(design: Design, candidate: Candidate, chosen: bool) -> FrontPoint:
    # A new design forgets which keys the search has set.
    built = implement(Design(_in_hardware_of(design, candidate.design).to_dict()))
    datapath, estimate = built.filter.datapath, built.circuit.estimate
    return FrontPoint(
        dsp_slices=built.circuit.dsp_slices,
        fabric_bits=built.circuit.fabric_bits.total,
        error=candidate.error,
        formats={node: str(datapath.format(node)) for node in datapath.nodes},
        chosen=chosen,
        design=built.source,
        luts=estimate.resources.luts,
        clock_estimate=estimate.clock,
        error_bound=error_bound(built.filter.nominal, datapath),
    )


def _comments(best: FrontPoint, confirmation: Confirmation) -> list[str]:
    origin = (
        f"Made by deconv48 optimize: {best.dsp_slices} slices, and an error of "
        f"{figure(confirmation.error)} codes on the pulses of [budget]."
    )
    if best.design.tables.datapath.multiplier is not None:
        return [origin, "Every word is pinned in [datapath.nodes], and K as datapath.multiplier."]
    return [origin, "Every word and coefficient is pinned in [datapath.nodes]."]
