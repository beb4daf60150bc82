"""Guesses which of a table's numbers are samples, and which way its records run."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import (
    NoWaveformsError,
    Read,
)
from deconv48.recordings.text.dialect import Dialect, Line
from deconv48.recordings.text.headings import Headings
from deconv48.recordings.text.names import describes_events, may_hold_samples
from deconv48.recordings.text.strays import (
    JUDGED_SAMPLES,
    MOST_LEADING,
    holds_arrival_times,
    leading_strays,
    time_runs_down,
)
from deconv48.recordings.text.time_axis import TimeAxis
from deconv48.support.errors import InputError, argument

_MOST_CHANNEL_COLUMNS = 64
_JUDGED_ROWS = 200
_BAD_VALUE = re.compile(r"|n/?a|null|none|#.*|(.*\W)?\d.*|\W+", re.IGNORECASE)


def first_data_line(
    dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]
) -> tuple[int, int]:
    """Return where the data start, and how many of their first lines have a bad cell."""
    start = _first_good_line(dialect, head, columns)
    above = (line for _, line in head[:start][::-1])
    broken = len(list(takewhile(lambda line: _is_broken(dialect, line, columns), above)))
    return start - broken, broken


def _first_good_line(dialect: Dialect, head: Sequence[Line], columns: tuple[int, ...]) -> int:
    for index, (_, line) in enumerate(head):
        if set(columns) <= set(dialect.numeric_columns(line)):
            # pandas numbers the columns that have no name.
            numbered = len(columns) > 2 and dialect.cells(line) == [
                str(k) for k in range(len(columns))
            ]
            if not numbered or index + 1 == len(head):
                return index
    return len(head)


def all_numbers(dialect: Dialect, line: str) -> bool:
    cells = dialect.cells(line)
    return bool(cells) and all(dialect.number(cell) is not None for cell in cells)


def _is_broken(dialect: Dialect, line: str, columns: tuple[int, ...]) -> bool:
    """Whether a line above the data is less like a heading than like data with a bad cell."""
    cells = dialect.cells(line)
    if len(cells) != columns[-1] + 1:
        return False
    own = [cells[k] for k in columns]
    is_number = [dialect.number(cell) is not None for cell in own]
    if own[1:] == [str(k) for k in range(len(own))][: len(own) - 1] != [] or all(is_number):
        return False  # pandas numbers the columns that have no name
    return is_number[0] or (all(is_number[1:]) and bool(_BAD_VALUE.fullmatch(own[0])))


def stray_lines(dialect: Dialect, lines: Sequence[Line], columns: tuple[int, ...]) -> int:
    """Return how many of the first lines have the data's form, but are no samples."""
    if len(columns) > _MOST_CHANNEL_COLUMNS:
        return 0
    numbered = (
        (index, [dialect.number(cells[k]) for k in columns])
        for index, (_, line) in enumerate(lines)
        if len(cells := dialect.cells(line)) > columns[-1]
    )
    rows = list(islice(numbered, MOST_LEADING + JUDGED_SAMPLES))
    series = np.array([values for _, values in rows], float, ndmin=2).T
    if len(series) > 1:  # a row that has its place in time is a sample, however odd
        (axis := TimeAxis()).extend(series[0], np.arange(1.0, 1 + len(rows)))
        if axis.is_even() and axis.is_unbroken:
            return 0
    strays = leading_strays(series)
    return rows[strays - 1][0] + 1 if strays else 0


def named_event_columns(headings: Headings) -> int:
    """Return how many columns ahead of each row's samples say something about its event."""
    names = [column.name or "" for column in headings.columns[:MOST_LEADING]]
    return max((k + 1 for k, name in enumerate(names) if not may_hold_samples(name)), default=0)


def stray_columns(read_stored: Read, rows: int, columns: int) -> int:
    width = min(columns, MOST_LEADING + JUDGED_SAMPLES)
    return leading_strays(read_stored(np.arange(min(rows, _JUDGED_ROWS)), 1, 1 + width))


def no_samples(
    path: Path, sign: str, cure: str = "record it with waveforms on"
) -> NoWaveformsError:
    return NoWaveformsError(
        path,
        f"{sign}; {cure}, or if these are samples pass {argument('layout', 'columns')}",
    )


def layout(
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


def check_no_arrival_times(path: Path, read_stored: Read, rows: int, columns: int) -> None:
    if 1 < columns <= _MOST_CHANNEL_COLUMNS:
        top = read_stored(np.arange(min(rows, _JUDGED_ROWS)), 1, 1 + columns)
        if any(map(holds_arrival_times, top.T)):
            raise no_samples(path, "a column rises in random steps, as the times of events do")
