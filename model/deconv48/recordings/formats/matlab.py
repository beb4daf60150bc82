"""MATLAB's .mat up to version 7. Version 7.3 is HDF5."""

import math
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from deconv48.recordings.arrays import choose_dataset, matlab_layout
from deconv48.recordings.formats.npy import open_array
from deconv48.recordings.recording import ReadOptions, Recording
from deconv48.support.errors import InputError
from deconv48.support.outputs import temporary_folder
from deconv48.support.parallel import run_isolated

_MOST_ELEMENTS = 1 << 27  # this format can only be read whole
_NUMERIC = ("double", "single", "int", "uint")


def matches(path: Path) -> bool:
    return path.suffix.lower() == ".mat"  # version 4 has no signature


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """SciPy's reader can crash the interpreter on a damaged file, so another process runs it."""
    with temporary_folder() as folder:
        copy = folder / "array.npy"
        shape, period = run_isolated(partial(_convert, path, options.dataset or None), copy)
        array, size = files.enter_context(copy.open("rb")), copy.stat().st_size
    layout, warnings = matlab_layout(path, shape, options.layout)
    recording = open_array(path, "matlab", array, size, layout)
    return replace(
        recording, sample_period=period, warnings=warnings, flat=recording.record_count == 1
    )


def _convert(path: Path, wanted: str | None, copy: Path) -> tuple[tuple[int, ...], float | None]:
    """Save the array as .npy, and return its shape and the sample period."""
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(_NUMERIC)}
    name = choose_dataset(path, [n for n, shape in shapes.items() if math.prod(shape) > 1], wanted)
    if math.prod(shapes[name]) > _MOST_ELEMENTS:
        raise InputError(f"{path}: {name} has over {_MOST_ELEMENTS} elements; save it with -v7.3")
    variables = loadmat(path, variable_names=[name, "Tinterval"])  # PicoScope's sample period
    np.save(copy, variables[name], allow_pickle=False)
    period = float(variables["Tinterval"].item()) if shapes.get("Tinterval") == (1, 1) else 0.0
    return shapes[name], period if 0 < period < math.inf else None
