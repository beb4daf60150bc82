"""CAEN CoMPASS's BIN."""

from contextlib import ExitStack
from pathlib import Path
from typing import IO

import numpy as np

from deconv48.recordings.events import LIST_MODE, recording_of_events, scan_events
from deconv48.recordings.recording import NoWaveformsError, ReadOptions, Recording

MOST_CHANNELS = 256  # and boards
_LEAST_SAMPLES = 16  # of an event that is told by its length alone

# The bits of the file's header say which fields each event has.
_ENERGY, _CALIBRATED, _SHORT_ENERGY, _WAVEFORM = 1, 2, 4, 8


def has_binary_header(start: bytes) -> bool:
    return int.from_bytes(start[:2], "little") >> 4 == 0xCAE


def matches(path: Path) -> bool:
    return _headerless_layout(path) is not None


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """The header may be missing: CoMPASS 1 has none, and a run's later files need none."""
    file = files.enter_context(path.open("rb"))
    start = file.read(2)
    if has_header := has_binary_header(start):
        if not start[0] & _WAVEFORM:
            raise NoWaveformsError(path, LIST_MODE)
        header = _event_header(start[0], has_code=True)
    else:
        header = _headerless_layout(path) or _event_header(_ENERGY | _SHORT_ENERGY, has_code=False)
    first = 2 if has_header else 0
    events = scan_events(path, file, first, header, lambda h: h["length"].astype(np.int64), 2)
    return recording_of_events(path, "compass", file, np.dtype("<u2"), events, options.channel)


def _headerless_layout(path: Path) -> np.dtype | None:
    """Return the event header with which each event's length leads to the next event."""
    layouts = (_event_header(bits, has_code) for bits in range(8) for has_code in (True, False))
    with path.open("rb") as file:
        return next((h for h in layouts if _events_follow(file, h, path.stat().st_size)), None)


def _events_follow(file: IO[bytes], header: np.dtype, size: int) -> bool:
    position = 0
    for seen in range(4):
        if position + header.itemsize > size:
            return seen > 1 or position == size
        file.seek(position)
        event = np.frombuffer(file.read(header.itemsize), header)[0]
        if (
            max(event["board"], event["channel"]) >= MOST_CHANNELS
            or event["length"] < _LEAST_SAMPLES
        ):
            return False
        position += header.itemsize + 2 * int(event["length"])
    return True


def _event_header(present: int, has_code: bool) -> np.dtype:
    fields = [
        ("board", "<u2", True),
        ("channel", "<u2", True),
        ("time", "<u8", True),
        ("energy", "<u2", present & _ENERGY),
        ("calibrated", "<f8", present & _CALIBRATED),
        ("short_energy", "<u2", present & _SHORT_ENERGY),
        ("flags", "<u4", True),
        ("code", "u1", has_code),
        ("length", "<u4", True),
    ]
    return np.dtype([(name, kind) for name, kind, there in fields if there])
