"""Vivado's ILA export: a row of names, a row of radixes, and a row for each clock."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import ReadOptions, Recording, Rows, all_rows, cut_off
from deconv48.recordings.text.cells import find_column, likely_separator, split_cells
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.textfile import read_lines

BASES = {"hex": 16, "signed": 10, "unsigned": 10, "decimal": 10, "binary": 2, "octal": 8}
_COUNTERS = ("sample in buffer", "sample in window", "trigger")
_MOST_ROWS = 1 << 21  # sixteen times the deepest ILA

_Row = tuple[int, list[str]]  # its line's number, and its cells


def matches(lines: Sequence[str]) -> bool:
    return any(map(_is_header, lines))


def _is_header(line: str) -> bool:
    return any(counter in line[:4096].lower() for counter in _COUNTERS[:2])


def radixes_in(cells: list[str]) -> list[str] | None:
    if not any(cell.lower().startswith("radix") for cell in cells):
        return None
    return [cell.lower().removeprefix("radix").strip(" -") for cell in cells]


def _read_rows(path: Path, separator: str | None) -> tuple[list[str], list[_Row]]:
    """Return the names of the columns, and the rows below them."""
    lines = read_lines(path)
    header = next((line for _, line in lines if _is_header(line)), "")
    separator = separator or likely_separator([header])
    rows = []
    for number, line in lines:
        if cells := split_cells(line, separator):
            rows.append((number, cells))
        if len(rows) > _MOST_ROWS:
            raise InputError(f"{path} has over {_MOST_ROWS} rows, the limit for an ILA export")
    return split_cells(header, separator), rows


def _radixes(path: Path, columns: int, in_file: list[str] | None, given: str | None) -> list[str]:
    if given:
        if given not in BASES:
            raise InputError(f"{argument('radix', given)} is not known; {suggest(given, BASES)}")
        return [given] * columns
    if in_file is None or len(in_file) != columns:
        raise InputError(
            f"{path} does not state each column's radix; "
            f"pass {argument('radix', 'hex')} or {argument('radix', 'decimal')}"
        )
    return in_file


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    names, rows = _read_rows(path, options.separator)
    stated = radixes_in(rows[0][1]) if rows else None
    if stated:
        del rows[0]
    warnings: tuple[str, ...] = ()
    if rows and len(rows[-1][1]) < len(names):
        del rows[-1]
        warnings = cut_off(path, len(rows))
    all_rows(path, len(names), len(rows))
    radixes = _radixes(path, len(names), stated, options.radix)

    def column(index: int) -> list[int]:
        return _numbers(path, rows, names, index, radixes[index], options.signed)

    chosen = [
        k for k, name in enumerate(names) if name.lower() not in _COUNTERS and radixes[k] in BASES
    ]
    if options.channel is not None:
        chosen = [find_column(names, options.channel, str(path), argument("channel"))]
    keep = np.ones(len(rows), bool)
    for key, name in (("valid", options.valid), ("strobe", options.strobe)):
        if name is not None:
            high = np.array(column(find_column(names, name, str(path), argument(key)))) != 0
            keep &= high if key == "valid" else np.diff(high, prepend=False) & high
    values = np.array([column(index) for index in chosen], float).reshape(-1, len(rows))
    numbers = np.array([number for number, _ in rows])
    counter = next((k for k, name in enumerate(names) if name.lower() == _COUNTERS[1]), None)
    starts = np.flatnonzero(np.diff([0] if counter is None else column(counter)) < 0) + 1
    windows = [at[keep[at]] for at in np.split(np.arange(len(rows)), starts)]
    kept, notes = _of_one_length(path, windows)
    values = values[:, kept].reshape(len(chosen) * len(kept), kept.shape[1])
    return Recording(
        path,
        "ila",
        all_rows(path, *values.shape),
        values.shape[1],
        lambda records, start, stop: values[records, start:stop],
        tuple(names[index] for index in chosen),
        np.repeat(np.arange(len(chosen)), len(kept)),
        unit="code",
        flat=len(values) == 1,
        flat_channels=True,
        line_of=lambda row, sample: int(numbers[kept[row % len(kept), sample]]),
        warnings=warnings + notes,
    )


def _of_one_length(path: Path, windows: list[Rows]) -> tuple[Rows, tuple[str, ...]]:
    """Each trigger's window is a record. A strobe leaves them of unequal lengths."""
    notes: tuple[str, ...] = ()
    if len(windows) > 1 and len(windows[-1]) < min(map(len, windows[:-1])) - 1:
        windows = windows[:-1]
        notes += cut_off(path, len(windows))
    if (length := min(map(len, windows))) < max(map(len, windows)):
        notes += (f"{path}: its windows differ in length, and are cut to {length} samples",)
    return np.array([window[:length] for window in windows]), notes


def _numbers(
    path: Path,
    rows: list[_Row],
    names: list[str],
    index: int,
    radix: str,
    signed: bool,
) -> list[int]:
    """Read a column. Bit patterns are two's complement if the ADC is ``signed``."""
    if radix not in BASES:
        raise InputError(f"{path}: {names[index]} has the radix {radix!r}; {suggest(radix, BASES)}")
    span = re.search(r"\[(\d{1,3}):(\d{1,3})\]$", names[index])
    bits = abs(int(span[1]) - int(span[2])) + 1 if span else 0
    wraps = signed and bits > 1 and BASES[radix] != 10
    values = []
    for number, cells in rows:
        try:
            value = int(cells[index], BASES[radix]) if len(cells) == len(names) else None
        except ValueError:
            value = None
        if value is None or (bits and abs(value) >> bits):
            raise InputError(
                f"{path}, line {number}: {names[index]} has no {radix} word; mend the line"
            )
        values.append(value - (1 << bits) if wraps and value >> bits - 1 == 1 else value)
    return values
