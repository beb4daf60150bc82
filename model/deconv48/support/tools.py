"""Starts other programs, such as simulators, so that none outlives us."""

import os
import re
import signal
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from deconv48.support.outputs import no_temporary_room

# It leads the tool's process group. Its input ends when we do, even by SIGKILL.
_GUARD = ("/bin/sh", "-c", "read line; kill -s KILL 0")
_NO_ROOM = re.compile("No space left on device|Disk quota exceeded|File size limit exceeded")


@contextmanager
def running_tool(command: Sequence[str], **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """Yield a tool's process. It is killed with all its children when the block or we end.

    The ``options`` are those of ``subprocess.Popen``.
    """
    quiet = subprocess.DEVNULL
    guard = subprocess.Popen(
        _GUARD, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, process_group=0
    )
    with guard, subprocess.Popen(command, stdin=quiet, process_group=guard.pid, **options) as tool:
        try:
            yield tool
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(guard.pid, signal.SIGKILL)


def check_had_room(output: str) -> None:
    """Refuse to blame the RTL for a tool that failed because it could not write."""
    if _NO_ROOM.search(output):
        raise no_temporary_room()
