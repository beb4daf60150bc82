"""CAEN WaveDump's binary files, with their headers. Without them they are raw."""

import re
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings.events import recording_of_events, rounded_to_codes, scan_events
from deconv48.recordings.formats import raw
from deconv48.recordings.recording import ReadOptions, Recording
from deconv48.support.errors import InputError, argument

_HEADER_BYTES = 24
_LONG_HEADER_BYTES = 32  # the 742 family may add the DC offset and the first cell
_DRS4_LENGTHS = (136, 256, 520, 1024)
_MOST_CHANNELS = 128
# The 742 family counts channels within each group of eight, so only the name tells them apart.
_DRS4_FILE = re.compile(r"wave_(\d+)|TR_\d_\d")


def matches(path: Path) -> bool:
    """Whether the file starts like an event, and any second event starts alike."""
    size = path.stat().st_size
    with path.open("rb") as file:
        first = np.frombuffer(file.read(_HEADER_BYTES).ljust(_HEADER_BYTES), "<u4").tolist()
        if not _HEADER_BYTES < first[0] <= size or first[3] >= _MOST_CHANNELS:
            return False
        file.seek(first[0])
        second = file.read(4)
    return len(second) < 4 or int.from_bytes(second, "little") == first[0]


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    dtype = raw.sample_type(options.dtype or "uint16")
    if options.record_length and not matches(path):
        return raw.open_file(path, replace(options, dtype=dtype.str), files)
    file, skip = files.enter_context(path.open("rb")), options.header_bytes or 0
    other = None if options.dtype else _other_type(_first_words(file))
    if other == "uint8":
        raise InputError(
            f"{path} does not state its type of sample, and this looks like {other}; "
            f"pass {argument('dtype', other)}, or {argument('dtype', 'uint16')} if it is not"
        )
    dtype = raw.sample_type(other) if other else dtype
    if dtype.kind != "f":
        return _events(path, file, dtype, max(skip, _HEADER_BYTES), options.channel)
    skip = max(skip, _HEADER_BYTES) if skip else _float_header_bytes(file)
    return rounded_to_codes(_events(path, file, dtype, skip, options.channel))


def _float_header_bytes(file: IO[bytes]) -> int:
    """Two more header words are small integers, which as floats would be next to nothing."""
    file.seek(0)
    size, *_, offset, cell = np.frombuffer(file.read(32).ljust(32), "<u4").tolist()
    fits = offset or cell or (size - _LONG_HEADER_BYTES) // 4 in _DRS4_LENGTHS
    return _LONG_HEADER_BYTES if max(offset, cell) < 1 << 20 and fits else _HEADER_BYTES


def _events(
    path: Path, file: IO[bytes], dtype: np.dtype, skip: int, channel: str | None
) -> Recording:
    fields = {"names": ["size", "board", "channel"], "formats": ["<u4"] * 3, "offsets": [0, 4, 12]}
    header = np.dtype(fields | {"itemsize": skip})  # type: ignore[call-overload]

    def length_of(headers: NDArray[Any]) -> NDArray[np.int64]:
        return (headers["size"].astype(np.int64) - skip) // dtype.itemsize

    events = scan_events(path, file, 0, header, length_of, dtype.itemsize)
    if dtype.kind == "f" and (own := _DRS4_FILE.match(path.name)) and len(events.channels):
        number = int(events.channels[0] % (1 << 32))
        if number == (int(own[1]) % 8 if own[1] else 8):
            events = events._replace(named={number: own[1] or own[0]})
    return recording_of_events(path, "wavedump", file, dtype, events, channel)


def _first_words(file: IO[bytes]) -> NDArray[np.uint16]:
    """Return the start of the first events, in which either header would be over."""
    size = int.from_bytes(file.read(4), "little")
    length, rows = 4 * (min(size - _LONG_HEADER_BYTES, 8192) // 4), []
    for event in range(8 if length > 0 else 0):
        file.seek(event * size + _LONG_HEADER_BYTES)
        if len(data := file.read(length)) == length:
            rows.append(np.frombuffer(data, "<u2"))
    return np.array(rows, np.uint16, ndmin=2)


def _other_type(words: NDArray[Any]) -> str | None:
    """Recognise the 742 family's floats and the 8-bit digitizers' bytes in 16-bit words."""
    if words.shape[1] < 32:
        return None
    low, high = (half.astype(float) for half in np.divmod(words, 256)[::-1])
    if np.median(np.abs(low - high)) < 4 and low.std() < 2 * high.std() < 4 * low.std():
        return "uint8"
    # A float's upper half holds its exponent, and for codes from 1 to 8191 so lies in this range.
    upper, lower = words[:, 1::2] & 0x7FFF, words[:, 0:-1:2]
    exponents = np.mean((upper >= 0x3F80) & (upper < 0x4600)) > 0.7 and upper.max() < 0x4600
    unlike = np.median(np.abs(words[:, 1::2] - lower.astype(float))) > 2000
    return "float32" if exponents and unlike else None
