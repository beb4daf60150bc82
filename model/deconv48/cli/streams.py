"""Standard output and error, for a command whose reader may have gone."""

import io
import os
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _typeshed import ReadableBuffer


class _Forgiving(io.FileIO):
    """A closed pipe is no error. Any other is raised once, and not again as Python ends."""

    _has_failed = False

    def write(self, data: "ReadableBuffer", /) -> int:
        try:
            if not self._has_failed:
                return super().write(data)
        except OSError as error:
            self._has_failed = True
            if not isinstance(error, BrokenPipeError):
                raise
        return memoryview(data).nbytes


def forgive_closed_streams() -> None:
    """Drop what nobody reads, so that the exit status still gives the command's own result."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:  # this takes the lowest free number, before a file of ours can
            os.set_inheritable(os.open(os.devnull, os.O_RDWR), True)
        if name != "stdin" and stream is getattr(sys, f"__{name}__"):  # a caller's own stays
            if stream:
                stream.flush()
            file = io.BufferedWriter(_Forgiving(number, "w", closefd=False))
            encoding = stream.encoding if stream else "utf-8"
            text = io.TextIOWrapper(file, encoding, "backslashreplace", line_buffering=True)
            setattr(sys, name, text)
