"""CAEN WaveDump2's binary files: a header for each event, then float32 samples."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import (
    MAX_EVENT_SAMPLES,
    ReadOptions,
    Recording,
    Rows,
    all_rows,
    cut_off,
)
from deconv48.recordings.storage import reader_at
from deconv48.support.errors import InputError, argument

_ONE_CHANNEL = np.dtype([("event", "<u4"), ("time", "<u8"), ("length", "<u4"), ("period", "<u8")])
_MOST_CHANNELS = 1024
_LONGEST_PERIOD = 1 << 20  # in ns


def matches(path: Path) -> bool:
    return _header_of(path) is not None


def _header_of(path: Path) -> tuple[int, int, int, int] | None:
    """Return the header's bytes, the channels, the samples and their period, if events follow.

    Only a file of several channels counts them, in a word where another has its first sample.
    """
    size = path.stat().st_size
    with path.open("rb") as file:
        start = file.read(_ONE_CHANNEL.itemsize + 4).ljust(_ONE_CHANNEL.itemsize + 4, b"\0")
        _, _, length, period = np.frombuffer(start, _ONE_CHANNEL, 1)[0].tolist()
        if not (0 < length <= MAX_EVENT_SAMPLES and 0 < period < _LONGEST_PERIOD):
            return None
        counted = int.from_bytes(start[-4:], "little")
        # As a float, a small count would be a sample of 1e-42.
        skip, channels = (28, counted) if 0 < counted <= _MOST_CHANNELS else (24, 1)
        stride = skip + 4 * channels * length
        file.seek(min(stride, size))
        second = file.read(_ONE_CHANNEL.itemsize)
    alike = len(second) < _ONE_CHANNEL.itemsize or second[12:] == start[12:24]
    return (skip, channels, length, period) if stride <= size and alike else None


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """The file does not say which channels were on, so they count from 0."""
    if not (header := _header_of(path)):
        raise InputError(f"{path} does not start with WaveDump2 events; check {argument('format')}")
    skip, channels, length, period = header
    stride = skip + 4 * channels * length
    events, rest = divmod(path.stat().st_size, stride)
    rows, file = all_rows(path, events * channels, length), files.enter_context(path.open("rb"))
    lengths = reader_at(file, np.dtype("<u4"), lambda event: event * stride + 12, str(path))
    if len(odd := np.flatnonzero(lengths(np.arange(events), 0, 1) != length)):
        raise InputError(
            f"{path}: the event at byte {odd[0] * stride} does not have {length} samples, as the "
            "first has; the file is damaged there"
        )

    def offsets(wanted: Rows) -> Rows:
        return wanted // channels * stride + skip + wanted % channels * 4 * length

    recording = Recording(
        path,
        "wavedump2",
        rows,
        length,
        reader_at(file, np.dtype("<f4"), offsets, str(path)),
        tuple(map(str, range(channels))),
        rows % channels,
        period / 1e9,
        warnings=cut_off(path, events) if rest else (),
    )
    return replace(recording, unit="code" if recording.starts_with_whole_numbers() else "mV")
