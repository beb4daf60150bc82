"""The one place where a user's text file is decoded."""

import codecs
from collections.abc import Iterator
from pathlib import Path

from deconv48.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FALLBACK = "cp1252"  # digits, keys and the micro sign are the same in every Western code page
_LONGEST_LINE = 1 << 24


class BinaryDataError(InputError):
    """What should be text is not."""


def file_size(path: Path) -> int:
    """Return the size of a regular, readable, non-empty file."""
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; give the path of a file")
    size = path.stat().st_size
    if size == 0:
        raise InputError(f"{path} is empty; give a file with content")
    return size


def encoding_of(start: bytes) -> str:
    """Name the encoding that a file's first bytes show, UTF-8 if they show none."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd = start[0:64:2], start[1:64:2]
    if even and odd and all(even) and not any(odd):
        return "utf-16-le"
    if even and odd and all(odd) and not any(even):
        return "utf-16-be"
    return "utf-8"


def read_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield the numbered lines of a file of any size, without their ends."""
    file_size(path)
    with path.open("rb") as file:
        start = file.read(1 << 16)
    encoding = encoding_of(start)
    try:
        codecs.getincrementaldecoder(encoding)().decode(start)
    except UnicodeDecodeError:
        encoding = _FALLBACK
    with path.open(encoding=encoding, errors="replace") as text:
        for number, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), start=1):
            if "\0" in line:
                raise BinaryDataError(f"{path}, line {number}: binary data where text was expected")
            if len(line) == _LONGEST_LINE:
                raise InputError(
                    f"{path}, line {number}: over {_LONGEST_LINE} characters; split it"
                )
            yield number, line.rstrip("\n\x1a")


def read_text(path: Path, limit: int) -> str:
    """Return a file of at most ``limit`` bytes as text with plain newlines."""
    if (size := file_size(path)) > limit:
        raise InputError(f"{path} has {size} bytes; the limit for this kind of file is {limit}")
    data = path.read_bytes()
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError:
        text = data.decode(_FALLBACK, errors="replace")
    if "\0" in text:
        raise InputError(f"{path} holds binary data where text was expected; check the path")
    return text.replace("\r\n", "\n").replace("\r", "\n")
