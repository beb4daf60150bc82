"""HDF5, and LEGEND's LH5 layout within it."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from deconv48.errors import InputError, argument
from deconv48.recordings.binary import transposing
from deconv48.recordings.matlab import matlab_layout
from deconv48.recordings.recording import (
    MAX_EVENT_SAMPLES,
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
    choose_dataset,
    find_channel,
    label_rows,
    records_and_samples,
)

_SECONDS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12}
_CHANNEL_GROUP = re.compile(r"(?:^|/)ch(\d+)/")


def open_hdf5(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    file = files.enter_context(h5py.File(path, "r", locking=False))
    parts = [_open_array(path, file, name, options) for name in _choose(path, file, options)]
    return parts[0] if len(parts) == 1 else _joined(path, parts)


def _open_array(path: Path, file: Any, name: str, options: ReadOptions) -> Recording:
    values, flat = file[name], False
    warnings: tuple[str, ...] = ()
    if isinstance(values, h5py.Dataset):
        records, samples = records_and_samples(f"{path}: {name}", values.shape or (), values.dtype)
        flat = values.ndim == 1 or values.shape[1] == 1
        read, layout = _reader(values, flat), options.layout
        if "MATLAB_class" in values.attrs and records > 1:  # stored with its axes swapped
            layout, warnings = matlab_layout(path, (samples, records), layout)
            layout = "rows" if layout == "columns" else "columns"
        if layout == "columns" and records > 1:
            records, samples, read = samples, records, transposing(read, samples)
    else:
        records, samples, read = _decoder(path, name, values)
    rows, labels = all_rows(path, records, samples), _channel_labels(name, values, records)
    names, index = ((), None) if labels is None else label_rows(labels)
    period = _sample_period(path, values)
    return Recording(
        path, "hdf5", rows, samples, read, names, index, period, flat=flat, warnings=warnings
    )


def _decoder(path: Path, name: str, values: Any) -> tuple[int, int, Read]:
    if "encoded_data" not in values or values["decoded_size"].shape not in ((), (1,)):
        raise InputError(f"{path}: the records of {name} differ in length; store them as a matrix")
    try:
        import lh5
    except ImportError:
        raise InputError(
            f"{path}: {name} is encoded, which needs LEGEND's decoder; "
            "install deconv48 with its extra 'legend'"
        ) from None
    samples = int(np.ravel(values["decoded_size"][()])[0])
    if samples > MAX_EVENT_SAMPLES:
        raise InputError(
            f"{path}: {name} claims {samples} samples; the limit is {MAX_EVENT_SAMPLES}"
        )

    def read(rows: Rows, start: int, stop: int) -> Samples:
        return np.asarray(lh5.read(name, str(path), idx=rows).nda[:, start:stop])

    return len(values["encoded_data/cumulative_length"]), samples, read


def _joined(path: Path, parts: list[Recording]) -> Recording:
    """Put the groups of several channels one after another."""
    names = tuple(part.channel_names[0] for part in parts)
    if len({(part.samples, part.sample_period) for part in parts}) > 1 or len(set(names)) < len(
        names
    ):
        raise InputError(
            f"{path} has tables that differ; pass {argument('channel')}, "
            f"one of {', '.join(names[:40])}, "
            f"or {argument('dataset')}"
        )
    owner = np.repeat(np.arange(len(parts)), [part.record_count for part in parts])
    firsts = np.searchsorted(owner, np.arange(len(parts)))

    def read(rows: Rows, start: int, stop: int) -> Samples:
        mine = ((k, rows[owner[rows] == k] - firsts[k]) for k in np.unique(owner[rows]))
        return np.concatenate([parts[k].read_rows(own, start, stop) for k, own in mine])

    return replace(
        parts[0],
        rows=np.arange(len(owner)),
        read_rows=read,
        channel_names=names,
        channel_of_row=owner,
    )


def _choose(path: Path, file: Any, options: ReadOptions) -> list[str]:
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
            return [wanted]
        tables = [name for name in tables if f"/{wanted}/" in f"/{name}/"]
        if not tables:
            return [choose_dataset(path, arrays, wanted)]
    numbers = {name: str(_group_number(name)) for name in tables}
    if len(set(numbers.values())) > 1 and "None" not in numbers.values():
        if options.channel is not None:
            asked = find_channel(path, list(dict.fromkeys(numbers.values())), options.channel)
            tables = [name for name in tables if numbers[name] == asked]
        elif len(set(numbers.values())) == len(tables):
            return [name for name in tables if file[name].parent["dt"].size] or tables
    matrices = [name for name in arrays if file[name].ndim == 2 and file[name].size > 1]
    # In a table of events with no waveform column, the other columns are not samples.
    loose = [name for name in arrays if "datatype" not in file[name].parent.attrs]
    return [choose_dataset(path, tables or matrices or loose, None)]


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
