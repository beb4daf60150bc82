"""The text tables of oscilloscopes, spreadsheets and scripts. The parts are in ``text/``."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import (
    Read,
    ReadOptions,
    Recording,
    Rows,
    Samples,
    all_rows,
    same_period,
)
from deconv48.recordings.storage import transposing
from deconv48.recordings.text.headings import SECONDS, VOLTS, Column, Headings
from deconv48.recordings.text.layout import (
    check_no_arrival_times,
    guess_layout,
    named_event_columns,
    no_samples,
    stray_columns,
)
from deconv48.recordings.text.lines import Parser
from deconv48.recordings.text.preamble import Preamble, read_preamble
from deconv48.recordings.text.stored import StoredTable
from deconv48.recordings.text.time_axis import TimeAxis
from deconv48.support.textfile import read_lines


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """A stated ``layout`` vouches that the numbers are samples, so it turns the guesses off."""
    lines = read_lines(path)
    preamble = read_preamble(path, lines, options)
    parser = Parser(path, preamble.dialect, preamble.columns, preamble.above)
    chunks = parser.chunks(chain(preamble.first_lines, lines))
    table = StoredTable(path, preamble.headings.columns, chunks, files)
    warnings = preamble.warnings + parser.warnings + table.warnings
    if (options.layout or guess_layout(table, warnings)) == "rows":
        return _records_in_rows(table, options, warnings)
    if not options.layout:
        if not options.sample_rate:
            check_no_arrival_times(table)
        _check_not_only_times(table, preamble)
        _check_no_falling_index(table)
    return _records_in_columns(table, preamble.headings, options, warnings)


def _records_in_rows(table: StoredTable, options: ReadOptions, warnings: list[str]) -> Recording:
    skip = named_event_columns(table)
    if not skip and not options.layout:
        skip = stray_columns(table)
    if skip:
        warnings.append(f"{table.path}: its first {skip} columns are no samples, and are left out")
    length = len(table.columns) - skip
    table.marks.join_columns(table.width - length)
    return Recording(
        table.path,
        "table",
        all_rows(table.path, table.row_count, length),
        length,
        lambda rows, start, stop: table.values(rows, skip + start, skip + stop),
        flat=table.row_count == 1,
        line_of=lambda row, _: table.line_of(row),
        rails={"": table.marks.rails(-1)},
        warnings=tuple(warnings),
    )


def _records_in_columns(
    table: StoredTable, headings: Headings, options: ReadOptions, warnings: list[str]
) -> Recording:
    """Each column is a channel. Where the time starts anew, so does a record."""
    path, channels, length, period = table.path, table.columns, table.row_count, headings.period
    if _has_time_axis(table):
        times, *channels = table.columns
        table.axis.check_forwards(path)
        if not options.sample_rate:
            table.axis.check_even(path)
        length = table.axis.segment_length(path, warnings)
        period = _period(table.axis, times, headings) or period
    if headings.record_length and headings.record_length > length:
        warnings.append(
            f"{path} states {headings.record_length} samples but holds {length}; it may be cut off"
        )
    segments = table.row_count // length
    scales = [column.volts or VOLTS.get(headings.value_unit or "") for column in channels]
    names, factors = _channel_names(channels), [scale or 1 for scale in scales]
    rails = map(table.marks.rails, range(table.width - len(names), table.width), factors)
    return Recording(
        path,
        "table",
        all_rows(path, len(channels) * segments, length),
        length,
        _column_reader(table, factors, segments, length),
        channel_names=names,
        channel_of_row=np.repeat(np.arange(len(channels)), segments),
        sample_period=period,
        unit="V" if any(scales) else None,
        flat=len(channels) * segments == 1,
        flat_channels=True,
        line_of=lambda row, sample: table.line_of(row % segments * length + sample),
        rails=dict(zip(names, rails, strict=True)),
        warnings=tuple(warnings),
    )


def _has_time_axis(table: StoredTable) -> bool:
    first, *others = table.columns
    is_index = table.axis.is_even() and (first.is_index or not first.name)
    return bool(others) and (first.is_time or is_index)


def _check_not_only_times(table: StoredTable, preamble: Preamble) -> None:
    """Refuse a lone, evenly rising column that is named as time or has other data beside it."""
    if len(table.columns) > 1 or not table.axis.is_even():
        return
    _, line = preamble.first_lines[:2][-1]
    beside = preamble.dialect.cells(line)[preamble.columns[0] + 1 :]
    if table.columns[0].is_time or any(re.search(r"\d", cell) for cell in beside):
        raise no_samples(table.path, "only its times are plain numbers", "check the other columns")


def _check_no_falling_index(table: StoredTable) -> None:
    """Refuse a first column that would be taken for the time if it rose as evenly as it falls."""
    first, *others = table.columns
    if others and (first.is_index or not first.name) and table.axis.always_falls:
        last = table.row_count - 1
        top, middle, bottom = table.values(np.array([0, last // 2, last]), 0, 1)[:, 0]
        step = (top - bottom) / last
        if abs(top - last // 2 * step - middle) < step / 2:
            table.axis.check_forwards(table.path)


def _period(axis: TimeAxis, column: Column, headings: Headings) -> float | None:
    if not axis.step or not axis.has_one_step or column.unit == "sequence":
        return None
    if column.seconds:
        return float(f"{axis.step * column.seconds:.10g}")
    if axis.counts_samples:
        return None
    # Without a unit, only a step far below one is surely in seconds.
    plausible = 1.0 if (column.is_time and axis.step < 1e-3) or axis.step < 1e-6 else None
    has_other_unit = re.search(r"[(\[]", column.name or "")
    seconds = SECONDS.get(headings.time_unit or "", None if has_other_unit else plausible)
    if not seconds:
        return None
    step = axis.step * seconds
    # A stated period has more digits than the time column, if the two agree.
    if headings.period and same_period(headings.period, step):
        return headings.period
    return float(f"{step:.10g}")


def _channel_names(channels: Sequence[Column]) -> tuple[str, ...]:
    names = tuple(column.name or str(index) for index, column in enumerate(channels))
    return names if len(set(names)) == len(names) else tuple(map(str, range(len(names))))


def _column_reader(table: StoredTable, scales: list[float], segments: int, length: int) -> Read:
    """The channels are the last columns, and each has a scale."""
    first = table.width - len(scales)
    read_columns, factors = transposing(table.read_stored, table.width), np.array(scales)[:, None]

    def read(rows: Rows, start: int, stop: int) -> Samples:
        channels, parts = np.divmod(rows, segments)
        samples = np.empty((len(rows), stop - start))
        order = np.argsort(parts, kind="stable")
        for same in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
            top, own = int(parts[same[0]]) * length, channels[same]
            samples[same] = read_columns(first + own, top + start, top + stop) * factors[own]
        return samples

    return read
