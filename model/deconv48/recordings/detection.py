"""Tells a file's format from its content, going from the surest sign to the least sure."""

import re
from itertools import islice
from pathlib import Path

from deconv48.recordings.foreign import refuse_by_content, refuse_by_name
from deconv48.recordings.formats import FORMATS, module_of
from deconv48.recordings.recording import ReadOptions
from deconv48.support.textfile import BinaryDataError, read_lines


def detect(path: Path, options: ReadOptions) -> str:
    if options.format:
        return options.format
    with path.open("rb") as file:
        start = file.read(512)
    if name := _by_signature(start):
        if name == "npz" and b".npy" not in start:  # spreadsheets and others are zips too
            refuse_by_name(path)
        return name
    if module_of("wavedump").matches(path):  # its samples may have a dtype too
        return "wavedump"
    if options.dtype:
        return "raw"
    refuse_by_content(path, start)
    if module_of("compass").has_binary_header(start):  # two bytes, too few to overrule a dtype
        return "compass"
    if (lines := _first_lines(path)) is not None:
        return _first_match("text", lines) or "table"
    if name := _first_match("binary", path):
        return name
    refuse_by_name(path)
    return "raw"


def _by_signature(start: bytes) -> str | None:
    for name, format in FORMATS.items():
        if format.signature and re.match(format.signature, start, re.DOTALL):
            return name
    return None


def _first_match(kind: str, evidence: Path | list[str]) -> str | None:
    for name, format in FORMATS.items():
        if format.matches == kind and module_of(name).matches(evidence):
            return name
    return None


def _first_lines(path: Path) -> list[str] | None:
    """Return None for a binary file."""
    try:
        lines = [line for _, line in islice(read_lines(path), 30)]
    except BinaryDataError:
        return None
    return None if re.search(r"[\0-\b\n\v\r-\x19\x1c-\x1f]", "".join(lines)[:4096]) else lines
