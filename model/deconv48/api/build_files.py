"""The files of a build other than its report: the design, the RTL and the vectors."""

import re
from collections.abc import Sequence
from pathlib import Path

from deconv48.accuracy.ranges import range_budget
from deconv48.api.registers import registers, write_registers
from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.design.layout import LAYOUT_KEYS
from deconv48.hardware.array.rtl import write_array_rtl
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.search.channel_integers import Calibration
from deconv48.signals import synthetic
from deconv48.signals.recorded import Excerpt
from deconv48.support.errors import InputError
from deconv48.support.outputs import output_folder, write_text
from deconv48.verification.dut.bench import write_scoreboard
from deconv48.verification.vectors.array_cases import make_core_vectors
from deconv48.verification.vectors.stimuli import all_stimuli, stimulus
from deconv48.verification.vectors.writer import VectorSet, make_vector_set


def make_cases(
    design: Design,
    calibration: Calibration | None,
    folder: Path | None,
    seed: int,
    recorded: Excerpt | None,
    extras: Sequence[str],
) -> VectorSet:
    """``calibration`` is that of a core, and None for the plain filter."""
    if calibration:
        return make_core_vectors(calibration, folder, seed, recorded)
    stimuli = all_stimuli(design, seed, range_budget(quantise(design))[1], recorded)
    return make_vector_set(design, stimuli, folder, seed, extras)


def write_design_and_rtl(design: Design, calibration: Calibration | None, folder: Path) -> None:
    if not calibration:
        write_rtl(design, folder / "rtl")
        write_scoreboard(design.hardware_name, folder / "rtl/cocotb")
        write_text(folder / "design.toml", design.to_toml())
        return
    write_array_rtl(design, calibration.core, folder / "rtl")
    write_text(folder / "design.toml", calibration.design.to_toml())
    if calibration.core.spec.layout.loadable:
        write_registers(registers(design), design, folder / "registers")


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
        write_design_and_rtl(design, None, folder)
    return output / "vectors" / name
