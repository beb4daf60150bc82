"""The one place where a user's text file is decoded."""

import codecs
import errno
from collections.abc import Iterator
from pathlib import Path

from deconv48.support.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_FALLBACK = "cp1252"  # digits, keys and the micro sign are the same in every Western code page
_LONGEST_LINE = 1 << 24
_BLOCK = 1 << 13  # characters


class BinaryDataError(InputError):
    """What should be text is not."""


def link_problem(path: Path) -> str | None:
    """Say why a symbolic link leads nowhere, if it is one that does."""
    if not path.is_symlink():
        return None
    try:
        path.stat()
    except OSError as error:
        if error.errno == errno.ELOOP:
            return "is a symbolic link that leads in a loop"
        return f"is a symbolic link to {path.readlink()}, which does not exist"
    return None


def file_size(path: Path) -> int:
    """Return the size of a regular, readable, non-empty file."""
    if not path.is_file():
        problem = "is not a regular file" if path.exists() else "does not exist"
        problem = link_problem(path) or problem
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
    # In UTF-16, every other byte is zero but for the few characters beyond Latin.
    even, odd = start[0:512:2], start[1:512:2]
    for low, high, name in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if low and all(low) and 4 * high.count(0) >= 3 * len(high) > 0:
            return name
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
        number = 1
        while block := text.read(_BLOCK):
            rest = "" if block.endswith("\n") else text.readline(_LONGEST_LINE)
            block += rest
            lines = block.replace("\x1a", "").removesuffix("\n").split("\n")
            if "\0" in block:
                good = block.count("\n", 0, block.index("\0"))
                yield from enumerate(lines[:good], start=number)
                number += good
                raise BinaryDataError(f"{path}, line {number}: binary data where text was expected")
            if len(rest) == _LONGEST_LINE:
                place = f"{path}, line {number + len(lines) - 1}"
                raise InputError(f"{place}: over {_LONGEST_LINE} characters; split it")
            yield from enumerate(lines, start=number)
            number += len(lines)


def read_text(path: Path, limit: int) -> str:
    """Return a file of at most ``limit`` bytes as text with plain newlines."""
    return decode(path, limit)[0]


def decode(path: Path, limit: int) -> tuple[str, bool]:
    """Return what :func:`read_text` does, and whether its code page had to be guessed."""
    if (size := file_size(path)) > limit:
        raise InputError(f"{path} has {size} bytes; the limit for this kind of file is {limit}")
    data = path.read_bytes()
    try:
        text, guessed = data.decode(encoding_of(data)), False
    except UnicodeDecodeError:
        text, guessed = data.decode(_FALLBACK, errors="replace"), True
    if "\0" in text:
        raise InputError(f"{path} holds binary data where text was expected; check the path")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a"), guessed
