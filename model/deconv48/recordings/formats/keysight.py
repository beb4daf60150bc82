"""The .bin of Keysight or Agilent, or of Rigol in the same layout."""

import struct
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from deconv48.recordings.events import events_of, recording_of_events
from deconv48.recordings.frames import NOT_SAMPLED, header_text, stated_period
from deconv48.recordings.recording import NoWaveformsError, ReadOptions, Recording, cut_off
from deconv48.support.errors import InputError


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """Each segment is a record."""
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
        name = header_text(label) or str(len(numbers) + 1)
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
        raise NoWaveformsError(path, f"no whole analogue trace over time; {NOT_SAMPLED}")
    if max(periods) > 1.001 * min(periods):
        raise InputError(f"{path} has traces of different sample rates; save them one by one")
    named = {number: name for name, number in numbers.items()}
    events = events_of(found, tuple(dict.fromkeys(notes)), named)
    recording = recording_of_events(
        path, "keysight", file, np.dtype("<f4"), events, options.channel
    )
    return replace(
        recording,
        sample_period=stated_period(np.float32(min(periods))),
        unit="V" if units <= {0, 1} else None,
        flat=len(found) == 1,
        flat_channels=True,
    )


def _unpack(file: IO[bytes], layout: str) -> tuple[Any, ...]:
    return struct.unpack(f"<{layout}", file.read(struct.calcsize(f"<{layout}")))
