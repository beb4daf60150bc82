"""The files of a build other than its report: the design, the RTL and the vectors."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from deconv48.accuracy.ranges import range_budget
from deconv48.api.registers import registers, write_registers
from deconv48.design import Design
from deconv48.implementation import Implementation, implement
from deconv48.signals import synthetic
from deconv48.signals.recorded import Excerpt
from deconv48.support.errors import InputError
from deconv48.support.outputs import output_folder, write_text
from deconv48.verification.dut.bench import write_scoreboard
from deconv48.verification.vectors.aimed_cases import aimed_stimuli
from deconv48.verification.vectors.array_cases import make_array_set
from deconv48.verification.vectors.event_cases import event_stimuli
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.stimuli import (
    LONGEST_RECORDED_CASE,
    RECORDED_CASES,
    all_stimuli,
    recording_warnings,
    stimulus,
)
from deconv48.verification.vectors.worst_error import WORST_ERROR, worst_error_stimulus
from deconv48.verification.vectors.writer import VectorSet


def make_cases(
    implementation: Implementation,
    folder: Path | None,
    seed: int,
    recorded: Excerpt | None,
    extras: Sequence[str],
    full_worst_error: bool = False,
) -> VectorSet:
    """Make the default cases. Each of the two generators of circuits has its own stimuli."""
    if implementation.array:
        made = make_array_set(implementation.array, folder, seed, recorded)
        reason = "an array has none; write the vectors of one of CoreModel(design).channels"
    else:
        whole = implementation.design
        design, datapath = whole.without_trigger(), implementation.datapath.without_trigger
        stimuli = list(all_stimuli(design, seed, range_budget(datapath)[1], recorded))
        stimuli += aimed_stimuli(design, datapath)
        if worst := worst_error_stimulus(design, datapath, full_worst_error):
            stimuli.append(worst)
        stimuli += event_stimuli(whole, seed)
        made = make_vector_set(whole, stimuli, folder, seed, extras, implementation.datapath)
        if recorded:
            left_out = recording_warnings(recorded, RECORDED_CASES, LONGEST_RECORDED_CASE)
            made = replace(made, warnings=(*made.warnings, *left_out))
        reason = (
            "the coefficients are exact, the error has no bound, or that input overflows a node"
        )
    if full_worst_error and all(case.name != WORST_ERROR for case in made.cases):
        return replace(made, warnings=(*made.warnings, f"there is no case {WORST_ERROR}: {reason}"))
    return made


def write_design_and_rtl(implementation: Implementation, folder: Path) -> None:
    design, circuit = implementation.source, implementation.circuit
    write_text(folder / "design.toml", implementation.design.to_toml())
    circuit.write_rtl(design, folder / "rtl")
    if circuit.registers:
        write_registers(registers(design), design, folder / "registers")
    if not implementation.array:  # the cocotb scoreboard drives one channel
        write_scoreboard(design.hardware_name, folder / "rtl/cocotb", implementation.datapath)


def write_case(
    design: Design, codes: synthetic.Codes, output: Path, name: str, description: str
) -> Path:
    """Write a build that has one vector case and no report, and return the case's folder."""
    if not re.fullmatch(r"\w[\w-]*", name):
        raise InputError(f"{name!r} cannot name a case; use letters, digits, _ and -")
    design = implement(design).nominal
    with output_folder(output, "case") as folder:
        case = stimulus(design, name, description, codes)
        make_vector_set(design, [case], folder / "vectors", None)
        write_design_and_rtl(implement(design), folder)
    return output / "vectors" / name
