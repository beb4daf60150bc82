"""Runs Python work in other processes, since it holds the GIL: beside ours, spread, or isolated."""

import mmap
import os
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any, TypeVar, cast

from deconv48.support.process import cpu_count
from deconv48.support.results import Progress, no_progress
from deconv48.support.worker import (
    Worker,
    WorkerDiedError,
    can_fork,
    is_child_process,
    running_workers,
)

T = TypeVar("T")
Item = TypeVar("Item")
Report = Callable[[float], object]  # takes the share that is done

_MOST_CACHED = 64
_SECONDS_BETWEEN_REPORTS = 0.5
_NICENESS = 5  # leaves a worker a third of the usual share of a CPU
_cache: dict[Hashable, Any] = {}


@contextmanager
def run_in_background(
    work: Callable[[Report], T],
    step: str = "",
    progress: Progress = no_progress,
    key: Hashable = None,
) -> Iterator[Callable[[], T]]:
    """Run ``work`` in a forked process. Yields a function that waits for the result.

    With one CPU, or if the process fails in any way, that function does the work itself and
    raises what it raises. A result with a ``key`` is cached.
    """
    share_done = memoryview(mmap.mmap(-1, 8)).cast("d")  # a fork writes it, and we read it
    is_crowded = running_workers() + 1 >= cpu_count()

    def work_in_fork(_: None) -> T:
        if is_crowded:  # the command itself has the most to do, and would end up alone with it
            os.nice(_NICENESS)
        return work(lambda share: share_done.__setitem__(0, share))

    def wait_or_work() -> T:
        if worker and not worker.is_stopped:
            while not worker.has_answer(_SECONDS_BETWEEN_REPORTS):
                progress(step, share_done[0])
            with worker, suppress(Exception):
                return worker.receive()
        return work(lambda share: progress(step, share))

    def result() -> T:
        if key is None:
            return wait_or_work()
        if key not in _cache:
            if len(_cache) >= _MOST_CACHED:
                _cache.clear()
            _cache[key] = wait_or_work()
        return _cache[key]

    worker = None
    with ExitStack() as running:
        if key not in _cache and cpu_count() > 1 and can_fork() and not is_child_process():
            with suppress(OSError):  # no memory for a fork
                worker = running.enter_context(Worker(work_in_fork, fork=True))
                worker.send(None)
        yield result


def map_in_processes(
    function: Callable[[Item], T], items: Iterable[Item], processes: int, lost: list[Item]
) -> Iterator[T]:
    """Yield ``function`` of each item, in the order in which they finish.

    An item whose process dies is added to ``lost``, and a new process goes on with the others.
    """
    waiting = deque(items)
    sent: dict[Worker[Item, T], deque[Item]] = {}

    def hand_out() -> None:
        while len(sent) < processes and len(waiting) > sum(not own for own in sent.values()):
            sent[Worker(function, fork=can_fork())] = deque()
        for worker, own in sent.items():
            # A second item keeps it busy while our caller is. The last ones go to whoever is free.
            while waiting and len(own) < (2 if len(waiting) > processes else 1):
                own.append(waiting.popleft())
                worker.send(own[-1])

    try:
        hand_out()
        while any(sent.values()):
            busy: list[Any] = [worker for worker, own in sent.items() if own]
            worker = cast(Worker[Item, T], wait(busy)[0])
            item = sent[worker].popleft()
            try:
                outcome = worker.receive()
            except WorkerDiedError:
                worker.stop()
                lost.append(item)
                waiting.extendleft(sent.pop(worker))
                hand_out()
            else:
                hand_out()
                yield outcome
    finally:
        for worker in sent:
            worker.stop()


def run_isolated(function: Callable[[Item], T], item: Item, seconds: float | None = None) -> T:
    """Return ``function(item)`` from a new interpreter, for libraries that a damaged file crashes.

    Raises what the function raises, WorkerDiedError after a crash, or TimeoutError.
    """
    with Worker(function, fork=False, quiet=True) as worker:
        worker.send(item)
        if not worker.has_answer(seconds):
            raise TimeoutError(f"no answer within {seconds} s")
        return worker.receive()
