"""Writes design files that the same command may replace, if nobody has edited them."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from deconv48.design import Design
from deconv48.support.outputs import atomic_file, check_replaceable, is_among, write_text

_SEAL = re.compile(rb"# Checksum of the rest, to tell an edited file: (\w+)\n")


def check_design_target(
    target: Path, command: str, force: bool, inputs: Iterable[Path] = (), start: Iterable[Path] = ()
) -> None:
    """The design that a command starts from may be updated in place, if a command wrote it."""
    if not (is_among(target, start) and _written_by(target)):
        check_replaceable(target, lambda p: _written_by(p) == command, force, [*inputs, *start])


def write_design(target: Path, design: Design, comments: Iterable[str]) -> None:
    lines = ("".join(filter(str.isprintable, comment)) for comment in comments)
    body = "".join(f"# {line}\n" for line in lines) + design.to_toml()
    with atomic_file(target) as path:
        write_text(
            path,
            f"# Checksum of the rest, to tell an edited file: {_digest(body.encode())}\n{body}",
        )


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _written_by(path: Path) -> str | None:
    """Name the command whose untouched output a file is."""
    with path.open("rb") as file:
        seal = _SEAL.fullmatch(file.readline(100))
        body = file.read() if seal else b""
    maker = re.match(rb"# Made by deconv48 (\w+)", body)
    return maker[1].decode() if seal and maker and seal[1].decode() == _digest(body) else None
