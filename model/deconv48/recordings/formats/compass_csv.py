"""CAEN CoMPASS's CSV: a line for each event, whose samples run past the heading's columns."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path

import numpy as np

from deconv48.recordings.events import LIST_MODE, channel_key, events_of, recording_of_events
from deconv48.recordings.formats.compass import MOST_CHANNELS
from deconv48.recordings.recording import NoWaveformsError, ReadOptions, Recording, cut_off
from deconv48.recordings.storage import spool
from deconv48.recordings.text.cells import likely_separator, split_cells
from deconv48.support.errors import InputError
from deconv48.support.textfile import read_lines

_MOST_PROBES = 32
_HEAD_LINES = 30


def matches(lines: Sequence[str]) -> bool:
    return any(_is_header(line) or _event_fields(line) for line in lines)


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    head = list(islice(lines, _HEAD_LINES))
    events_from, separator, names = _columns([line for _, line in head], options.separator)
    if "SAMPLES" not in names:
        raise NoWaveformsError(path, LIST_MODE)
    in_name = re.search(r"CH_?(\d{1,3})@", path.name)
    defaults = {"BOARD": "0", "CHANNEL": in_name[1] if in_name else "0"}
    first, samples = names.index("SAMPLES"), spool(files)
    events: list[tuple[int, int, int]] = []
    last_length: dict[int, int] = {}
    damaged = None
    for number, line in chain(head[events_from:], lines):
        if not (cells := split_cells(line, separator)) or _is_header(line):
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
    return recording_of_events(
        path, "compass-csv", samples, np.dtype(float), events_of(events, warnings), options.channel
    )


def _columns(head: list[str], separator: str | None) -> tuple[int, str, list[str]]:
    """Return the index of the heading's line, the separator and the names of the columns."""
    index = next((k for k, line in enumerate(head) if _is_header(line)), None)
    line = next(filter(_event_fields, head), "") if index is None else head[index]
    separator = separator or likely_separator([line])
    return index or 0, separator, _event_fields(line) or split_cells(line.upper(), separator)


def _is_header(line: str) -> bool:
    return {"TIMETAG", "FLAGS"} <= set(re.findall(r"\w+", line[:300].upper()))


def _event_fields(line: str) -> list[str]:
    """Name an event's fields without the heading, which only a run's first file has."""
    cells = split_cells(line, likely_separator([line[:300]])) if "0x" in line[:200].lower() else []
    flags = next((k for k, cell in enumerate(cells[:8]) if cell.lower().startswith("0x")), 0)
    if flags < 2 or not all(re.match(r"\d", cell) for cell in cells[: flags + 3]):
        return []
    names = [""] * flags + ["FLAGS"]
    if flags > 2 and all(cell.isdecimal() and int(cell) < MOST_CHANNELS for cell in cells[:2]):
        names[:2] = "BOARD", "CHANNEL"
    rest = cells[flags + 1 :]
    if len(rest) < 2:
        return names
    # CoMPASS 2 puts the probe's small code ahead of the samples, which come in pairs.
    code, sample = (int(re.split(r"\D", cell)[0]) for cell in rest[:2])
    if code < _MOST_PROBES and (len(rest) % 2 == 1 or sample > 2 * _MOST_PROBES):
        names.append("PROBE_CODE")
    return [*names, "SAMPLES"]
