"""Files of words: hex for test benches, and the other forms that RTL flows read."""

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.fixed import Word
from deconv48.support.errors import InputError
from deconv48.support.textfile import read_text

WordArray = NDArray[np.signedinteger]

LARGEST_FILE = 1 << 28
_NIBBLES = np.array([max("0123456789ABCDEF".find(chr(code)), 0) for code in range(256)], np.uint64)
_HEX = re.compile(r"[0-9a-fA-F ]+")


def clock_file(name: str) -> str:
    """Return the path, in a case's folder, of a port's or a node's words in each clock."""
    return f"clock/{name}.hex"


def expected_file(datapath: Datapath, node: str) -> str:
    """Return the file, in a case's folder, of a result's word for each sample."""
    return "expected.hex" if node == datapath.output else f"expected_{node}.hex"


def port_bits(word: Word) -> int:
    """Return the width of a word on a port. An unsigned one has no sign there."""
    return word.format.bits if word.signed else word.format.bits - 1


def hex_lines(words: WordArray | Sequence[int], bits: int) -> str:
    """Return two's complement, one word a line, or one row of words with blanks between them.

    >>> hex_lines([-1, 5], 18), hex_lines(np.array([[1, 2]]), 5)
    ('3FFFF\\n00005\\n', '01 02\\n')
    """
    digits = (bits + 3) // 4
    patterns = np.asarray(words, np.int64).astype(np.uint64) & np.uint64((1 << bits) - 1)
    rows = patterns[:, None] if patterns.ndim == 1 else patterns
    nibbles = rows[..., None] >> np.arange(4 * digits - 4, -1, -4, dtype=np.uint64) & np.uint64(15)
    text = np.full((*rows.shape, digits + 1), ord(" "), np.uint8)
    text[..., :-1] = np.frombuffer(b"0123456789ABCDEF", np.uint8)[nibbles.astype(np.intp)]
    text[:, -1, -1] = ord("\n")
    return text.tobytes().decode("ascii")


def read_hex(path: Path, bits: int, signed: bool = True) -> NDArray[np.int64]:
    return read_lanes(path, 1, bits, signed)[:, 0]


def read_lanes(path: Path, lanes: int, bits: int, signed: bool) -> NDArray[np.int64]:
    """Read a file like those of :func:`hex_lines`, refusing any word that is too wide."""
    text = read_text(path, LARGEST_FILE)
    patterns = _as_written(text, lanes, bits)
    if patterns is None:
        patterns = _line_by_line(path, text, lanes, bits)
    spare = 64 - bits if signed else 0
    return patterns.view(np.int64) << spare >> spare


def _as_written(text: str, lanes: int, bits: int) -> NDArray[np.uint64] | None:
    """Quickly read a text that is just as ``hex_lines`` writes it. Return None for any other."""
    digits, characters = (bits + 3) // 4, np.frombuffer(text.encode(), np.uint8)
    if not text or len(characters) % (lanes * (digits + 1)):
        return None
    columns = characters.reshape(-1, lanes, digits + 1)
    patterns = np.zeros(columns.shape[:2], np.uint64)
    for digit in range(digits):
        patterns = patterns << np.uint64(4) | _NIBBLES[columns[..., digit]]
    return patterns if hex_lines(patterns.view(np.int64), bits) == text else None


def _line_by_line(path: Path, content: str, lanes: int, bits: int) -> NDArray[np.uint64]:
    words = []
    for number, line in enumerate(content.split("\n"), start=1):
        if not (text := line.partition("//")[0].strip()):
            continue
        row = [int(word, 16) for word in text.split()] if _HEX.fullmatch(text) else []
        if len(row) != lanes or max(row) >> bits:
            wanted = f"a {bits}-bit word" if lanes == 1 else f"{lanes} words of {bits} bits"
            raise InputError(
                f"{path}, line {number}: {text[:40]!r} is not {wanted} in hex; "
                "restore the file or build the vectors again"
            )
        words += row
    return np.array(words, np.uint64).reshape(-1, lanes)


def decimal_lines(words: WordArray) -> str:
    return "".join(f"{word}\n" for word in words.tolist())


def coe_text(words: WordArray, bits: int) -> str:
    """Return a Xilinx memory initialisation file."""
    body = hex_lines(words, bits).rstrip().replace("\n", ",\n")
    return f"memory_initialization_radix=16;\nmemory_initialization_vector=\n{body};\n"


def fix_text(words: WordArray, bits: int, fraction_bits: int, signed: bool) -> str:
    """Return an Open Logic co-simulation file: en_cl_fix's (sign, integer, fraction), then hex."""
    return (
        f"({int(signed)},{bits - signed - fraction_bits},{fraction_bits})\n{hex_lines(words, bits)}"
    )


def csv_table(columns: Mapping[str, WordArray]) -> str:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return "".join(",".join(map(str, row)) + "\n" for row in (tuple(columns), *rows))


def npz_archive(arrays: Mapping[str, WordArray]) -> bytes:
    """Pack without time stamps or compression, so that the bytes are the same everywhere."""
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, array in arrays.items():
            buffer = io.BytesIO()
            np.save(buffer, array.astype("<i8"))
            member = zipfile.ZipInfo(f"{name}.npy")
            member.create_system, member.external_attr = 3, 0o644 << 16
            archive.writestr(member, buffer.getvalue())
    return packed.getvalue()
