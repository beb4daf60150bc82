"""What every reader returns: records of equal length, read in pieces on demand."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.errors import InputError
from deconv48.recordings.cells import bare_name

Samples = NDArray[np.number]
Rows = NDArray[np.intp]
Read = Callable[[Rows, int, int], Samples]  # (rows in rising order, first sample, end)

BLOCK_SAMPLES = 1 << 21
MAX_RECORDS = 50_000_000
MAX_EVENT_SAMPLES = 1 << 27  # in a length field


@dataclass(frozen=True)
class ReadOptions:
    """What a file cannot say about itself."""

    channel: str | None = None
    dataset: str | None = None
    format: str | None = None
    sample_rate: str | None = None
    dtype: str | None = None
    header_bytes: int | None = None
    record_length: int | None = None
    layout: str | None = None  # "rows" or "columns": what a record is, in a table or matrix
    separator: str | None = None
    decimal: str | None = None
    radix: str | None = None
    valid: str | None = None
    strobe: str | None = None
    volts_per_code: str | None = None
    signed: bool = False  # how to read bit patterns


class Block(NamedTuple):
    """Whole records, or a piece of one long record."""

    record: int
    start: int
    samples: Samples
    ends_record: bool


@dataclass(frozen=True)
class Recording:
    """Records of ``samples`` samples each. ``rows`` says which of the file's they are."""

    path: Path
    format: str
    rows: Rows
    samples: int
    read_rows: Read
    channel_names: tuple[str, ...] = ()
    channel_of_row: Rows | None = None  # an index into channel_names for each of the file's rows
    sample_period: float | None = None
    unit: str | None = None  # "code", "V", or not stated
    flat: bool = False  # one record that has no axis of records
    flat_channels: bool = False  # the same for each channel alone
    line_of: Callable[[int, int], int] | None = None
    volts_per_code: str | None = None  # as the user stated it
    warnings: tuple[str, ...] = ()

    @property
    def records(self) -> int:
        return len(self.rows)

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.samples,) if self.flat else (self.records, self.samples)

    @property
    def channels(self) -> dict[str, int]:
        """The number of records of each channel."""
        if self.channel_of_row is None:
            return {}
        counts = np.bincount(self.channel_of_row[self.rows], minlength=len(self.channel_names))
        return {name: int(n) for name, n in zip(self.channel_names, counts, strict=True) if n}

    def channel_of(self, record: int) -> str | None:
        if self.channel_of_row is None:
            return None
        return self.channel_names[int(self.channel_of_row[self.rows[record]])]

    def select(self, channel: str) -> "Recording":
        """Return one channel's records. Where the file names none, a row's number does."""
        if self.channel_of_row is None:
            if not (channel.isdecimal() and int(channel) < self.records):
                raise InputError(
                    f"{self.path} names no channels, so --channel picks a row: "
                    f"give 0 to {self.records - 1}, not {channel!r}"
                )
            return replace(self, rows=self.rows[[int(channel)]], flat=True)
        name = find_channel(self.path, list(self.channels), channel)
        rows = self.rows[self.channel_of_row[self.rows] == self.channel_names.index(name)]
        return replace(self, rows=rows, flat=self.flat or (self.flat_channels and len(rows) == 1))

    def read(self, records: int | None = None, samples: int | None = None) -> Samples:
        """Return the first records and samples, by default all, as (records, samples)."""
        return self.read_rows(self.rows[:records], 0, min(samples or self.samples, self.samples))

    def blocks(self) -> Iterator[Block]:
        """Yield everything in the order of storage, a bounded amount at a time."""
        batch = max(1, BLOCK_SAMPLES // self.samples)
        for record in range(0, self.records, batch):
            for start in range(0, self.samples, BLOCK_SAMPLES):
                stop = min(start + BLOCK_SAMPLES, self.samples)
                piece = self.read_rows(self.rows[record : record + batch], start, stop)
                yield Block(record, start, piece, stop == self.samples)

    def place(self, record: int, sample: int) -> str:
        """Name a sample so that a user can find it in the file."""
        row = int(self.rows[record])
        if self.line_of:
            return f"{self.path}, line {self.line_of(row, sample)}"
        one = self.flat and row == 0
        return f"{self.path}, {'' if one else f'record {row}, '}sample {sample}"


def find_channel(path: Path, names: list[str], wanted: str) -> str:
    for same in (str, str.casefold, _channel_number, bare_name):
        matches = [name for name in names if same(name) == same(wanted)]
        if len(matches) == 1:
            return matches[0]
    listed = ", ".join(names[:40]) + ", ..." * (len(names) > 40)
    raise InputError(f"{path} has no channel {wanted!r}; choose from {listed}")


def _channel_number(name: str) -> str:
    """Let "1" stand for "CH1" and "ch001"."""
    digits = (
        name.casefold().removeprefix("channel").removeprefix("ch").removeprefix("c").strip(" _")
    )
    return str(int(digits)) if digits.isdecimal() and len(digits) < 20 else name


def all_rows(path: Path, records: int, samples: int) -> Rows:
    if records == 0 or samples == 0:
        raise InputError(f"{path} holds no waveforms; give a file with samples")
    if records > MAX_RECORDS:
        raise InputError(f"{path} has {records} records; the limit is {MAX_RECORDS}, so split it")
    return np.arange(records)


def records_and_samples(label: str, shape: tuple[int, ...], dtype: np.dtype) -> tuple[int, int]:
    """Interpret an array's shape. A single column is one record, as a single row is."""
    if dtype.kind not in "iuf":
        raise InputError(f"{label} holds values of type {dtype}; samples must be real numbers")
    if len(shape) not in (1, 2) or min(shape) < 0:
        raise InputError(f"{label} has shape {shape}; give (samples,) or (records, samples)")
    return (1, shape[0]) if len(shape) == 1 or shape[1] == 1 else (shape[0], shape[1])


def choose_dataset(path: Path, names: list[str], wanted: str | None) -> str:
    if not names:
        raise InputError(f"{path} holds no waveforms; give a file with an array of samples")
    if wanted is None and len(names) == 1:
        return names[0]
    if wanted is not None and wanted in names:
        return wanted
    problem = "holds several arrays" if wanted is None else f"has no array {wanted!r}"
    raise InputError(f"{path} {problem}; pass --dataset with one of {', '.join(names[:40])}")


def label_rows(labels: NDArray[np.generic]) -> tuple[tuple[str, ...], Rows]:
    """Return the distinct labels as channel names, and each row's index among them."""
    names, index = np.unique(labels, return_inverse=True)
    return tuple(
        n.decode(errors="replace") if isinstance(n, bytes) else str(n) for n in names
    ), index
