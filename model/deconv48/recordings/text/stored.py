"""A table's numbers in a temporary file, since they may not fit in memory."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import Rows, Samples, all_rows
from deconv48.recordings.storage import reader_at, spool
from deconv48.recordings.text.headings import Column
from deconv48.recordings.text.lines import Floats
from deconv48.recordings.text.over_range import OverRangeMarks
from deconv48.recordings.text.time_axis import TimeAxis


class StoredTable:
    """Any column of times comes first, and ``axis`` describes the first column.

    Each row of a chunk, and of the file, is a line's number and then its values.
    """

    def __init__(
        self, path: Path, columns: Sequence[Column], chunks: Iterator[Floats], files: ExitStack
    ) -> None:
        times = (
            k for k, column in enumerate(columns) if column.is_time or column.unit == "sequence"
        )
        first = next(times, 0)
        order = [first, *(k for k in range(len(columns)) if k != first)]
        self.path, self.columns = path, [columns[k] for k in order]
        self.axis, self.row_count, self.marks = TimeAxis(), 0, OverRangeMarks(1 + len(columns))
        file = spool(files)
        for parsed in chunks:
            chunk = parsed[:, [0, *(k + 1 for k in order)]]
            self.marks.note(chunk)
            file.write(chunk.tobytes())
            self.axis.extend(chunk[:, 1], chunk[:, 0])
            self.row_count += len(chunk)
        all_rows(path, self.row_count, len(columns))
        self.width = 1 + len(columns)
        row_bytes = 8 * self.width
        read = reader_at(file, np.dtype(float), lambda rows: rows * row_bytes, str(path))
        self.read_stored, self.warnings = self.marks.as_clipping(read), self.marks.warnings(path)

    def values(self, rows: Rows, start: int, stop: int) -> Samples:
        """Return these rows of the columns from ``start`` to ``stop``."""
        return self.read_stored(rows, 1 + start, 1 + stop)

    def line_of(self, row: int) -> int:
        return int(self.read_stored(np.array([row]), 0, 1)[0, 0])
