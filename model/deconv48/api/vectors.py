"""``vectors``: a design's vector cases."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from deconv48.api.arguments import Records, input_files, optional_excerpt, optional_path
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, output_folder
from deconv48.verification.vectors.writer import VectorSet, chosen_extras


def vectors(
    design: Design | StrPath,
    output: StrPath | None = None,
    recording: Records | None = None,
    *,
    seed: int = 0,
    extras: Sequence[str] | str = "all",
    full_worst_error: bool = False,
    force: bool = False,
) -> VectorSet:
    """Return a design's vector cases as arrays, and write their files if there is an ``output``.

    Parameters
    ----------
    design
        A design, its file, or a preset's name.
    output
        The folder to write, which gets a folder for each case.
    recording
        Its first records become further cases.
    seed
        Seeds the noise and the random times of the synthetic cases.
    extras
        The optional files of a plain filter: "all", "none", or some of "nodes", "clock", "dec",
        "csv", "npz", "coe" and "fix".
    full_worst_error
        Let the case ``worst_error`` take up to 2**18 samples in place of 8192, to come near
        ``error_bound`` where decays are long.
    force
        Replace files that were edited, or not written by this function.
    """
    from deconv48.api.build_files import make_cases

    design, files, target = as_design(design), chosen_extras(extras), optional_path(output)
    recorded, seed = optional_excerpt(design, recording), checked_seed(seed)
    implementation, inputs = implement(design), input_files(design, recording)
    with output_folder(target, "vectors", force, inputs) if target else nullcontext() as folder:
        made = make_cases(implementation, folder, seed, recorded, files, full_worst_error)
    warnings = (*implementation.warnings, *(recorded.warnings if recorded else ()), *made.warnings)
    return replace(made, output=target, warnings=warnings)


def checked_seed(seed: int) -> int:
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"{argument('seed', seed)}: give a whole number from 0")
    return int(seed)
