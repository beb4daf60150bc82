"""What the containers of arrays share: choosing an array, and reading its shape and fields."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import NoWaveformsError, Rows
from deconv48.recordings.text.names import may_hold_samples
from deconv48.support.errors import InputError, argument


def records_and_samples(label: str, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    """Interpret an array's shape. A single column is one record, as a single row is."""
    if dtype.kind not in "iuf":
        raise InputError(f"{label} holds values of type {dtype}; samples must be real numbers")
    if len(shape) not in (1, 2) or min(shape) < 0:
        raise InputError(f"{label} has shape {shape}; give (samples,) or (records, samples)")
    return (1, shape[0]) if len(shape) == 1 or shape[1] == 1 else (shape[0], shape[1])


def sample_fields(dtype: np.dtype) -> list[str]:
    """Return the fields of a table of events that hold an array of samples."""
    arrays = [n for n in dtype.names or () if dtype[n].ndim == 1 and dtype[n].base.kind in "iuf"]
    return list(filter(may_hold_samples, arrays))


def channel_field(dtype: np.dtype) -> str | None:
    named = (name for name in dtype.names or () if name.lower() in ("channel", "channels", "ch"))
    return next((name for name in named if not dtype[name].shape), None)


def choose_dataset(path: Path, names: list[str], wanted: str | None) -> str:
    if not names:
        raise NoWaveformsError(path, "it has no array of samples; give a file with one")
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is not None and wanted in names:
        return wanted
    problem = "holds several arrays" if wanted is None else f"has no array {wanted!r}"
    raise InputError(
        f"{path} {problem}; pass {argument('dataset')} with one of {', '.join(names[:40])}"
    )


def label_rows(labels: NDArray[np.generic]) -> tuple[tuple[str, ...], Rows]:
    """Return the distinct labels as channel names, and each row's index among them."""
    names, index = np.unique(labels, return_inverse=True)
    return tuple(
        n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names
    ), index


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
