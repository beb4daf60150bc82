"""``optimize``: the cheapest datapath that meets a tolerance, as a design file."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from deconv48.analysis import signals
from deconv48.analysis.search.candidates import Candidate
from deconv48.analysis.search.optimize import optimize as search
from deconv48.analysis.wording import figure
from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.jobs.design_files import check_design_target, write_design


def optimize(
    design: Design,
    output: Path,
    force: bool = False,
    announce: Callable[[str], None] = lambda text: None,
) -> dict[str, Any]:
    table = design._file.budget
    if table.tolerance is None:
        raise InputError("there is no tolerance to meet; pass --max-error CODES")
    if design.channels:
        raise InputError("the design has a table for each channel; pass --channel to pick one")
    check_design_target(output, force)
    design = design.with_settings({"budget.heights": signals.heights(design)})
    outcome = search(design, table.tolerance, announce)
    warnings: tuple[str, ...] = ()
    if outcome.best and outcome.met:
        winner, confirmed = Design(outcome.best.design.to_dict()), outcome.confirmation
        comment = (
            f"Made by deconv48 optimize: {outcome.best.dsp_slices} slices, and an error of "
            f"{figure(confirmed['error'])} codes on the pulses of [budget]."
        )
        write_design(
            output, winner, [comment, "Every word and coefficient is pinned in [datapath.nodes]."]
        )
        warnings = design_warnings(winner)
    return {
        "met": outcome.met,
        "output": output if outcome.met else None,
        "max_error": table.tolerance,
        "heights": signals.heights(design),
        "best": outcome.best and _describe(outcome.best),
        "confirmation": outcome.confirmation,
        "front": [_describe(point) | {"chosen": point is outcome.best} for point in outcome.front],
        "evaluated": outcome.evaluated,
        "warnings": warnings,
    }


def _describe(candidate: Candidate) -> dict[str, Any]:
    datapath = quantise(candidate.design)
    return {
        "dsp_slices": candidate.dsp_slices,
        "fabric_bits": candidate.fabric_bits,
        "error": candidate.error,
        "formats": {node: str(datapath.format(node)) for node in datapath.nodes},
    }
