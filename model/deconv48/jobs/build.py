"""``build`` and ``vectors``: a design's report, budget, vectors and RTL in one folder."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from deconv48.analysis import signals
from deconv48.analysis.budget import draw_up
from deconv48.analysis.ranges import range_budget
from deconv48.analysis.signals import Codes
from deconv48.analysis.spectra import pulse_comparison
from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.errors import InputError
from deconv48.hardware.rtl import write_rtl
from deconv48.jobs.inputs import Excerpt, excerpt
from deconv48.jobs.run import overflow_warning
from deconv48.outputs import output_folder, to_json, write_text
from deconv48.recordings import Recording
from deconv48.verify.stimuli import Stimulus, stimulus, synthetic_stimuli
from deconv48.verify.vectors import EXTRAS, write_vector_set

_RECORDED_CASES = 3
_LONGEST_RECORDED_CASE = 1 << 15


def build(
    design: Design,
    output: Path,
    recording: Recording | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] = EXTRAS,
    force: bool = False,
    announce: Callable[[str], None] = lambda step: None,
) -> dict[str, Any]:
    from deconv48.report.budget_page import budget_page

    taken = excerpt(design, recording) if recording else None
    datapath = quantise(design)
    with output_folder(output, "build", force) as folder:
        if taken:
            budget = draw_up(design, taken.codes, taken.label, announce)
            budget.figures["pulses"] = pulse_comparison(design, taken.codes, budget.measurement)
        else:
            budget = draw_up(design, announce=announce)
        figures = budget.figures
        figures["warnings"] += taken.warnings if taken else []
        measured = figures["measured"]["nodes"]
        figures["warnings"] += [
            overflow_warning(n["node"], n) for n in measured if n["overflow_count"]
        ]
        announce("vectors")
        stimuli = _stimuli(design, seed, budget.witnesses, taken)
        vectors = write_vector_set(design, stimuli, folder / "vectors", seed, extras)
        write_rtl(datapath, design.name, signals.resting_code(design), folder / "rtl")
        announce("report")
        write_text(folder / "report.html", budget_page(design, budget, vectors))
        write_text(folder / "budget.json", to_json(figures))
        write_text(folder / "design.toml", design.to_toml())
    kept = (
        "name",
        "passed",
        "summary",
        "dsp_slices",
        "latency_cycles",
        "rounding_bound",
        "warnings",
    )
    return {key: figures[key] for key in kept} | {
        "output": output,
        "overflow_count": budget.measurement.result.overflow_count,
        "cases": [case["name"] for case in vectors["cases"]],
    }


def vectors(
    design: Design,
    output: Path,
    recording: Recording | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] = EXTRAS,
    force: bool = False,
) -> dict[str, Any]:
    taken = excerpt(design, recording) if recording else None
    _, witnesses = range_budget(quantise(design))
    with output_folder(output, "vectors", force) as folder:
        summary = write_vector_set(
            design, _stimuli(design, seed, witnesses, taken), folder, seed, extras
        )
    warnings = [*design_warnings(design), *(taken.warnings if taken else [])]
    return summary | {"output": output, "warnings": warnings}


def write_case(design: Design, codes: Codes, output: Path, name: str, description: str) -> Path:
    """Write a build that has one vector case and no report, and return the case's folder."""
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name a case; use letters, digits, _ and -")
    with output_folder(output, "case") as folder:
        write_vector_set(
            design, [stimulus(design, name, description, codes)], folder / "vectors", None
        )
        write_rtl(quantise(design), design.name, signals.resting_code(design), folder / "rtl")
        write_text(folder / "design.toml", design.to_toml())
    return output / "vectors" / name


def _stimuli(
    design: Design, seed: int, witnesses: Mapping[str, Codes], taken: Excerpt | None
) -> Iterator[Stimulus]:
    yield from synthetic_stimuli(design, seed)
    for name, codes in witnesses.items():
        node = name.removeprefix("overflow_")
        yield stimulus(
            design, name, f"Synthetic: the worst input for {node}, until it overflows.", codes
        )
    for number, codes in enumerate(taken.codes[:_RECORDED_CASES] if taken else (), start=1):
        name = "recording" if number == 1 else f"recording_{number}"
        description = f"Record {number} of {taken and taken.label}."
        yield stimulus(design, name, description, codes[:_LONGEST_RECORDED_CASE])
