"""Bare binary samples of a stated type."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from deconv48.recordings.recording import ReadOptions, Recording, all_rows, cut_off
from deconv48.recordings.storage import reader_at
from deconv48.support.errors import InputError, argument


def sample_type(text: str) -> np.dtype:
    """Read a NumPy type name, little-endian unless it starts with ``>``."""
    order = ">" if text.startswith(">") else "<"
    try:
        dtype = np.dtype(text.lstrip("<>|").lower()).newbyteorder(order)  # type: ignore[arg-type]
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iuf":
        raise InputError(
            f"{argument('dtype', text)} is no type of sample; give one such as uint16 or '>int32'"
        )
    return dtype


def open_file(path: Path, options: ReadOptions, files: ExitStack) -> Recording:
    """``header_bytes`` are skipped ahead of each record."""
    if options.dtype is None:
        raise InputError(
            f"{path} is binary, in no format that can be told from its content; for bare samples "
            f"pass {argument('dtype')} (WaveDump without headers: "
            f"uint16) and {argument('record_length')}"
        )
    dtype, skip, size = sample_type(options.dtype), options.header_bytes or 0, path.stat().st_size
    samples = options.record_length or max(size - skip, 0) // dtype.itemsize
    stride = skip + samples * dtype.itemsize
    records, rest = divmod(size, max(stride, 1))
    rows = all_rows(path, records, samples)
    if rest and not options.record_length:
        raise InputError(
            f"{path}: {size - skip} bytes are no whole number of {dtype}; check {argument('dtype')}"
        )
    read = reader_at(
        files.enter_context(path.open("rb")), dtype, lambda r: skip + r * stride, str(path)
    )
    warnings = cut_off(path, records) if rest else ()
    return Recording(
        path, "raw", rows, samples, read, flat=not options.record_length, warnings=warnings
    )
