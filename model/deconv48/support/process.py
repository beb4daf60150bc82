"""Settings for a process that is ours alone: a command, or a helper."""

import atexit
import ctypes
import gc
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # from malloc.h


def tune_for_short_life() -> None:
    # Most objects are modules and caches, which the collector would search again and again.
    gc.set_threshold(100_000)
    atexit.register(_skip_the_last_collection)
    # Our matrices are small, and idle threads would spin on the core that our helpers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # finding them reads every package
    # glibc hands each large array back to the system, and the next one pays for its pages again.
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_TRIM_THRESHOLD, 1 << 27)
        mallopt(_MMAP_THRESHOLD, 1 << 25)


def _skip_the_last_collection() -> None:
    if "pyslang" not in sys.modules:  # whose bindings would report each object left as a leak
        gc.freeze()
