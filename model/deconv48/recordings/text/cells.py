"""Splits lines of text into cells, and finds a column by what a user calls it."""

import csv
import re
from collections.abc import Sequence

from deconv48.support.errors import InputError

WHITESPACE = " "


def split_cells(line: str, separator: str) -> list[str]:
    """Return a line's cells without quotes, padding or trailing empty ones."""
    if '"' in line:
        plain = " ".join(line.split()) if separator == WHITESPACE else line
        try:
            cells = next(csv.reader([plain], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    else:
        cells = line.split() if separator == WHITESPACE else line.split(separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def likely_separator(lines: Sequence[str]) -> str:
    """Return the separator that most of the lines hold. The least ambiguous is tried first."""
    unquoted = [re.sub(r'"[^"]*"', "x", line).strip(" ") for line in lines]
    for separator in ";\t|,":
        if 2 * sum(separator in line for line in unquoted) > len(unquoted):
            return separator
    return WHITESPACE


def bare_name(name: str) -> str:
    """Strip a signal's hierarchy and bit range: ``top/dut/trapezoid[25:0]`` is ``trapezoid``."""
    return re.split(r"[/.]", re.sub(r"\s*\[[\d:]+\]$", "", name))[-1].casefold()


def find_column(names: Sequence[str], wanted: str, label: str, flag: str) -> int:
    """Return the column with this name, bare name or, failing those, number from 0."""
    key = wanted.casefold()
    for spelling in (str.casefold, lambda n: re.sub(r"\[[\d:]+\]$", "", n).casefold(), bare_name):
        matches = [index for index, name in enumerate(names) if spelling(name) == key]
        if len(matches) == 1:
            return matches[0]
    if wanted.isdecimal() and int(wanted) < len(names):
        return int(wanted)
    raise InputError(
        f"{label} has no single column {wanted!r}; pass {flag} with a number from 0 or one of "
        + ", ".join(names[:40])
    )
