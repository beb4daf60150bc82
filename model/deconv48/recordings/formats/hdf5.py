"""HDF5, and LEGEND's LH5 layout within it."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from deconv48.recordings.arrays import (
    channel_field,
    choose_dataset,
    label_rows,
    matlab_layout,
    records_and_samples,
    sample_fields,
)
from deconv48.recordings.recording import (
    MAX_EVENT_SAMPLES,
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
    find_channel,
)
from deconv48.recordings.sets import joined
from deconv48.recordings.storage import transposing
from deconv48.recordings.text.names import may_hold_samples
from deconv48.support.errors import InputError, argument

_UNITS_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "ps": 1e12}
_CHANNEL_GROUP = re.compile(r"(?:^|/)ch(\d+)/")


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    file = files.enter_context(h5py.File(path, "r", locking=False))
    parts = [_open_array(path, file, name, options) for name in _choose(path, file, options)]
    return parts[0] if len(parts) == 1 else _joined(path, parts)


def _open_array(path: Path, file: Any, name: str, options: ReadOptions) -> Recording:
    if name not in file:
        return _open_field(path, file, name)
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


def _open_field(path: Path, file: Any, name: str) -> Recording:
    """Open the field that holds the samples, in a table with a row for each event."""
    table_name, _, field = name.rpartition("/")
    table = file[table_name]
    (samples,), label = table.dtype[field].shape, channel_field(table.dtype)
    rows = all_rows(path, len(table), samples)

    def read(wanted: Rows, start: int, stop: int) -> Samples:
        pieces = [table.fields(field)[run] for run in _runs(wanted)]
        return np.concatenate(pieces)[:, start:stop]

    names, index = label_rows(table.fields(label)[:]) if label else ((), None)
    return Recording(path, "hdf5", rows, samples, read, names, index)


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
    kinds = {(part.samples, part.sample_period) for part in parts}
    if len(kinds) > 1 or len(set(names)) < len(names):
        raise InputError(
            f"{path} has tables that differ; pass {argument('channel')}, "
            f"one of {', '.join(names[:40])}, or {argument('dataset')}"
        )
    return joined(path, parts)


def _contents(file: Any) -> tuple[list[str], list[str], list[str]]:
    """Return the names of LH5's waveform tables, of plain arrays, and of arrays in tables' rows."""
    tables: list[str] = []
    arrays: list[str] = []
    fields: list[str] = []

    def visit(name: str, item: Any) -> None:
        if name.rpartition("/")[2] == "values" and "dt" in item.parent:
            tables.append(name)
        elif isinstance(item, h5py.Dataset) and item.ndim in (1, 2) and item.dtype.kind in "iuf":
            arrays.append(name)
        elif isinstance(item, h5py.Dataset) and item.ndim == 1:
            fields.extend(f"{name}/{field}" for field in sample_fields(item.dtype))

    file.visititems(visit)
    return tables, arrays, fields


def _choose(path: Path, file: Any, options: ReadOptions) -> list[str]:
    """Return the name of the array to read, or one name for each channel's group."""
    tables, arrays, fields = _contents(file)
    if options.dataset is not None:
        wanted = options.dataset.strip("/")
        if wanted in tables + arrays + fields:
            return [wanted]
        tables = [name for name in tables + fields if f"/{wanted}/" in f"/{name}/"]
        if not tables:
            return [choose_dataset(path, arrays + fields, wanted)]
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
    loose = list(filter(may_hold_samples, loose))
    return [choose_dataset(path, tables or matrices + fields or loose, None)]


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
    per_second = _UNITS_PER_SECOND.get(unit.decode() if isinstance(unit, bytes) else str(unit))
    found = np.unique(steps[()])
    if len(found) > 1:
        raise InputError(f"{path}: the records of {steps.name} differ in sample period; split them")
    return float(found[0]) / per_second if per_second and found[0] > 0 else None


def _reader(values: Any, flat: bool) -> Read:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        if flat:
            return np.asarray(values[start:stop]).reshape(1, -1)
        return np.concatenate([values[run, start:stop] for run in _runs(rows)])

    return read


def _runs(rows: Rows) -> list[slice]:
    """HDF5 reads a range far faster than a list of rows."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
    return [slice(run[0], run[-1] + 1) for run in runs]
