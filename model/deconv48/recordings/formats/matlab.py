"""MATLAB's .mat up to version 7. Version 7.3 is HDF5.

SciPy's reader can crash the interpreter on a damaged file, so it runs in a process of its own,
which is this module's ``__main__``.
"""

import json
import math
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from deconv48.recordings.formats.binary import spool
from deconv48.recordings.formats.numpy_files import open_array
from deconv48.recordings.recording import ReadOptions, Recording, choose_dataset
from deconv48.support.errors import InputError, argument

_MOST_ELEMENTS = 1 << 27  # this format can only be read whole
_NUMERIC = ("double", "single", "int", "uint")


def open_matlab(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    array = spool(files)
    wanted = options.dataset or ""
    command = [sys.executable, "-m", __name__, str(path.absolute()), wanted]
    done = subprocess.run(command, stdout=array, stderr=subprocess.PIPE, text=True, check=False)
    last_line = (done.stderr.strip().splitlines() or ["the reader crashed"])[-1]
    if done.returncode:
        raise InputError(last_line) if done.returncode == 2 else ValueError(last_line)
    shape, period = json.loads(last_line)
    layout, warnings = matlab_layout(path, shape, options.layout)
    size = array.seek(0, 2)
    array.seek(0)
    recording = open_array(path, "matlab", array, size, layout)
    return replace(
        recording, sample_period=period, warnings=warnings, flat=recording.record_count == 1
    )


def matlab_layout(
    path: Path, shape: tuple[int, ...], layout: str | None
) -> tuple[str, tuple[str, ...]]:
    """MATLAB has no custom for which axis is time, so take the longer, and say so."""
    if layout or min(shape) == 1:
        return layout or "rows", ()
    if shape[0] == shape[1]:
        raise InputError(
            f"{path} holds a square matrix; "
            f"pass {argument('layout', 'rows')} or {argument('layout', 'columns')}"
        )
    chosen, other = ("columns", "rows") if shape[0] > shape[1] else ("rows", "columns")
    return chosen, (
        f"{path}: its {min(shape)} {chosen} are taken as records; "
        f"else pass {argument('layout', other)}",
    )


def _convert(path: Path, wanted: str | None) -> None:
    """Write the array to standard output as .npy, and its shape and period to standard error."""
    from scipy.io import loadmat, whosmat

    shapes = {name: shape for name, shape, kind in whosmat(path) if kind.startswith(_NUMERIC)}
    name = choose_dataset(path, [n for n, shape in shapes.items() if math.prod(shape) > 1], wanted)
    if math.prod(shapes[name]) > _MOST_ELEMENTS:
        raise InputError(f"{path}: {name} has over {_MOST_ELEMENTS} elements; save it with -v7.3")
    timed = shapes.get("Tinterval") == (1, 1)  # as PicoScope writes it
    variables = loadmat(path, variable_names=[name, *["Tinterval"] * timed])
    np.save(sys.stdout.buffer, variables[name], allow_pickle=False)
    period = float(variables["Tinterval"].item()) if timed else 0.0
    print(json.dumps([shapes[name], period if 0 < period < math.inf else None]), file=sys.stderr)


if __name__ == "__main__":
    try:
        _convert(Path(sys.argv[1]), sys.argv[2] or None)
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
