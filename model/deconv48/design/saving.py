"""Writes design files that a later run may replace only if nobody has edited them."""

import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from deconv48.design import Design
from deconv48.outputs import atomic_file, check_replaceable, write_text

_SEAL = re.compile(rb"# Checksum of the rest, to tell an edited file: (\w+)\n")


def check_design_target(target: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    check_replaceable(target, _is_untouched, force, inputs)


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


def _is_untouched(path: Path) -> bool:
    with path.open("rb") as file:
        seal = _SEAL.fullmatch(file.readline(100))
        return seal is not None and seal[1].decode() == _digest(file.read())
