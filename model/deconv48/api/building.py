"""``build`` and ``vectors``: a design's report, budget, vectors and RTL."""

import re
import shutil
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from deconv48.accuracy.ranges import range_budget
from deconv48.api.arguments import Records, as_design, input_files, optional_excerpt, optional_path
from deconv48.api.budgeting import Budget
from deconv48.api.loading import registers, write_registers
from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.design.layout import LAYOUT_KEYS
from deconv48.errors import InputError, argument
from deconv48.hardware.core.rtl import write_core_rtl
from deconv48.hardware.rtl import write_rtl
from deconv48.outputs import StrPath, output_folder, write_text
from deconv48.parallel import beside
from deconv48.results import NOT_IN_JSON, JsonResult, Progress, no_progress
from deconv48.search.calibration import Calibration, calibrate
from deconv48.search.core_budget import whole_budget
from deconv48.signals import synthetic
from deconv48.verification.core.vectors import make_core_vectors
from deconv48.verification.harness.bench import write_scoreboard
from deconv48.verification.stimuli import all_stimuli, stimulus
from deconv48.verification.vectors import VectorSet, chosen_extras, make_vector_set


@dataclass(frozen=True)
class Build(JsonResult):
    """``passed`` is the budget's verdict. Whether the RTL agrees is for ``verify`` to say."""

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
    budget: Budget = field(metadata=NOT_IN_JSON, repr=False)


def build(
    design: Design | StrPath,
    output: StrPath,
    recording: Records | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] | str = "all",
    force: bool = False,
    progress: Progress = no_progress,
) -> Build:
    """Write the report, ``budget.json``, the design, the vectors and the RTL into a folder.

    A ``recording`` is measured on, and its first records become vector cases.
    """
    design, files = as_design(design), chosen_extras(extras)
    recorded, seed = optional_excerpt(design, recording), _checked_seed(seed)
    calibration = calibrate(design, progress) if design.layout else None

    def write_vectors_and_rtl(folder: Path) -> VectorSet:
        shutil.rmtree(folder / "vectors", ignore_errors=True)  # left by a helper that failed
        if calibration:
            _write_core(design, calibration, folder)
            return make_core_vectors(calibration, folder / "vectors", seed, recorded)
        stimuli = all_stimuli(design, seed, range_budget(quantise(design))[1], recorded)
        _write_design_and_rtl(design, folder)
        return make_vector_set(design, stimuli, folder / "vectors", seed, files)

    with (
        output_folder(Path(output), "build", force, input_files(design, recording)) as folder,
        beside(lambda _: write_vectors_and_rtl(folder), "vectors", progress) as written,
    ):
        from deconv48.report.budget_page import budget_page

        budget = Budget(**vars(whole_budget(design, recorded, progress)))
        progress("vectors", None)
        made = written()
        progress("report", None)
        write_text(folder / "report.html", budget_page(budget, made))
        write_text(folder / "budget.json", budget.to_json())
    return Build(
        name=budget.name,
        passed=budget.passed,
        summary=budget.summary,
        dsp_slices=budget.dsp_slices,
        latency_cycles=budget.latency_cycles,
        rounding_bound=budget.rounding_bound,
        warnings=budget.warnings,
        output=Path(output),
        overflow_count=budget.measurement.result.overflow_count,
        cases=tuple(case.name for case in made.cases),
        budget=budget,
    )


def vectors(
    design: Design | StrPath,
    output: StrPath | None = None,
    recording: Records | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] | str = "all",
    force: bool = False,
) -> VectorSet:
    """Return the vector cases as arrays, and write their files if there is an ``output``."""
    design, files, target = as_design(design), chosen_extras(extras), optional_path(output)
    recorded, seed = optional_excerpt(design, recording), _checked_seed(seed)
    inputs = input_files(design, recording)
    with output_folder(target, "vectors", force, inputs) if target else nullcontext() as folder:
        if design.layout:
            made = make_core_vectors(calibrate(design), folder, seed, recorded)
        else:
            stimuli = all_stimuli(design, seed, range_budget(quantise(design))[1], recorded)
            made = make_vector_set(design, stimuli, folder, seed, files)
    warnings = (*design_warnings(design), *(recorded.warnings if recorded else ()))
    return replace(made, output=target, warnings=warnings)


def write_case(
    design: Design, codes: synthetic.Codes, output: Path, name: str, description: str
) -> Path:
    """Write a build that has one vector case and no report, and return the case's folder."""
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name a case; use letters, digits, _ and -")
    design = design.with_settings({f"hardware.{key}": None for key in LAYOUT_KEYS})
    with output_folder(output, "case") as folder:
        case = stimulus(design, name, description, codes)
        make_vector_set(design, [case], folder / "vectors", None)
        _write_design_and_rtl(design, folder)
    return output / "vectors" / name


def _write_design_and_rtl(design: Design, folder: Path) -> None:
    write_rtl(design, folder / "rtl")
    write_scoreboard(design.hardware_name, folder / "rtl/cocotb")
    write_text(folder / "design.toml", design.to_toml())


def _write_core(design: Design, calibration: Calibration, folder: Path) -> None:
    write_core_rtl(design, calibration.core, folder / "rtl")
    write_text(folder / "design.toml", calibration.design.to_toml())
    if calibration.core.spec.layout.loadable:
        write_registers(registers(design), design, folder / "registers")


def _checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"{argument('seed', seed)}: give a whole number from 0")
    return int(seed)
