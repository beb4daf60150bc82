"""The binary waveforms of LeCroy, Tektronix and Keysight oscilloscopes.

Each has a library, but those read a whole file at once, and bring in Qt, Numba or a network stack.
"""

import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from deconv48.recordings.formats.binary import reader_at
from deconv48.recordings.formats.events import cut_off, events_of, recording_of
from deconv48.recordings.recording import (
    NoWaveformsError,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
)
from deconv48.support.errors import InputError

_NOT_SAMPLED = "save a channel's own trace, acquired in normal or sample mode"
_TEKTRONIX_TYPES = {0: "i2", 1: "i4", 2: "u4", 3: "u8", 4: "f4", 5: "f8", 6: "u1", 7: "i1"}


def open_lecroy(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """A .trc of the template LECROY_2_3 or 2_2. Each segment of a sequence is a record."""
    file = files.enter_context(path.open("rb"))
    start = file.read(512).index(b"WAVEDESC")
    file.seek(start)
    described = file.read(346)
    order = "<" if described[34] else ">"

    def field(kind: str, offset: int) -> Any:
        return struct.unpack_from(order + kind, described, offset)

    if not (template := _text(described[16:32])).startswith("LECROY_2"):
        raise InputError(f"{path} has the old template {template!r}; save it as CSV instead")
    # Single sweeps, interleaved sampling and sequences; the others are spectra and envelopes.
    if field("h", 316)[0] not in (0, 1, 7, 8) or _text(described[244:292]).lower() not in ("s", ""):
        raise NoWaveformsError(path, f"it is no trace over time; {_NOT_SAMPLED}")
    dtype = np.dtype(order + ("i2" if field("h", 32)[0] else "i1"))
    (points,), (segments,), (gain, offset) = field("i", 116), field("i", 144), field("2f", 156)
    length = points // max(segments, 1)
    first = start + sum(field("6i", 36))  # the blocks ahead of the samples
    recording = _frames(path, "lecroy", file, dtype, first, max(segments, 1), length, length)
    (source,) = field("h", 344)
    return replace(
        _scaled(recording, gain, -offset, _text(described[196:244])),
        channel_names=(f"C{source + 1}" if 0 <= source < 8 else "trace",),
        channel_of_row=np.zeros_like(recording.rows),
        sample_period=_period(np.float32(field("f", 176)[0])),
    )


def open_tektronix(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """A .wfm of version 1 to 3. Each frame of a FastFrame set is a record."""
    file = files.enter_context(path.open("rb"))
    header = file.read(838)
    order, version = "<" if header[0] == 0x0F else ">", int(header[2:10].strip(b":\0")[4:])

    def field(kind: str, offset: int) -> Any:
        return struct.unpack_from(order + kind, header, offset)

    # Where the vertical axis, the time axis and the curve's offsets are described.
    vertical, time, curve = {1: (166, 478, 804), 2: (168, 480, 806), 3: (168, 488, 822)}[version]
    sample_type, storage = field("2i", vertical + 72)
    file.seek(max(0, path.stat().st_size - 4096))
    is_iq = b"IQ_" in file.read().partition(b"tekmeta!")[2]
    is_sampled = field("i", 122)[0] == 2 and (storage == 0 or is_iq)
    if not is_sampled or _text(header[time + 20 : time + 40]).lower() not in ("s", ""):
        raise NoWaveformsError(path, f"it is no analogue trace over time; {_NOT_SAMPLED}")
    dtype = np.dtype(order + _TEKTRONIX_TYPES[sample_type])
    # Each frame has extra points at both ends, which only serve the screen's interpolation.
    start, stop, stride = (offset // dtype.itemsize for offset in field("3I", curve))
    frames = field("I", 72)[0] + 1
    frames -= version > 1 and frames > 1 and field("H", 154)[0] != 0  # the last is their summary
    first = field("i", 16)[0] + start * dtype.itemsize
    recording = _frames(path, "tektronix", file, dtype, first, frames, stop - start, stride)
    gain, offset = field("2d", vertical)
    recording = _scaled(recording, gain, offset, _text(header[vertical + 20 : vertical + 40]))
    if is_iq:  # which the oscilloscope's own CSV holds as one trace too
        note = f"{path} is a spectrum view's trace, whose samples are I and Q by turns"
        recording = replace(recording, warnings=(*recording.warnings, note))
    return replace(recording, sample_period=_period(field("d", time)[0]))


def open_keysight(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """A .bin of Keysight or Agilent, or of Rigol in the same layout. Segments are records."""
    file, size = files.enter_context(path.open("rb")), path.stat().st_size
    maker, version = _unpack(file, "2s2s")
    count_type = "Q" if version == b"03" else "I"
    _, waveforms = _unpack(file, f"{count_type}I")
    found: list[tuple[int, int, int]] = []
    numbers: dict[str, int] = {}
    notes: list[str] = []
    periods, units = set(), set()
    for _ in range(waveforms):
        if (start := file.tell()) + 128 > size:
            notes += cut_off(path, len(found))
            break
        header_bytes, buffers, period, x_unit, y_unit, label = _unpack(file, "I4xI20xd8x2I56x16s")
        if header_bytes < 128 or buffers > 16:
            raise InputError(f"{path}: no waveform starts at byte {start}; it is damaged there")
        if maker == b"RG" and header_bytes != 140:
            raise InputError(f"{path} is in a layout of Rigol's own; save it as CSV instead")
        name = _text(label) or str(len(numbers) + 1)
        file.seek(start + header_bytes)
        for _ in range(buffers):
            start = file.tell()
            header_bytes, kind, point_bytes, data_bytes = _unpack(file, f"I2H{count_type}")
            if file.seek(start + header_bytes + data_bytes) > size:
                notes += cut_off(path, len(found))
            elif (kind, point_bytes, x_unit) in ((1, 4, 2), (1, 4, 0)):  # floats over seconds
                channel = numbers.setdefault(name, len(numbers))
                found.append((start + header_bytes, data_bytes // 4, channel))
                periods.add(period)
                units.add(y_unit)
            else:
                notes.append(f"{path}: {name!r} is no analogue trace over time, and is left out")
    if not found:
        raise NoWaveformsError(path, f"no whole analogue trace over time; {_NOT_SAMPLED}")
    if max(periods) > 1.001 * min(periods):
        raise InputError(f"{path} has traces of different sample rates; save them one by one")
    named = {number: name for name, number in numbers.items()}
    events = events_of(found, tuple(dict.fromkeys(notes)), named)
    recording = recording_of(path, "keysight", file, np.dtype("<f4"), events, options.channel)
    return replace(
        recording,
        sample_period=_period(np.float32(min(periods))),
        unit="V" if units <= {0, 1} else None,
        flat=len(found) == 1,
        flat_channels=True,
    )


def _unpack(file: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def _period(stored: float | np.float32) -> float | None:
    """A float32 of 1e-9 means 1e-9, which its shortest digits give back."""
    return float(str(stored)) if 0 < stored < np.inf else None


def _frames(
    path: Path,
    format: str,
    file: IO[bytes],
    dtype: np.dtype,
    first: int,
    count: int,
    length: int,
    stride: int,
) -> Recording:
    """Return ``count`` records that start ``stride`` samples apart, from the byte ``first``."""
    if first < 0 or not 0 < length <= stride:
        raise InputError(f"{path} describes no samples; if it is damaged, copy it again")
    stored = (path.stat().st_size - first) // dtype.itemsize
    if stored < length:
        raise InputError(f"{path} ends before its last sample; copy or save it again")
    whole = min(count, (stored - length) // stride + 1)
    read = reader_at(file, dtype, lambda rows: first + rows * stride * dtype.itemsize, str(path))
    warnings = cut_off(path, whole) if whole < count else ()
    rows = all_rows(path, whole, length)
    return Recording(path, format, rows, length, read, flat=count == 1, warnings=warnings)


def _scaled(recording: Recording, gain: float, offset: float, unit: str) -> Recording:
    def read(rows: Rows, start: int, stop: int) -> Samples:
        with np.errstate(all="ignore"):
            return recording.read_rows(rows, start, stop).astype(float) * gain + offset

    return replace(recording, read_rows=read, unit="V" if unit.upper() == "V" else None)
