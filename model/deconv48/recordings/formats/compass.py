"""CAEN CoMPASS, as BIN and as CSV."""

import re
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import IO

import numpy as np

from deconv48.recordings.formats.binary import spool
from deconv48.recordings.formats.events import (
    channel_key,
    cut_off,
    events_of,
    recording_of,
    scan_events,
)
from deconv48.recordings.recording import NoWaveformsError, ReadOptions, Recording
from deconv48.recordings.text.cells import likely_separator, split_cells
from deconv48.support.errors import InputError
from deconv48.support.textfile import read_lines

_LIST_MODE = "it is a list of events only; record it with waveforms on"
_MOST_CHANNELS = 256  # and boards
_MOST_PROBES = 32
_HEAD_LINES = 30
_LEAST_SAMPLES = 16  # of an event that is told by its length alone

# The bits of the file's header say which fields each event has.
_ENERGY, _CALIBRATED, _SHORT_ENERGY, _WAVEFORM = 1, 2, 4, 8


def has_binary_header(start: bytes) -> bool:
    return int.from_bytes(start[:2], "little") >> 4 == 0xCAE


def later_files(path: Path) -> tuple[str, ...]:
    """Warn if a run goes on in other files."""
    if not path.with_stem(f"{path.stem}_1").exists():
        return ()
    pattern = path.with_stem(f"{path.stem}*")
    return (f"the run of {path} goes on in other files; to read them too, give '{pattern}'",)


def open_compass(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """The header may be missing: CoMPASS 1 has none, and a run's later files need none."""
    file = files.enter_context(path.open("rb"))
    start = file.read(2)
    if has_header := has_binary_header(start):
        if not start[0] & _WAVEFORM:
            raise NoWaveformsError(path, _LIST_MODE)
        header = _event_header(start[0], has_code=True)
    else:
        header = unheaded_layout(path) or _event_header(_ENERGY | _SHORT_ENERGY, has_code=False)
    events = scan_events(
        path, file, 2 * has_header, header, lambda h: h["length"].astype(np.int64), 2
    )
    return recording_of(path, "compass", file, np.dtype("<u2"), events, options.channel)


def unheaded_layout(path: Path) -> np.dtype | None:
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
            max(event["board"], event["channel"]) >= _MOST_CHANNELS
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


def is_csv_header(line: str) -> bool:
    return {"TIMETAG", "FLAGS"} <= set(re.findall(r"\w+", line[:300].upper()))


def csv_event_fields(line: str) -> list[str]:
    """Name an event's fields without the heading, which only a run's first file has."""
    cells = split_cells(line, likely_separator([line[:300]])) if "0x" in line[:200].lower() else []
    flags = next((k for k, cell in enumerate(cells[:8]) if cell.lower().startswith("0x")), 0)
    if flags < 2 or not all(re.match(r"\d", cell) for cell in cells[: flags + 3]):
        return []
    names = [""] * flags + ["FLAGS"]
    if flags > 2 and all(cell.isdecimal() and int(cell) < _MOST_CHANNELS for cell in cells[:2]):
        names[:2] = "BOARD", "CHANNEL"
    rest = cells[flags + 1 :]
    if len(rest) < 2:
        return names
    # CoMPASS 2 puts the probe's small code ahead of the samples, which come in pairs.
    code, sample = (int(re.split(r"\D", cell)[0]) for cell in rest[:2])
    has_code = code < _MOST_PROBES and (len(rest) % 2 == 1 or sample > 2 * _MOST_PROBES)
    return [*names, *["PROBE_CODE"] * has_code, "SAMPLES"]


def open_compass_csv(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    head = list(islice(lines, _HEAD_LINES))
    header = next((n for n in head if is_csv_header(n[1])), None)
    events_from = head.index(header) if header else 0
    header = header or next((n for n in head if csv_event_fields(n[1])), (0, ""))
    separator = options.separator or likely_separator([header[1]])
    names = csv_event_fields(header[1]) or split_cells(header[1].upper(), separator)
    if "SAMPLES" not in names:
        raise NoWaveformsError(path, _LIST_MODE)
    in_name = re.search(r"CH_?(\d{1,3})@", path.name)
    defaults = {"BOARD": "0", "CHANNEL": in_name[1] if in_name else "0"}
    first, samples = names.index("SAMPLES"), spool(files)
    events: list[tuple[int, int, int]] = []
    last_length: dict[int, int] = {}
    damaged = None
    for number, line in chain(head[events_from:], lines):
        if not (cells := split_cells(line, separator)) or is_csv_header(line):
            continue
        if not events and len(cells) < first and not cells[0].isdecimal():
            continue  # a title
        if damaged:  # only the very last line may be broken off
            raise damaged
        try:
            fields = defaults | dict(zip(names[:first], cells[:first], strict=True))
            channel = channel_key(*(int(float(fields[key])) for key in defaults))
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
