"""Writes results so that an interrupted run leaves no half file, and no user's file is lost."""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from deconv48.errors import InputError, argument
from deconv48.results import to_json

StrPath = str | os.PathLike[str]

_LEDGER = ".deconv48-files.json"


def checksum(path: Path, plain_newlines: bool = False) -> str:
    content = path.read_bytes()
    return hashlib.sha256(
        content.replace(b"\r\n", b"\n") if plain_newlines else content
    ).hexdigest()


def csv_text(text: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def write_text(path: Path, text: str) -> None:
    """Write the same bytes on every system, making folders as needed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8", newline="\n")


def check_replaceable(
    target: Path, is_ours: Callable[[Path], bool], force: bool | None, inputs: Iterable[Path] = ()
) -> None:
    """Refuse to write over an input, or without ``force`` over a file that is not our own.

    ``force`` is None where the command has no such flag.
    """
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"{target} is not a regular file; give a file name for the output")
    if any(source.exists() and target.samefile(source) for source in inputs):
        raise InputError(f"{target} is also an input; choose another name for the output")
    if not force and not is_ours(target):
        raise InputError(
            f"{target} exists and is not an untouched output of this command; "
            "choose another name"
            + f", or pass {argument('force', True)} to replace it"
            * (force is not None)
        )


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes ``target`` if the block succeeds."""
    target = target.resolve()
    with _scratch(target.parent) as scratch:
        yield scratch / "file"
        (scratch / "file").replace(target)


@contextmanager
def output_folder(target: Path, command: str, force: bool = False) -> Iterator[Path]:
    """Yield an empty folder whose files go to ``target`` if the block succeeds.

    A ledger of checksums tells this command's earlier output, which is replaced, from all other
    files. Those stay, and if one is in the way nothing is written unless ``force`` is set.
    """
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; give a folder for the output")
    with _scratch(target if target.exists() else target.parent) as scratch:
        staged = scratch / "new"
        staged.mkdir()
        yield staged
        files = (path for path in sorted(staged.rglob("*")) if path.is_file())
        new = {path.relative_to(staged).as_posix(): [checksum(path)] for path in files}
        if target.exists():
            _merge(staged, new, target, command, force)
        else:
            write_text(staged / _LEDGER, to_json({command: new}))
            staged.rename(target)


def _merge(
    staged: Path, new: dict[str, list[str]], target: Path, command: str, force: bool
) -> None:
    ledgers = _read_ledgers(target)
    old = ledgers.get(command, {})
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}

    def ours(name: str) -> bool:
        path = target / name
        return path.is_file() and not path.is_symlink() and checksum(path) in both[name]

    for name in new:
        path = target / name
        if path.is_dir() or any(parent.is_file() for parent in path.parents):
            raise InputError(f"{path} cannot be written as a file; choose another output folder")
        if os.path.lexists(path) and not force and not ours(name):
            raise InputError(
                f"{path} was edited, or not written by this command, so nothing was replaced; "
                f"move it, choose another output folder, or pass {argument('force', True)}"
            )

    def record(entries: dict[str, list[str]]) -> None:
        with atomic_file(target / _LEDGER) as ledger:
            write_text(ledger, to_json(ledgers | {command: entries}))

    # If the run dies among the moves, the next one knows both generations as its own.
    record(both)
    for name in new:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        (staged / name).replace(target / name)
    for name in old.keys() - new.keys():
        if ours(name):
            (target / name).unlink()
            with suppress(OSError):  # stops at the first folder that still holds something
                os.removedirs((target / name).parent)
    record(new)


def _read_ledgers(folder: Path) -> dict[str, dict[str, list[str]]]:
    try:
        ledgers = json.loads((folder / _LEDGER).read_text(encoding="utf-8"))
        root = folder.resolve()
        return {
            command: {
                name: list(sums)
                for name, sums in entries.items()
                if (root / name).resolve().is_relative_to(root)
            }
            for command, entries in ledgers.items()
        }
    except (OSError, ValueError, AttributeError, TypeError):
        return {}


@contextmanager
def _scratch(beside: Path) -> Iterator[Path]:
    """Yield a temporary folder on the same file system, so that a rename is atomic."""
    try:
        beside.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".deconv48-", dir=beside))
    except OSError as error:
        raise InputError(f"cannot write in {beside}: {error.strerror}; choose another") from None
    try:
        yield scratch
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
