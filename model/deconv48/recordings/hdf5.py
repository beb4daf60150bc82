"""HDF5, and LEGEND's LH5 layout within it."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from deconv48.errors import InputError
from deconv48.recordings.recording import (
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
    choose_dataset,
    label_rows,
    records_and_samples,
)

_SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12}
_CHANNEL_GROUP = re.compile(r"(?:^|/)ch(\d+)/")


def open_hdf5(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    file = files.enter_context(h5py.File(path, "r"))
    name = _choose(path, file, options)
    values = file[name]
    if not isinstance(values, h5py.Dataset):
        raise InputError(f"{path}: {name} is encoded or ragged; decode it with LEGEND's tools")
    records, samples = records_and_samples(f"{path}: {name}", values.shape or (), values.dtype)
    rows = all_rows(path, records, samples)
    labels = _channel_labels(name, values, records)
    names, index = ((), None) if labels is None else label_rows(labels)
    flat = values.ndim == 1 or values.shape[1] == 1
    period = _sample_period(path, values)
    return Recording(path, "hdf5", rows, samples, _reader(values, flat), names, index, period, flat)


def _choose(path: Path, file: Any, options: ReadOptions) -> str:
    tables: list[str] = []
    arrays: list[str] = []

    def visit(name: str, item: Any) -> None:
        if name.rpartition("/")[2] == "values" and "dt" in item.parent:
            tables.append(name)
        elif isinstance(item, h5py.Dataset) and item.ndim in (1, 2) and item.dtype.kind in "iuf":
            arrays.append(name)

    file.visititems(visit)
    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        if wanted in tables + arrays:
            return wanted
        tables = [name for name in tables if f"/{wanted}/" in f"/{name}/"]
        if not tables:
            return choose_dataset(path, arrays, wanted)
    numbers = {name: _group_number(name) for name in tables}
    if len(set(numbers.values())) > 1 and None not in numbers.values():
        asked = (options.channel or "").lower().removeprefix("ch")
        tables = [name for name in tables if asked.isdecimal() and numbers[name] == int(asked)]
        if not tables:
            known = ", ".join(map(str, dict.fromkeys(numbers.values())))
            raise InputError(f"{path} has a group for each channel; pass --channel, one of {known}")
    matrices = [name for name in arrays if file[name].ndim == 2]
    # In a table of events with no waveform column, the other columns are not samples.
    loose = [name for name in arrays if "datatype" not in file[name].parent.attrs]
    return choose_dataset(path, tables or matrices or loose, None)


def _group_number(name: str) -> int | None:
    match = _CHANNEL_GROUP.search(name)
    return int(match[1]) if match else None


def _channel_labels(name: str, values: Any, records: int) -> Any:
    if (number := _group_number(name)) is not None:
        return np.full(records, number)
    for group in (values.parent, values.parent.parent):
        column = group.get("channel")
        if isinstance(column, h5py.Dataset) and column.shape == (records,):
            return column[:]
    return None


def _sample_period(path: Path, values: Any) -> float | None:
    steps = values.parent.get("dt")
    if not isinstance(steps, h5py.Dataset) or not steps.size:
        return None
    unit = steps.attrs.get("units", "")
    per_second = _SECONDS.get(unit.decode() if isinstance(unit, bytes) else str(unit))
    found = np.unique(steps[()])
    if len(found) > 1:
        raise InputError(f"{path}: the records of {steps.name} differ in sample period; split them")
    return float(found[0]) / per_second if per_second and found[0] > 0 else None


def _reader(values: Any, flat: bool) -> Read:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        if flat:
            return np.asarray(values[start:stop]).reshape(1, -1)
        # HDF5 reads a range far faster than a list of rows.
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        return np.concatenate([values[run[0] : run[-1] + 1, start:stop] for run in runs])

    return read
