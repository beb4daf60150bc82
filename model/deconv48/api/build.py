"""``build``: a design's report, budget, vectors and RTL."""

import shutil
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from deconv48.api.arguments import Records, input_files, optional_excerpt
from deconv48.api.budget import Budget, EquationsBudget, as_budget, report_page
from deconv48.api.vectors import checked_seed
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.report.page import prepare_page
from deconv48.support.outputs import StrPath, output_folder, user_path, write_text
from deconv48.support.parallel import run_in_background
from deconv48.support.results import NOT_IN_JSON, JsonResult, Progress, no_progress
from deconv48.verification.vectors.writer import VectorSet, chosen_extras


@dataclass(frozen=True)
class Build(JsonResult):
    """The result of :func:`build`.

    Parameters
    ----------
    name
        The design's name.
    passed
        The budget's verdict. Whether the RTL agrees with the vectors is for :func:`verify` to say.
    summary
        The budget in a few sentences.
    dsp_slices
        The slices of the whole circuit.
    latency_cycles
        The length of its pipeline, in clocks that take a sample.
    rounding_bound
        The most that rounding the samples can add to the output, in codes.
    warnings
        Doubts about the design, the recording, or what the cases cover.
    output
        The folder that was written.
    overflow_count
        The overflows on the signal that the budget measured.
    cases
        The names of the vector cases.
    budget
        All figures of the budget.
    """

    name: str
    passed: bool
    summary: tuple[str, ...]
    dsp_slices: int
    latency_cycles: int
    rounding_bound: float
    warnings: tuple[str, ...]
    output: Path
    overflow_count: int
    cases: tuple[str, ...]
    budget: Budget | EquationsBudget = field(metadata=NOT_IN_JSON, repr=False)


def build(
    design: Design | StrPath,
    output: StrPath,
    recording: Records | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] | str = "all",
    full_worst_error: bool = False,
    force: bool = False,
    progress: Progress = no_progress,
) -> Build:
    """Write the report, ``budget.json``, the design, the vectors and the RTL into a folder.

    Parameters
    ----------
    design
        A design, its file, or a preset's name.
    output
        The folder to write.
    recording
        The budget is measured on it too, and its first records become vector cases.
    seed
        Seeds the noise and the random times of the synthetic cases.
    extras
        The optional files of each case, as for :func:`vectors`.
    full_worst_error
        As for :func:`vectors`.
    force
        Replace files that were edited, or not written by this function.
    progress
        Is called with the current step and the share of it that is done.
    """
    design, files = as_design(design), chosen_extras(extras)
    recorded, seed = optional_excerpt(design, recording), checked_seed(seed)
    implementation = implement(design, progress)
    _ = implementation.circuit  # both processes need it, so it is made once, before they part

    def write_vectors_and_rtl(folder: Path) -> VectorSet:
        from deconv48.api.build_files import make_cases, write_design_and_rtl

        shutil.rmtree(folder / "vectors", ignore_errors=True)  # left by a helper that failed
        write_design_and_rtl(implementation, folder)
        return make_cases(
            implementation, folder / "vectors", seed, recorded, files, full_worst_error
        )

    # Each of the two processes imports what it alone needs after the fork, and so in parallel.
    with (
        output_folder(user_path(output), "build", force, input_files(design, recording)) as folder,
        run_in_background(lambda _: write_vectors_and_rtl(folder), "vectors", progress) as written,
    ):
        meanwhile = partial(prepare_page, "budget")
        budget = as_budget(implementation.budget(recorded, progress, meanwhile))
        progress("vectors", None)
        made = written()
        progress("report", None)
        write_text(folder / "report.html", report_page(budget, made))
        write_text(folder / "budget.json", budget.to_json())
    return Build(
        name=budget.name,
        passed=budget.passed,
        summary=budget.summary,
        dsp_slices=budget.dsp_slices,
        latency_cycles=budget.latency_cycles,
        rounding_bound=budget.rounding_bound,
        warnings=(*budget.warnings, *made.warnings),
        output=user_path(output),
        overflow_count=budget.measurement.result.overflow_count,
        cases=tuple(case.name for case in made.cases),
        budget=budget,
    )
