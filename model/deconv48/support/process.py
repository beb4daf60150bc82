"""This process's CPUs and settings, and what it hands on to its children."""

import atexit
import ctypes
import gc
import os
import sys
from pathlib import Path

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def cpu_count() -> int:
    """Return the number of CPUs that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def child_python_path(*last: Path) -> str:
    """Return the PYTHONPATH for a child process: our own path, without the current folder.

    That folder holds a user's data, and a ``signal.py`` in it must not stand in for Python's.
    This package's folder and those in ``last`` are searched after all others.
    """
    folders = [Path(entry) for entry in sys.path if Path(entry).exists()]
    folders = [folder for folder in folders if not folder.samefile(os.curdir)]
    folders += [Path(__file__).parents[2], *last]
    return os.pathsep.join(dict.fromkeys(str(folder.resolve()) for folder in folders))


def tune_for_short_life() -> None:
    """Set up a process that is ours alone: a command, or a worker."""
    # Most objects are modules and caches, which the collector would search again and again.
    gc.set_threshold(100_000)
    atexit.register(_skip_the_last_collection)
    # Our matrices are small, and idle threads would spin on the CPU that our workers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # finding them reads every package
    # glibc hands each large array back to the system, and the next one pays for its pages again.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 1 << 27)
        mallopt(_MMAP_THRESHOLD, 1 << 25)


def _skip_the_last_collection() -> None:
    if "pyslang" not in sys.modules:  # whose bindings would report each object left as a leak
        gc.freeze()
