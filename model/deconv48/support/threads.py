"""Overlaps reading, computing and writing, in threads: the kernel and files release the GIL."""

import io
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from deconv48.support.errors import InputError
from deconv48.support.process import cpu_count

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_MOST_USEFUL_THREADS = 16  # more would wait for the one that reads, and only take memory


def thread_count(threads: int | None) -> int:
    """Return ``threads``, or for None the CPUs that this process may use."""
    if threads is None:
        return min(cpu_count(), _MOST_USEFUL_THREADS)
    if not isinstance(threads, int | np.integer) or threads < 1:
        raise InputError(f"threads is {threads!r}; give a whole number from 1")
    return int(threads)


def map_in_threads(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int
) -> Iterator[Outcome]:
    """Yield ``work`` of each item, in order, while the threads work a few items ahead.

    The caller's thread makes the items and uses the outcomes.
    """
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, work, item))
            if len(pending) > threads + 2:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


class BackgroundFile(io.FileIO):
    """A new file that another thread writes. What is handed to ``write`` must not change."""

    def __init__(self, path: Path) -> None:
        self._pool = ThreadPoolExecutor(1)
        self._pending: deque[Future[None]] = deque()
        super().__init__(path, "wb")

    def write(self, data: "ReadableBuffer", /) -> int:
        self._wait(leaving=2)
        view = memoryview(data).cast("B")
        self._pending.append(self._pool.submit(self._write_all, view))
        return len(view)

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        self._wait()
        return super().seek(offset, whence)

    def tell(self) -> int:
        self._wait()
        return super().tell()

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._pool.shutdown(cancel_futures=True)
            super().close()

    def _write_all(self, view: memoryview) -> None:
        while view:
            view = view[super().write(view) :]

    def _wait(self, leaving: int = 0) -> None:
        while len(self._pending) > leaving:
            self._pending.popleft().result()
