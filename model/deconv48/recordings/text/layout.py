"""Guesses which way a table's records run, and which of its columns are samples."""

from pathlib import Path

import numpy as np

from deconv48.recordings.recording import NoWaveformsError, Samples
from deconv48.recordings.text.names import describes_events, may_hold_samples
from deconv48.recordings.text.stored import StoredTable
from deconv48.recordings.text.strays import (
    JUDGED_SAMPLES,
    MOST_LEADING,
    holds_arrival_times,
    leading_strays,
    time_runs_down,
)
from deconv48.support.errors import InputError, argument

MOST_CHANNEL_COLUMNS = 64
_JUDGED_ROWS = 200


def guess_layout(table: StoredTable, warnings: list[str]) -> str:
    """Tell whether records run down the columns or along the rows."""
    rows, columns, first = table.row_count, len(table.columns), table.columns[0]
    named = any(column.name for column in table.columns)
    has_axis = table.axis.is_even() and rows > 2
    if columns > 1 and rows == 1 and not named:
        return "rows"
    if columns <= MOST_CHANNEL_COLUMNS:
        if columns == 1 or has_axis or named or rows > columns:
            return "columns"
        raise _ambiguous(table)
    if describes_events(first.name or ""):
        return "rows"
    if has_axis and (first.is_time or not table.axis.counts_samples):
        return "columns"
    if rows <= MOST_CHANNEL_COLUMNS and not has_axis:
        return "rows"
    return _layout_by_smoothness(table, has_axis, named, warnings)


def _layout_by_smoothness(
    table: StoredTable, has_axis: bool, named: bool, warnings: list[str]
) -> str:
    """By their numbers alone, many short records look just like a few long ones."""
    rows, columns = table.row_count, len(table.columns)
    first = 1 if has_axis else 0
    upper = np.unique(np.linspace(0, rows - 2, _JUDGED_ROWS, dtype=int))
    span = (first, min(columns, 4096))
    down = time_runs_down(table.values(upper, *span), table.values(upper + 1, *span))
    if down is None:
        if not (has_axis or named or columns > rows):
            raise _ambiguous(table)
        down = has_axis or rows >= columns
    chosen, other = ("columns", "rows") if down else ("rows", "columns")
    warnings.append(
        f"{table.path}: its {columns - first if down else rows} {chosen} are taken as "
        f"records; else pass {argument('layout', other)}"
    )
    return chosen


def _ambiguous(table: StoredTable) -> InputError:
    return InputError(
        f"{table.path}: records may be its {table.row_count} rows or its {len(table.columns)} "
        f"columns; pass {argument('layout', 'rows')} or {argument('layout', 'columns')}"
    )


def named_event_columns(table: StoredTable) -> int:
    """Return how many columns ahead of each row's samples are named as facts about its event."""
    names = [column.name or "" for column in table.columns[:MOST_LEADING]]
    return max((k + 1 for k, name in enumerate(names) if not may_hold_samples(name)), default=0)


def stray_columns(table: StoredTable) -> int:
    """Return how many columns ahead of each row's samples do not behave like samples."""
    return leading_strays(_top_left(table, MOST_LEADING + JUDGED_SAMPLES))


def check_no_arrival_times(table: StoredTable) -> None:
    if 1 < len(table.columns) <= MOST_CHANNEL_COLUMNS and any(
        map(holds_arrival_times, _top_left(table, MOST_CHANNEL_COLUMNS).T)
    ):
        raise no_samples(table.path, "a column rises in random steps, as the times of events do")


def _top_left(table: StoredTable, columns: int) -> Samples:
    rows = np.arange(min(table.row_count, _JUDGED_ROWS))
    return table.values(rows, 0, min(len(table.columns), columns))


def no_samples(
    path: Path, sign: str, cure: str = "record it with waveforms on"
) -> NoWaveformsError:
    return NoWaveformsError(
        path,
        f"{sign}; {cure}, or if these are samples pass {argument('layout', 'columns')}",
    )
