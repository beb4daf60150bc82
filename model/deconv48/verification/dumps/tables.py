"""Finds a dump's column of words in a text file: a plain list, a table or a Vivado ILA export."""

import re
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from deconv48.recordings.formats.ila import BASES, radixes_in
from deconv48.recordings.text.cells import (
    WHITESPACE,
    bare_name,
    find_column,
    likely_separator,
    split_cells,
)
from deconv48.support.errors import InputError, argument
from deconv48.support.textfile import read_lines

WORD = re.compile(r"[+-]?(0x|\d*'s?[hbd])?[0-9a-fxzuw_-]+(\.0*)?", re.IGNORECASE)
_TIME = re.compile(r"[\d.eE+-]+\s*[fpnum]?s?|[fpnum]s")
_COMMENT = re.compile(r"(//|#(?!N/A|[A-Z/0]+[!?])|^\s*--\s).*")  # #REF! is a spreadsheet's cell
_HIGH = ("1", "'1'", "1'b1", "1'h1", "true")
_NAMES_IN_HEX_DIGITS = ("adc", "dac", "acc", "ce", "dec")


class Column(NamedTuple):
    words: list[str]
    lines: list[int]
    radix: int | None  # if the file states it
    name: str | None  # if there was a choice


def read_column(
    path: Path, usual: Sequence[str], signal: str | None, valid: str | None, radix: int | None
) -> Column:
    """Read the column ``signal``, or else the only one, or the one that has a ``usual`` name."""
    lines = [(n, text) for n, line in read_lines(path) if (text := _COMMENT.sub("", line)).strip()]
    separator = likely_separator([line for _, line in lines[-50:]])
    rows = [(n, line, cells) for n, line in lines if (cells := split_cells(line, separator))]
    table = [cells for *_, cells in rows]
    wanted = [bare_name(signal)] if signal and not signal.isdigit() else usual
    start = _first_data_row(table, wanted, radix)
    if start == len(rows):
        if len(text_lines := [n for n, line in islice(read_lines(path), 100) if line.strip()]) > 5:
            raise InputError(
                f"{path}, line {text_lines[-1]}: no column of words was found; write one word a "
                "line, or a table, with no labels or leading #"
            )
        return Column([], [], 10, None)

    def widths(line: str, cells: list[str]) -> range:
        """Cells at the end of a line may be empty."""
        most = len(cells) if separator == WHITESPACE else line.count(separator) + 1
        return range(len(cells), max(most, len(cells)) + 1)

    possible = widths(*rows[start][1:])
    header = [cells for cells in table[:start] if len(cells) in possible]
    radixes = radixes_in(header[-1] if header else [])
    if radixes:
        header.pop()
    names = header[-1] if header else [str(column) for column in range(possible[0])]
    column = _choose_column(path, names, usual, signal)
    gate = find_column(names, valid, str(path), argument("valid")) if valid else None
    words, numbers, width = [], [], len(names)
    for number, line, cells in rows[start:]:
        if len(cells) != width:
            if width not in widths(line, cells):
                raise InputError(
                    f"{path}, line {number}: {len(cells)} columns where line {rows[start][0]} has "
                    f"{width}; remove what is not data"
                )
            cells += [""] * (width - len(cells))
        if gate is None or cells[gate].lower().lstrip("0").removesuffix(".0") in _HIGH:
            words.append(cells[column] or "x")
            numbers.append(number)
    stated = BASES.get(radixes[column]) if radixes and column < len(radixes) else None
    return Column(words, numbers, stated, names[column] if width > 1 else None)


def _first_data_row(rows: list[list[str]], wanted: Sequence[str], radix: int | None) -> int:
    """Below a header that names the column, the other columns may hold any text."""
    width = range(0)
    for index, cells in enumerate(rows):
        named = [place for place, cell in enumerate(cells) if bare_name(cell) in wanted]
        if named and len(cells) > 1:
            width = range(named[0] + 1, len(cells) + 1)
        elif not named:
            under_header = len(cells) in width and not radixes_in(cells)
            if under_header or _is_data(cells, rows[index + 1 : index + 50], radix):
                return index
    return len(rows)


def _is_data(cells: list[str], below: Sequence[list[str]], radix: int | None) -> bool:
    def is_word(place: int, cell: str) -> bool:
        """Letters alone are a word, and no heading, where the column is in hex."""
        if not WORD.fullmatch(cell):
            return False
        if re.search(r"\d", cell) or len(set(cell.lower())) == 1:
            return True
        column = [row[place] for row in below if place < len(row) and WORD.fullmatch(row[place])]
        lengths = set(map(len, column))
        if cell.lower() in _NAMES_IN_HEX_DIGITS:
            return lengths == {len(cell)}
        in_hex = radix == 16 or any(re.search("[a-fA-F]", word) for word in column)
        return in_hex or cell.isupper() or lengths == {len(cell)}

    words = [is_word(place, cell) for place, cell in enumerate(cells)]
    others = [cell for cell, word in zip(cells, words, strict=True) if cell and not word]
    return any(words) and all(_TIME.fullmatch(cell) for cell in others)


def _choose_column(path: Path, names: list[str], usual: Sequence[str], signal: str | None) -> int:
    if signal is not None:
        return find_column(names, signal, str(path), argument("signal"))
    likely = [k for k, name in enumerate(names) if bare_name(name) in usual]
    if len(names) == 1 or len(likely) == 1:
        return likely[0] if likely else 0
    return find_column(names, usual[0], str(path), argument("signal"))
