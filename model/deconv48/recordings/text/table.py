"""One tolerant reader for the text tables of oscilloscopes, spreadsheets and scripts."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import numpy as np

from deconv48.recordings.formats.binary import reader_at, spool, transposing
from deconv48.recordings.recording import (
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
)
from deconv48.recordings.text import guesses as guess
from deconv48.recordings.text.dialect import Line, detect
from deconv48.recordings.text.headings import SECONDS, VOLTS, Column, Headings, read_headings
from deconv48.recordings.text.lines import Parser
from deconv48.recordings.text.names import is_event_list
from deconv48.recordings.text.strays import (
    MOST_LEADING,
)
from deconv48.recordings.text.time_axis import TimeAxis
from deconv48.support.textfile import read_lines

_HEAD_LINES, _HEAD_CHARACTERS = 3000, 1 << 20
_METADATA_LINES = 40


def open_table(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    head = _head(lines)
    dialect, columns = detect(path, head, options)
    start, broken = guess.first_data_line(dialect, head, columns)
    above = [line for _, line in head[:start] if line.strip()]
    beside = [line for _, line in head[start : start + _METADATA_LINES]]
    headings = read_headings(dialect, above, beside, columns)
    names = [column.name for column in headings.columns if column.name]
    if not options.layout and is_event_list(names):
        raise guess.no_samples(path, f"its columns are {', '.join(map(repr, names[:6]))}")
    parser = Parser(path, dialect, columns, above)
    left_out = [line for line in head[:start] if not names and guess.all_numbers(dialect, line[1])]
    if broken == 1:  # it may be a title; several are data, and the parser will object
        left_out, start = [*left_out, head[start]], start + 1
    if not options.layout:
        strays = guess.stray_lines(dialect, head[start:], columns)
        left_out, start = left_out + head[start : start + strays], start + strays
    notes = [
        f"{path}, line {number}: {line.strip()[:40]!r} is no sample, and is left out"
        for number, line in left_out[:MOST_LEADING]
    ]

    # Each row of the spool is the line's number, then its values, with any time column first.
    timed = _axis_column(headings.columns)
    order = sorted(range(len(columns)), key=lambda k: k != timed)
    headings = replace(headings, columns=[headings.columns[k] for k in order])
    stored, width, count = spool(files), len(columns) + 1, 0
    axis = TimeAxis()
    for parsed in parser.chunks(chain(head[start:], lines)):
        chunk = parsed[:, [0, *(k + 1 for k in order)]]
        stored.write(chunk.tobytes())
        axis.extend(chunk[:, 1], chunk[:, 0])
        count += len(chunk)
    all_rows(path, count, len(columns))
    read_stored = reader_at(stored, np.dtype(float), lambda rows: rows * 8 * width, str(path))

    def line_of_row(row: int) -> int:
        return int(read_stored(np.array([row]), 0, 1)[0, 0])

    notes += parser.warnings
    if (options.layout or guess.layout(path, read_stored, count, headings, axis, notes)) == "rows":
        skip = guess.named_event_columns(headings)
        if not skip and not options.layout:
            skip = guess.stray_columns(read_stored, count, len(columns))
        if skip:
            notes.append(f"{path}: its first {skip} columns are no samples, and are left out")
        return Recording(
            path,
            "table",
            all_rows(path, count, len(columns) - skip),
            len(columns) - skip,
            lambda rows, first, stop: read_stored(rows, first + 1 + skip, stop + 1 + skip),
            flat=count == 1,
            line_of=lambda row, _: line_of_row(row),
            warnings=tuple(notes),
        )
    if not options.layout and not options.sample_rate:
        guess.check_no_arrival_times(path, read_stored, count, len(columns))

    first = headings.columns[0]
    if not options.layout and len(columns) == 1 and axis.is_even():
        cells = dialect.cells(head[min(start + 1, len(head) - 1)][1])
        if first.is_time or any(re.search(r"\d", cell) for cell in cells[columns[0] + 1 :]):
            raise guess.no_samples(
                path, "only its times are plain numbers", "check the other columns"
            )
    has_axis = len(columns) > 1 and (
        first.is_time or (axis.is_even() and (first.is_index or not first.name))
    )
    length, period = count, headings.period
    if has_axis:
        length = axis.segment_length(path, notes)
        if not options.sample_rate:
            axis.check_even(path)
        period = _period(axis, first, headings) or period
    if headings.record_length and headings.record_length > length:
        notes.append(
            f"{path} states {headings.record_length} samples but holds {length}; it may be cut off"
        )
    channels, segments = headings.columns[has_axis:], count // length
    scales = [column.volts or VOLTS.get(headings.value_unit or "") for column in channels]
    return Recording(
        path,
        "table",
        all_rows(path, len(channels) * segments, length),
        length,
        _column_reader(
            read_stored, width, 1 + has_axis, [scale or 1 for scale in scales], segments, length
        ),
        _channel_names(channels),
        np.repeat(np.arange(len(channels)), segments),
        period,
        "V" if any(scales) else None,
        flat=len(channels) * segments == 1,
        flat_channels=True,
        line_of=lambda row, sample: line_of_row(row % segments * length + sample),
        warnings=tuple(notes),
    )


def _axis_column(columns: Sequence[Column]) -> int:
    timed = (k for k, column in enumerate(columns) if column.is_time or column.unit == "sequence")
    return next(timed, 0)


def _head(lines: Iterator[Line]) -> list[Line]:
    head = list(islice(lines, 4))
    longest = max((len(line) for _, line in head), default=0)
    while len(head) < _HEAD_LINES and longest * len(head) < _HEAD_CHARACTERS:
        if not (more := list(islice(lines, min(len(head), _HEAD_LINES - len(head))))):
            break
        head, longest = head + more, max(longest, len(more[-1][1]))
    return head


def _period(axis: TimeAxis, column: Column, headings: Headings) -> float | None:
    if not axis.step or column.unit == "sequence":
        return None
    if column.seconds:
        return float(f"{axis.step * column.seconds:.10g}")
    if axis.counts_samples:
        return None
    # Without a unit, only a step far below one is surely in seconds.
    plausible = 1.0 if (column.is_time and axis.step < 1e-3) or axis.step < 1e-6 else None
    has_other_unit = re.search(r"[(\[]", column.name or "")
    seconds = SECONDS.get(headings.time_unit or "", None if has_other_unit else plausible)
    step = axis.step * seconds if seconds else None
    # A stated period has more digits than the time column, if the two agree.
    stated = headings.period
    return (
        stated
        if stated and step and abs(stated / step - 1) < 1e-3
        else step and float(f"{step:.10g}")
    )


def _channel_names(channels: Sequence[Column]) -> tuple[str, ...]:
    names = tuple(column.name or str(index) for index, column in enumerate(channels))
    return names if len(set(names)) == len(names) else tuple(map(str, range(len(names))))


def _column_reader(
    read_stored: Read, width: int, first: int, scales: list[float], segments: int, length: int
) -> Read:
    read_columns, factors = transposing(read_stored, width), np.array(scales)[:, None]

    def read(rows: Rows, start: int, stop: int) -> Samples:
        channels, parts = np.divmod(rows, segments)
        samples = np.empty((len(rows), stop - start))
        order = np.argsort(parts, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
            top, own = int(parts[same[0]]) * length, channels[same]
            samples[same] = read_columns(first + own, top + start, top + stop) * factors[own]
        return samples

    return read
