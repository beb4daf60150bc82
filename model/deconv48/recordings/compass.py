"""CAEN CoMPASS, as BIN and as CSV."""

import re
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.errors import InputError
from deconv48.recordings.binary import spool
from deconv48.recordings.cells import likely_separator, split_cells
from deconv48.recordings.events import channel_key, cut_off, events_of, recording_of, scan_events
from deconv48.recordings.recording import ReadOptions, Recording
from deconv48.textfile import read_lines

# The bits of the file's header say which fields each event has.
_ENERGY, _CALIBRATED, _SHORT_ENERGY, _WAVEFORM = 1, 2, 4, 8


def has_binary_header(start: bytes) -> bool:
    return int.from_bytes(start[:2], "little") >> 4 == 0xCAE


def open_compass(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """A file without the header is from CoMPASS 1, whose events have no waveform code."""
    file = files.enter_context(path.open("rb"))
    start = file.read(2)
    has_header = has_binary_header(start)
    present = start[0] if has_header else _ENERGY | _SHORT_ENERGY | _WAVEFORM
    if not present & _WAVEFORM:
        raise InputError(
            f"{path} holds no waveforms, only a list of events; record it with waveforms on"
        )
    fields = [
        ("board", "<u2", True),
        ("channel", "<u2", True),
        ("time", "<u8", True),
        ("energy", "<u2", present & _ENERGY),
        ("calibrated", "<f8", present & _CALIBRATED),
        ("short_energy", "<u2", present & _SHORT_ENERGY),
        ("flags", "<u4", True),
        ("code", "u1", has_header),
        ("length", "<u4", True),
    ]
    header = np.dtype([(name, kind) for name, kind, there in fields if there])
    events = scan_events(
        path, file, 2 * has_header, header, lambda h: h["length"].astype(np.int64), 2
    )
    return recording_of(path, "compass", file, np.dtype("<u2"), events, options.channel)


def is_csv_header(line: str) -> bool:
    return {"TIMETAG", "FLAGS"} <= set(re.findall(r"\w+", line[:300].upper()))


def open_compass_csv(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    header = next((line for _, line in lines if is_csv_header(line)), "")
    separator = options.separator or likely_separator([header])
    names = [name.upper() for name in split_cells(header, separator)]
    if "SAMPLES" not in names:
        raise InputError(
            f"{path} holds no waveforms, only a list of events; record it with waveforms on"
        )
    first, samples = names.index("SAMPLES"), spool(files)
    events: list[tuple[int, int, int]] = []
    last_length: dict[int, int] = {}
    damaged = None
    for number, line in lines:
        if not (cells := split_cells(line, separator)) or is_csv_header(line):
            continue
        if damaged:  # only the very last line may be broken off
            raise damaged
        try:
            fields = dict(zip(names[:first], cells[:first], strict=True))
            channel = channel_key(*(int(float(fields.get(key, 0))) for key in ("BOARD", "CHANNEL")))
            values = np.array([int(cell.removesuffix(".0")) for cell in cells[first:]], float)
        except (ValueError, OverflowError):
            problem = "a field is missing, or is not a plain whole number"
            damaged = InputError(f"{path}, line {number}: {problem}; mend the line")
            continue
        if len(values) < last_length.setdefault(channel, len(values)):
            expected = last_length[channel]
            damaged = InputError(
                f"{path}, line {number}: {len(values)} samples, not {expected}; mend the line"
            )
            continue
        events.append((samples.tell(), len(values), channel))
        samples.write(values.tobytes())
    warnings = cut_off(path, len(events)) if damaged else ()
    return recording_of(
        path, "compass-csv", samples, np.dtype(float), events_of(events, warnings), options.channel
    )
