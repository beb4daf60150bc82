"""``optimize``: the cheapest datapath that meets a tolerance."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.accuracy.verdict import clock_warnings, required_clock
from deconv48.api.arguments import optional_path
from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.one_decay import POLE_ZERO_NODES
from deconv48.design import Design, as_design
from deconv48.design.saving import check_design_target, write_design
from deconv48.hardware.estimate.figures import estimate
from deconv48.search.candidates import Candidate
from deconv48.search.walk import Confirmation, find_cheapest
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
    structure: str = "cascade"  # the one that was searched
    required_clock: float | None = None  # in Hz, if hardware.clock is stated

    @property
    def misses_clock(self) -> bool:
        """Whether even the fastest datapath found is estimated to miss ``hardware.clock``."""
        fastest = self.best and self.best.clock_estimate
        return bool(fastest and self.required_clock and fastest < self.required_clock)

    @property
    def design(self) -> Design:
        """The design that meets the tolerance. Raises InputError if none was found."""
        if self.best is None:
            raise InputError("every datapath overflows on these signals; check budget.heights")
        if self.misses_clock:
            raise InputError(
                "no datapath was found that meets hardware.clock; lower it, or take .best.design, "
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

    With a ``count_rate``, in pulses a second, it must also meet that on a stream, or else
    ``max_stream_error``. All three default to the design's ``[budget]``. The design is written to
    ``output`` if that is given and the tolerance is met. A Jordanov or Stein design keeps its
    structure, and any other becomes a Cascade. With ``hardware.clock`` stated, the estimated clock
    rate must reach it, and LUTs count in the cost.
    """
    goals = {"tolerance": max_error, "count_rate": count_rate, "stream_tolerance": max_stream_error}
    stated = {f"budget.{key}": value for key, value in goals.items() if value is not None}
    design, target = as_design(design).with_settings(stated), optional_path(output)
    tolerance, heights = design.tables.budget.tolerance, synthetic.heights(design)
    if tolerance is None:
        raise InputError(f"there is no tolerance to meet; pass {argument('max_error')}, in codes")
    if design.channels:
        cure = spelling("--channel", "design.for_channel(name)")
        raise InputError(f"the design has a table for each channel; pick one with {cure}")
    if design.layout and design.layout.loadable:
        raise InputError(
            "optimize fits the words to one amplifier, and a loadable core's must hold a spread; "
            f"use registers, or make it a plain filter with {setting('hardware')}"
        )
    if target:
        check_design_target(target, "optimize", force, start=design.files)
    outcome = find_cheapest(design.with_settings({"budget.heights": heights}), tolerance, progress)
    front = tuple(_point(candidate, candidate is outcome.best) for candidate in outcome.front)
    best, met = next((point for point in front if point.chosen), None), outcome.confirmation.passed
    structure = design.tables.datapath.structure
    if best and met and target:
        comment = (
            f"Made by deconv48 optimize: {best.dsp_slices} slices, and an error of "
            f"{figure(outcome.confirmation.error)} codes on the pulses of [budget]."
        )
        pins = "Every word and coefficient is pinned in [datapath.nodes]."
        if structure in POLE_ZERO_NODES:
            pins = "Every word is pinned in [datapath.nodes], and K as datapath.multiplier."
        write_design(target, best.design, [comment, pins])
    return Optimization(
        met=met,
        output=target if met else None,
        max_error=tolerance,
        heights=heights,
        best=best,
        confirmation=outcome.confirmation,
        front=front,
        evaluated=outcome.evaluated,
        warnings=(*design_warnings(best.design), *clock_warnings(design)) if best and met else (),
        structure=structure if structure in POLE_ZERO_NODES else "cascade",
        required_clock=required_clock(design),
    )


def _point(candidate: Candidate, chosen: bool) -> FrontPoint:
    design = Design(candidate.design.to_dict())  # forgets which keys the search has set
    datapath = quantise(design)
    formats = {node: str(datapath.format(node)) for node in datapath.nodes}
    circuit = estimate(datapath)
    return FrontPoint(
        dsp_slices=candidate.dsp_slices,
        fabric_bits=candidate.fabric_bits,
        error=candidate.error,
        formats=formats,
        chosen=chosen,
        design=design,
        luts=circuit.resources.luts,
        clock_estimate=circuit.clock,
    )
