"""What digitizers' files share: a sequence of events, each with a channel and its samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.recording import (
    MAX_EVENT_SAMPLES,
    NoWaveformsError,
    Recording,
    Rows,
    Samples,
    all_rows,
    cut_off,
    find_channel,
)
from deconv48.recordings.storage import reader_at
from deconv48.support.errors import InputError, argument

LIST_MODE = "it is a list of events only; record it with waveforms on"

_SCAN_BYTES = 1 << 24
_BOARD = 1 << 32


class Events(NamedTuple):
    offsets: NDArray[np.int64]  # of each event's first sample, in bytes
    lengths: NDArray[np.int64]
    channels: NDArray[np.int64]  # from channel_key
    warnings: tuple[str, ...] = ()
    named: Mapping[int, str] = {}  # the channels that are not called by their number


def channel_key(board: Any, channel: Any) -> Any:
    return np.int64(_BOARD) * (np.int64(board) % (1 << 31)) + np.int64(channel) % _BOARD


def scan_events(
    path: Path,
    file: IO[bytes],
    start: int,
    header: np.dtype,
    length_of: Callable[[NDArray[Any]], NDArray[np.int64]],
    sample_bytes: int,
) -> Events:
    """Index a binary file, whose headers have the fields ``board`` and ``channel``.

    Events mostly have one size, so their headers are checked in batches that double in length.
    """
    size, position, batch = path.stat().st_size, start, 1
    found: list[NDArray[np.int64]] = [np.zeros((3, 0), np.int64)]
    while position + header.itemsize <= size:
        file.seek(position)
        length = int(length_of(np.frombuffer(file.read(header.itemsize), header))[0])
        if not 0 <= length <= MAX_EVENT_SAMPLES:
            raise InputError(
                f"{path}: the event at byte {position} claims {length} samples, and the limit is "
                f"{MAX_EVENT_SAMPLES}; the file is damaged there, or {argument('format')} is wrong"
            )
        stride = header.itemsize + length * sample_bytes
        count = min(batch, (size - position) // stride, _SCAN_BYTES // stride + 1)
        if count == 0:
            break
        file.seek(position)
        data = file.read((count - 1) * stride + header.itemsize)
        headers: NDArray[Any] = np.ndarray(count, header, data, strides=stride)
        alike = int(np.append(length_of(headers) == length, False).argmin())
        offsets = position + header.itemsize + stride * np.arange(alike)
        channels = channel_key(headers["board"][:alike], headers["channel"][:alike])
        found.append(np.stack([offsets, np.full(alike, length), channels]))
        position, batch = position + alike * stride, 2 * alike
    offsets, lengths, channels = np.concatenate(found, axis=1)
    if size - position >= header.itemsize + sample_bytes * int(lengths.max(initial=size)):
        raise InputError(
            f"{path}: the event at byte {position} claims more samples than the file holds, "
            "though whole events could follow; the file is damaged there"
        )
    return Events(
        offsets, lengths, channels, cut_off(path, len(offsets)) if position < size else ()
    )


def events_of(
    rows: Sequence[tuple[int, int, int]],
    warnings: tuple[str, ...] = (),
    named: Mapping[int, str] | None = None,
) -> Events:
    offsets, lengths, channels = np.array(rows, np.int64).reshape(-1, 3).T
    return Events(offsets, lengths, channels, warnings, named or {})


def recording_of_events(
    path: Path, format: str, file: IO[bytes], dtype: np.dtype, events: Events, channel: str | None
) -> Recording:
    """Return the events that have samples; they, or the chosen channel's, must be of one length."""
    filled = events.lengths > 0
    if not filled.any():
        only_one = "its only event is cut off; record it with waveforms on"
        raise NoWaveformsError(path, only_one if events.warnings else LIST_MODE)
    keys, index = np.unique(events.channels, return_inverse=True)
    boards, numbers = np.divmod(keys, _BOARD)
    several_boards = len(set(boards.tolist())) > 1
    names = tuple(events.named.get(number, str(number)) for number in numbers.tolist())
    if several_boards:
        names = tuple(f"{board}:{name}" for board, name in zip(boards, names, strict=True))
    if channel is not None:
        filled &= index == names.index(find_channel(path, list(names), channel))
    rows = np.flatnonzero(filled)
    lengths = np.unique(events.lengths[rows])
    if len(lengths) > 1:
        cure = (
            f"pass {argument('channel')}"
            if channel is None and len(names) > 1
            else "split the file"
        )
        listed = ", ".join(map(str, lengths[:5]))
        raise InputError(f"{path} has records of different lengths ({listed}); {cure}")
    all_rows(path, len(rows), int(lengths.sum()))
    read = reader_at(file, dtype, lambda chosen: events.offsets[chosen], str(path))
    return Recording(
        path,
        format,
        rows,
        int(lengths[0]),
        read,
        names,
        index,
        unit="code",
        warnings=events.warnings,
        board=None if several_boards else int(boards[0]),
    )


def rounded_to_codes(recording: Recording) -> Recording:
    """CAEN's 742 family corrects each cell of its DRS4, which leaves fractions of a code."""

    def read(rows: Rows, start: int, stop: int) -> Samples:
        return np.rint(recording.read_rows(rows, start, stop))

    note = f"{recording.path} holds fractions of a code, which are rounded to whole codes"
    notes = () if recording.starts_with_whole_numbers() else (note,)
    return replace(recording, read_rows=read, warnings=recording.warnings + notes)
