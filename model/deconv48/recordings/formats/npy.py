"""NumPy's .npy: an array, or a structured array of events."""

from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np
from numpy.lib import format as npy

from deconv48.recordings.arrays import (
    channel_field,
    choose_dataset,
    label_rows,
    records_and_samples,
    sample_fields,
)
from deconv48.recordings.recording import Read, ReadOptions, Recording, all_rows
from deconv48.recordings.storage import reader_at, transposing
from deconv48.support.errors import InputError


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    file = files.enter_context(path.open("rb"))
    shape, _, dtype = read_header(file)
    if dtype.names and len(shape) == 1 and not dtype.hasobject:
        return _open_field(path, file, shape[0], dtype, options.dataset)
    file.seek(0)
    return open_array(path, "npy", file, path.stat().st_size, options.layout)


def _open_field(
    path: Path, file: IO[bytes], events: int, dtype: np.dtype, wanted: str | None
) -> Recording:
    """Open the field that holds the samples, in a structured array of events."""
    first = file.tell()

    def reader(field: str) -> Read:
        start = first + (dtype.fields[field][1] if dtype.fields else 0)
        return reader_at(file, dtype[field].base, lambda r: start + r * dtype.itemsize, str(path))

    field, label = choose_dataset(path, sample_fields(dtype), wanted), channel_field(dtype)
    rows = all_rows(path, events, samples := dtype[field].shape[0])
    names, index = label_rows(reader(label)(rows, 0, 1)[:, 0]) if label else ((), None)
    return Recording(path, "npy", rows, samples, reader(field), names, index)


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    major, _ = npy.read_magic(file)
    return (npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0)(file)


def open_array(
    path: Path, format: str, file: IO[bytes], size: int, layout: str | None
) -> Recording:
    shape, by_columns, dtype = read_header(file)
    records, samples = records_and_samples(str(path), shape, dtype)
    first = file.tell()
    if first + records * samples * dtype.itemsize > size:
        raise InputError(f"{path} is too short for its shape {shape}; copy or save it again")
    rows = all_rows(path, records, samples)
    if layout == "columns" and records > 1:
        records, samples, by_columns = samples, records, not by_columns
        rows = all_rows(path, records, samples)
    transposed = by_columns and records > 1
    stride = (records if transposed else samples) * dtype.itemsize
    read = reader_at(file, dtype, lambda stored: first + stored * stride, str(path))
    if transposed:
        read = transposing(read, records)
    return Recording(path, format, rows, samples, read, flat=len(shape) == 1 or shape[1] == 1)
