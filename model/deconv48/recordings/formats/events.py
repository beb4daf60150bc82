"""What digitizers' files share: a sequence of events, each with a channel and its samples."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.formats.binary import reader_at
from deconv48.recordings.recording import (
    MAX_EVENT_SAMPLES,
    NoWaveformsError,
    Recording,
    all_rows,
    find_channel,
)
from deconv48.support.errors import InputError, argument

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


def cut_off(path: Path, kept: int) -> tuple[str, ...]:
    return (f"{path}: the last event is cut off, and left out; {kept} whole ones are kept",)


def scan_events(
    path: Path,
    file: IO[bytes],
    start: int,
    header: np.dtype,
    length_of: Callable[[NDArray[Any]], NDArray[np.int64]],
    sample_bytes: int,
) -> Events:
    """Index a binary file, whose headers have the fields ``board`` and ``channel``.

    Events mostly have one size, so it bets on that for ever longer runs and checks them together.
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


def recording_of(
    path: Path, format: str, file: IO[bytes], dtype: np.dtype, events: Events, channel: str | None
) -> Recording:
    """Return the events that have samples; they, or the chosen channel's, must be of one length."""
    filled = events.lengths > 0
    if not filled.any():
        reason = "its only event is cut off" if events.warnings else "it is a list of events only"
        raise NoWaveformsError(path, f"{reason}; record it with waveforms on")
    keys, index = np.unique(events.channels, return_inverse=True)
    boards, numbers = np.divmod(keys, _BOARD)
    several_boards = len(set(boards.tolist())) > 1
    names = tuple(
        f"{board}:" * several_boards + events.named.get(number, str(number))
        for board, number in zip(boards.tolist(), numbers.tolist(), strict=True)
    )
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
