"""Streams a bench's input files through pipes, so that a long run needs no room on disk."""

import fcntl
import os
import select
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_PIPE_BYTES = 1 << 20  # lets the simulator run on while the next piece is made


@dataclass(frozen=True)
class Feed:
    """``files`` are paths in the simulator's folder. Each of the ``pieces`` continues them all.

    The bench must be able to finish one piece of every file before it needs the next of any.
    """

    files: Sequence[str]
    pieces: Iterable[Mapping[str, bytes]]


class Pipes:
    """A pipe for each file of a feed, behind a link of that file's name."""

    def __init__(self, feed: Feed, folder: Path) -> None:
        self._pieces, self._links = iter(feed.pieces), [folder / name for name in feed.files]
        self._unwritten: dict[int, memoryview] = {}  # of the current piece
        self.bytes_written = 0
        self.reading_ends: list[int] = []
        self._writing_ends: dict[str, int] = {}
        for name, link in zip(feed.files, self._links, strict=True):
            reading, writing = os.pipe()
            self.reading_ends.append(reading)
            self._writing_ends[name] = writing
            os.set_blocking(writing, False)
            with suppress(AttributeError, OSError):  # only Linux has this, and may refuse
                fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
            link.parent.mkdir(exist_ok=True)
            link.unlink(missing_ok=True)
            link.symlink_to(f"/dev/fd/{reading}")

    def __enter__(self) -> "Pipes":
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_writing_ends()
        for end in self.reading_ends:
            os.close(end)
        for link in self._links:
            link.unlink(missing_ok=True)

    @property
    def is_open(self) -> bool:
        return bool(self._writing_ends)

    def write_for(self, seconds: float) -> None:
        """Write what the simulator takes in that time. Close the pipes behind the last piece."""
        deadline = time.monotonic() + seconds
        while self.is_open and (left := deadline - time.monotonic()) > 0:
            if not self._unwritten:
                self._take_next_piece()
                continue
            _, with_room, _ = select.select([], list(self._unwritten), [], left)
            for end in with_room:
                self._write(end)

    def _take_next_piece(self) -> None:
        piece = next(self._pieces, None)
        if piece is None:
            self._close_writing_ends()
        else:
            ends = self._writing_ends
            self._unwritten = {ends[name]: memoryview(data) for name, data in piece.items() if data}

    def _write(self, end: int) -> None:
        with suppress(BlockingIOError):
            written = os.write(end, self._unwritten[end])
            self.bytes_written += written
            self._unwritten[end] = self._unwritten[end][written:]
            if not self._unwritten[end]:
                del self._unwritten[end]

    def _close_writing_ends(self) -> None:
        while self._writing_ends:
            os.close(self._writing_ends.popitem()[1])
