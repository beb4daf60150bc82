"""Puts other cores to work. Much of the work holds the GIL, so it goes to forked processes."""

import mmap
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from deconv48.support.errors import is_on_command_line
from deconv48.support.process import tune_for_short_life
from deconv48.support.results import Progress, no_progress

T = TypeVar("T")
Report = Callable[[float], object]  # takes the share that is done

_MOST_REMEMBERED = 64
_SECONDS_BETWEEN_REPORTS = 0.5
_GIVE_WAY = 5  # a niceness that leaves a helper a third of the usual share of a core
_remembered: dict[Hashable, Any] = {}


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def can_fork() -> bool:
    """A fork is unsafe on macOS, and beside threads that we do not know."""
    knows_threads = is_on_command_line() or threading.active_count() == 1
    return sys.platform == "linux" and knows_threads and not multiprocessing.parent_process()


@contextmanager
def forking() -> Iterator[None]:
    """Python warns of any other thread, even of NumPy's idle ones, which expect a fork."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
        yield


def become_a_helper() -> None:
    """Leave Ctrl-C to the command, and do not linger if that is killed."""

    def stop_with_it() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=stop_with_it, daemon=True).start()
    tune_for_short_life()


@contextmanager
def run_in_background(
    work: Callable[[Report], T],
    step: str = "",
    progress: Progress = no_progress,
    key: Hashable = None,
) -> Iterator[Callable[[], T]]:
    """Start ``work`` on another core, and yield the way to its result.

    With one core, or if the helper fails in any way, that call does the work itself and raises
    what it raises. A result with a ``key`` is remembered.
    """
    with _helper(work, wanted=key not in _remembered) as wait:

        def result() -> T:
            def report(share: float) -> None:
                progress(step, share)

            if key in _remembered:
                return _remembered[key]
            (found,) = wait(report) or (work(report),)
            if key is not None:
                if len(_remembered) >= _MOST_REMEMBERED:
                    _remembered.clear()
                _remembered[key] = found
            return found

        yield result


@contextmanager
def _helper(
    work: Callable[[Report], T], wanted: bool
) -> Iterator[Callable[[Report], tuple[T] | None]]:
    if not (wanted and cpu_count() > 1 and can_fork()):
        yield lambda report: None
        return
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    done = memoryview(mmap.mmap(-1, 8)).cast("d")
    is_crowded = len(multiprocessing.active_children()) + 1 >= cpu_count()

    def run() -> None:
        become_a_helper()
        if is_crowded:  # the command itself has the most to do, and would end up alone with it
            os.nice(_GIVE_WAY)
        # As an exception, a request to stop also ends the tools that the work has started.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        with suppress(Exception):
            sender.send((work(lambda share: done.__setitem__(0, share)),))

    def wait(report: Report) -> tuple[T] | None:
        with suppress(EOFError, OSError):
            while not receiver.poll(_SECONDS_BETWEEN_REPORTS):
                report(done[0])
            return receiver.recv()
        return None

    process = context.Process(target=run, daemon=True)
    with receiver:
        with sender, forking(), suppress(OSError):  # no memory for a fork
            process.start()
        try:
            yield wait
        finally:
            if process.pid:
                process.terminate()
                process.join()
