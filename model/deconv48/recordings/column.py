"""Text with one sample on each line."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.errors import InputError
from deconv48.recordings.binary import reader_of
from deconv48.recordings.recording import ReadOptions, Recording, all_rows
from deconv48.textfile import read_text

_LARGEST_FILE = 1 << 28


def open_column(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    values, lines = [], []
    for number, line in enumerate(read_text(path, _LARGEST_FILE).split("\n"), start=1):
        if text := line.partition("#")[0].strip():
            try:
                values.append(float(text))
            except ValueError:
                raise InputError(
                    f"{path}, line {number}: {text[:40]!r} is not a number; give one on each line"
                ) from None
            lines.append(number)
    rows, read = all_rows(path, 1, len(values)), reader_of(np.array([values]))
    return Recording(
        path, "text", rows, len(values), read, flat=True, line_of=lambda _, n: lines[n]
    )
