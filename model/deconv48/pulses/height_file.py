"""Pulse heights as CSV."""

import csv
import math
import re
from dataclasses import fields
from pathlib import Path
from typing import IO

from deconv48.outputs import csv_text
from deconv48.pulses.heights import PulseTable

_HEADER = [column.name for column in fields(PulseTable) if column.name != "energy_keV"]


def is_earlier_list(path: Path) -> bool:
    """Whether the file has just our columns, and only numbers where we write numbers."""
    header = ",".join(_HEADER).encode()
    with path.open("rb") as file:
        first = file.readline(200)
        row = re.compile(
            rb"\d+,.*,\d+,\d+,[\d.e+-]*(,[01]){4}" + rb",[\d.e+-]*" * (b"keV" in first) + b"\n"
        )
        return first in (header + b"\n", header + b",energy_keV\n") and all(
            map(row.fullmatch, file)
        )


def write_rows(file: IO[str], table: PulseTable) -> None:
    """Add the table's rows, and ahead of the first the names of the columns."""
    writer = csv.writer(file, lineterminator="\n")
    if file.tell() == 0:
        writer.writerow(table.keys())
    writer.writerows(zip(*(map(_cell, table[name].tolist()) for name in table), strict=True))


def _cell(value: str | float) -> str | int:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.10g}"
    return csv_text(value) if isinstance(value, str) else int(value)
