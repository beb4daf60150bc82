"""One tolerant reader for the text tables of oscilloscopes, spreadsheets and scripts."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from deconv48.errors import InputError, argument
from deconv48.recordings.binary import reader_at, spool, transposing
from deconv48.recordings.dialect import Dialect, Line, detect
from deconv48.recordings.headings import SECONDS, VOLTS, Column, Headings, read_headings
from deconv48.recordings.names import describes_events, is_event_list, may_hold_samples
from deconv48.recordings.recording import (
    NoWaveformsError,
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
)
from deconv48.recordings.strays import (
    JUDGED_SAMPLES,
    MOST_LEADING,
    holds_arrival_times,
    leading_strays,
    time_runs_down,
)
from deconv48.recordings.table_lines import Parser
from deconv48.recordings.time_axis import TimeAxis
from deconv48.textfile import read_lines

_HEAD_LINES, _HEAD_CHARACTERS = 3000, 1 << 20
_METADATA_LINES = 40
_MOST_CHANNEL_COLUMNS = 64
_JUDGED_ROWS = 200


def open_table(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    lines = read_lines(path)
    head = _head(lines)
    dialect, columns = detect(path, head, options)
    start = _first_data_line(dialect, head, columns)
    above = [line for _, line in head[:start] if line.strip()]
    beside = [line for _, line in head[start : start + _METADATA_LINES]]
    headings = read_headings(dialect, above, beside, columns)
    names = [column.name for column in headings.columns if column.name]
    if not options.layout and is_event_list(names):
        raise _event_list(path, f"its columns are {', '.join(map(repr, names[:6]))}")
    parser = Parser(path, dialect, columns, above)
    left_out = [] if names else [line for line in head[:start] if _all_numbers(dialect, line[1])]
    if not options.layout and len(columns) <= _MOST_CHANNEL_COLUMNS:
        strays = _stray_lines(dialect, head[start:], columns)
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
    if (options.layout or _layout(path, read_stored, count, headings, axis, notes)) == "rows":
        skip = 0 if options.layout and not names else _event_columns(read_stored, count, headings)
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
    if not options.layout and not options.sample_rate and 1 < len(columns) <= _MOST_CHANNEL_COLUMNS:
        top = read_stored(np.arange(min(count, _JUDGED_ROWS)), 1, width)
        if any(map(holds_arrival_times, top.T)):
            raise _event_list(path, "a column rises in random steps, as the times of events do")

    first = headings.columns[0]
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
    head, characters = [], 0
    for number, line in lines:
        head.append((number, line))
        characters += len(line)
        if len(head) == _HEAD_LINES or (characters > _HEAD_CHARACTERS and len(head) > 3):
            break
    return head


def _first_data_line(dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]) -> int:
    for index, (_, line) in enumerate(head):
        if set(columns) <= set(dialect.numeric_columns(line)):
            # pandas numbers the columns that have no name.
            numbered = len(columns) > 2 and dialect.cells(line) == [
                str(k) for k in range(len(columns))
            ]
            if not numbered or index + 1 == len(head):
                return index
    return len(head)


def _all_numbers(dialect: Dialect, line: str) -> bool:
    cells = dialect.cells(line)
    return bool(cells) and all(dialect.number(cell) is not None for cell in cells)


def _stray_lines(dialect: Dialect, lines: Sequence[Line], columns: tuple[int, ...]) -> int:
    """Return how many of the first lines have the data's form, but are no samples."""
    rows = [
        (index, [dialect.number(cells[k]) for k in columns])
        for index, (_, line) in enumerate(lines[: 2 * (MOST_LEADING + JUDGED_SAMPLES)])
        if len(cells := dialect.cells(line)) > columns[-1]
    ][: MOST_LEADING + JUDGED_SAMPLES]
    series = np.array([values for _, values in rows], float, ndmin=2).T
    if len(series) > 1:  # a row that has its place in time is a sample, however odd
        (axis := TimeAxis()).extend(series[0], np.arange(1.0, 1 + len(rows)))
        if axis.is_even() and axis.is_unbroken:
            return 0
    strays = leading_strays(series)
    return rows[strays - 1][0] + 1 if strays else 0


def _event_columns(read_stored: Read, rows: int, headings: Headings) -> int:
    """Return how many columns ahead of each row's samples say something about its event."""
    names = [column.name or "" for column in headings.columns[:MOST_LEADING]]
    named = [k + 1 for k, name in enumerate(names) if not may_hold_samples(name)]
    width = min(len(headings.columns), MOST_LEADING + JUDGED_SAMPLES)
    top = read_stored(np.arange(min(rows, _JUDGED_ROWS)), 1, 1 + width)
    return max(named, default=0) or leading_strays(top)


def _event_list(path: Path, sign: str) -> NoWaveformsError:
    return NoWaveformsError(
        path,
        f"{sign}; record it with waveforms on, "
        f"or if these are samples pass {argument('layout', 'columns')}",
    )


def _layout(
    path: Path, read_stored: Read, rows: int, headings: Headings, axis: TimeAxis, notes: list[str]
) -> str:
    """Tell whether records run down the columns or along the rows."""
    columns, first = len(headings.columns), headings.columns[0]
    named, is_wide = any(c.name for c in headings.columns), columns > _MOST_CHANNEL_COLUMNS
    if columns > 1 and rows == 1 and not named:
        return "rows"
    if is_wide and describes_events(first.name or ""):
        return "rows"
    has_axis = axis.is_even() and rows > 2
    if not is_wide and (columns == 1 or has_axis or named or rows > columns):
        return "columns"
    if has_axis and (first.is_time or not axis.counts_samples):
        return "columns"
    if is_wide and rows <= _MOST_CHANNEL_COLUMNS and not has_axis:
        return "rows"
    if is_wide:
        # By their numbers alone, many short records look just like a few long ones.
        upper = np.unique(np.linspace(0, rows - 2, _JUDGED_ROWS, dtype=int))
        span = (1 + has_axis, 1 + min(columns, 4096))
        down = time_runs_down(read_stored(upper, *span), read_stored(upper + 1, *span))
        if down is None and (has_axis or named or columns > rows):
            down = has_axis or rows >= columns
        if down is not None:
            chosen, other = ("columns", "rows") if down else ("rows", "columns")
            notes.append(
                f"{path}: its {columns - has_axis if down else rows} {chosen} are taken as "
                f"records; else pass {argument('layout', other)}"
            )
            return chosen
    raise InputError(
        f"{path}: records may be its {rows} rows or its {columns} "
        f"columns; pass {argument('layout', 'rows')} or {argument('layout', 'columns')}"
    )


def _period(axis: TimeAxis, column: Column, headings: Headings) -> float | None:
    if not axis.step or column.unit == "sequence":
        return None
    if column.seconds:
        return float(f"{axis.step * column.seconds:.10g}")
    if axis.counts_samples:
        return None
    # Without a unit, only a step far below one is surely in seconds.
    plausible = 1.0 if (column.is_time and axis.step < 1e-3) or axis.step < 1e-6 else None
    seconds = SECONDS.get(headings.time_unit or "", plausible)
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
