"""``optimize``: the cheapest datapath that meets a tolerance."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from deconv48.accuracy.verdict import clock_warnings, required_clock
from deconv48.api.arguments import optional_path
from deconv48.datapath.structures import SEARCHED
from deconv48.design import Design, as_design
from deconv48.design.saving import check_design_target, write_design
from deconv48.implementation import implement
from deconv48.search.alternatives import has_alternatives
from deconv48.search.candidates import Candidate, Target
from deconv48.search.walk import Confirmation, Outcome, find_cheapest
from deconv48.signals import synthetic
from deconv48.support.errors import InputError, argument, setting, spelling
from deconv48.support.outputs import StrPath
from deconv48.support.results import NOT_IN_JSON, JsonResult, Progress, no_progress
from deconv48.support.wording import figure, with_unit


@dataclass(frozen=True)
class FrontPoint:
    """A datapath that the search tried, with its cost and its error in codes."""

    dsp_slices: int
    fabric_bits: int
    error: float
    formats: Mapping[str, str]
    chosen: bool
    design: Design = field(metadata=NOT_IN_JSON)
    luts: int = 0  # an estimate
    clock_estimate: float | None = None  # in Hz


@dataclass(frozen=True)
class Optimization(JsonResult):
    """``best`` is the cheapest that meets the tolerance or, unless ``met``, the closest."""

    met: bool
    output: Path | None
    max_error: float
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
            raise InputError(
                f"no datapath was found that meets {figure(self.max_error)} codes; allow more, "
                f"or take .best.design, whose error is {figure(self.confirmation.error)} codes"
            )
        return self.best.design


def optimize(
    design: Design | StrPath,
    max_error: float | None = None,
    *,
    count_rate: float | None = None,
    max_stream_error: float | None = None,
    output: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Optimization:
    """Search for the cheapest datapath whose trapezoid error is within ``max_error`` codes.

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
    output
        A file for the design, which is written only if the tolerance and the clock are met.
    force
        Replace a file that deconv48 did not write.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    goals = {"tolerance": max_error, "count_rate": count_rate, "stream_tolerance": max_stream_error}
    stated = {f"budget.{key}": value for key, value in goals.items() if value is not None}
    design, path = as_design(design).with_settings(stated), optional_path(output)
    tolerance, heights = design.tables.budget.tolerance, synthetic.heights(design)
    if tolerance is None:
        raise InputError(f"there is no tolerance to meet; pass {argument('max_error')}, in codes")
    _check_has_one_amplifier(design)
    if path:
        check_design_target(path, "optimize", force, start=design.files)
    outcome = _search(design.with_settings({"budget.heights": heights}), tolerance, progress)
    front = tuple(_point(design, each, chosen=each is outcome.best) for each in outcome.front)
    best, met = next((point for point in front if point.chosen), None), outcome.confirmation.passed
    warnings: tuple[str, ...] = ()
    if best and met:
        built = implement(best.design)
        warnings = (*built.warnings, *built.circuit.warnings, *clock_warnings(design))
        if path:
            write_design(path, best.design, _comments(best, outcome.confirmation))
    return Optimization(
        met=met,
        output=path if met else None,
        max_error=tolerance,
        heights=heights,
        best=best,
        confirmation=outcome.confirmation,
        front=front,
        evaluated=outcome.evaluated,
        warnings=warnings,
        structure=design.tables.datapath.structure if has_alternatives(design) else SEARCHED.name,
        required_clock=required_clock(design),
        judged_clock=design.clock,
        misses_clock=bool(outcome.best and outcome.best.lateness),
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


def _search(design: Design, tolerance: float, progress: Progress) -> Outcome:
    """Estimates are slow, so the default clock enters the search only if the winner misses it."""
    channel = design.without_layout()
    target = Target(
        implement=lambda candidate: implement(_in_hardware_of(design, candidate)),
        clock=required_clock(design),
        counts_luts=design.clock_is_stated,
    )
    first = find_cheapest(channel, tolerance, target, progress)
    if not first.best or not first.confirmation.passed:
        return first
    if not target.implement(first.best.design).circuit.estimate.misses(design.clock):
        return first
    second = find_cheapest(channel, tolerance, replace(target, clock=design.clock), progress)
    return replace(second, evaluated=first.evaluated + second.evaluated)


def _in_hardware_of(design: Design, channel: Design) -> Design:
    if not design.layout:
        return channel
    return channel.with_settings({"hardware": design.to_dict()["hardware"]})


def _point(design: Design, candidate: Candidate, chosen: bool) -> FrontPoint:
    # A new design forgets which keys the search has set.
    built = implement(Design(_in_hardware_of(design, candidate.design).to_dict()))
    datapath, estimate = built.datapath, built.circuit.estimate
    return FrontPoint(
        dsp_slices=candidate.dsp_slices,
        fabric_bits=candidate.fabric_bits,
        error=candidate.error,
        formats={node: str(datapath.format(node)) for node in datapath.nodes},
        chosen=chosen,
        design=built.source,
        luts=estimate.resources.luts,
        clock_estimate=estimate.clock,
    )


def _comments(best: FrontPoint, confirmation: Confirmation) -> list[str]:
    origin = (
        f"Made by deconv48 optimize: {best.dsp_slices} slices, and an error of "
        f"{figure(confirmation.error)} codes on the pulses of [budget]."
    )
    if best.design.tables.datapath.multiplier is not None:
        return [origin, "Every word is pinned in [datapath.nodes], and K as datapath.multiplier."]
    return [origin, "Every word and coefficient is pinned in [datapath.nodes]."]
