"""Pulse heights as CSV."""

import csv
import io
import re
from pathlib import Path

import numpy as np

from deconv48.pulses._trigger import csv_rows
from deconv48.pulses.heights import COLUMNS, PulseTable
from deconv48.support.outputs import csv_text

_HEADER = [name for name in COLUMNS if name != "energy_keV"]


def is_earlier_list(path: Path) -> bool:
    """Whether the file has just our columns, and only numbers where we write numbers."""
    header = ",".join(_HEADER).encode()
    with path.open("rb") as file:
        first = file.readline(200)
        energy = rb",[0-9.e+-]*+" if b"keV" in first else b""
        rows = re.compile(
            rb'(?:[0-9]++,(?:".*"|[^,\n]*+),-?[0-9]++,[0-9]++,[0-9.e+-]*+,[01],[01],[01],[01]%b\n)*+'
            % energy
        )
        pieces = iter(lambda: file.read(1 << 20) + file.readline(1 << 16), b"")
        return first in (header + b"\n", header + b",energy_keV\n") and all(
            map(rows.fullmatch, pieces)
        )


def header_line(table: PulseTable) -> bytes:
    return f"{','.join(table)}\n".encode()


def row_lines(table: PulseTable) -> bytes:
    if not len(table):
        return b""
    is_one = np.all(table.channel == table.channel[0])  # as is usual, and sorting text is slow
    names, indices = np.unique(table.channel[: 1 if is_one else None], return_inverse=True)
    indices = np.broadcast_to(indices, len(table))
    cells = [_cell(name) for name in names.tolist()]
    columns = [indices if name == "channel" else table[name] for name in table]
    return csv_rows(
        np.column_stack(columns).astype(np.float64, order="C", copy=False),
        _HEADER.index("channel"),
        b"".join(cells),
        np.cumsum([0, *map(len, cells)]),
    )


def _cell(text: str) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow([csv_text(text), ""])
    return line.getvalue().removesuffix(",\r\n").encode()
