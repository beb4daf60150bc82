"""Writes results so that an interrupted run leaves no half file, and no user's file is lost."""

import errno
import fcntl
import hashlib
import json
import os
import resource
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from deconv48.support.errors import InputError, argument
from deconv48.support.results import to_json
from deconv48.support.textfile import link_problem

StrPath = str | os.PathLike[str]

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)

_LEDGER = ".deconv48-files.json"
_SCRATCH, _LOCK = ".deconv48-", "in-use.lock"
_LEAST_ROOM = 1 << 20  # bytes


def user_path(path: StrPath) -> Path:
    """No shell has expanded a ``~`` that comes from Python, or from ``--output=~/x``."""
    return Path(os.path.expanduser(path))  # noqa: PTH111, as Path's own raises for "~$book.csv"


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
    _check_path(target)
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"{target} is not a regular file; give a file name for the output")
    if is_among(target, inputs):
        raise InputError(f"{target} is also an input; choose another name for the output")
    if not force and not is_ours(target):
        cure = "choose another name"
        if force is not None:
            cure += f", or pass {argument('force', True)} to replace it"
        raise InputError(f"{target} exists and is not an untouched output of this command; {cure}")


def check_folder(target: Path) -> None:
    _check_path(target)
    if target.exists() and not target.is_dir():
        raise InputError(f"{target} is a file; give a folder for the output")


def is_among(path: Path, files: Iterable[Path]) -> bool:
    return path.exists() and any(file.exists() and path.samefile(file) for file in files)


def no_temporary_room() -> InputError:
    message = (
        f"the temporary folder {tempfile.tempdir or 'of this system'} is full; "
        "make room there, or name another in TMPDIR"
    )
    if limit := _file_size_limit():
        message += f"; or else a file has reached the limit of {limit} bytes, so raise ulimit -f"
    return InputError(message)


def _file_size_limit() -> int | None:
    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    return None if limit == resource.RLIM_INFINITY else limit


def _check_room(scratch: Path) -> None:
    """Free bytes are not all: files may be limited in number and size, and by a quota."""
    limit = _file_size_limit()
    files = (path for path in scratch.rglob("*") if path.is_file() and not path.is_symlink())
    if limit and any(path.stat().st_size >= limit for path in files):
        raise no_temporary_room()
    if shutil.disk_usage(scratch).free < _LEAST_ROOM:
        raise no_temporary_room()
    try:
        with tempfile.TemporaryFile(dir=scratch, buffering=0) as probe:
            probe.write(b"room")
    except OSError as error:
        if error.errno in NO_ROOM:
            raise no_temporary_room() from None


def _check_path(target: Path) -> None:
    for path in (*reversed(target.parents), target):
        if problem := link_problem(path):
            raise InputError(f"{path} {problem}; remove the link, or choose another output")
        if path != target and path.is_file():
            raise InputError(f"{path} is a file, so nothing can be written in it; choose another")


@contextmanager
def atomic_file(target: Path) -> Iterator[Path]:
    """Yield a path to write to, which becomes ``target`` if the block succeeds."""
    _check_path(target)
    target = target.resolve()
    with _scratch(target.parent) as scratch:
        yield scratch / "file"
        (scratch / "file").replace(target)


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """Yield a folder for tools to work in. On a full disk they fail in ways that look like bugs."""
    if shutil.disk_usage(root := Path(tempfile.gettempdir())).free < _LEAST_ROOM:
        raise no_temporary_room()
    with _scratch(root) as scratch:
        (scratch / "work").mkdir()
        try:
            yield scratch / "work"
        finally:
            _check_room(scratch)


@contextmanager
def output_folder(
    target: Path, command: str, force: bool = False, inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Yield an empty folder whose files go to ``target`` if the block succeeds.

    A ledger of checksums tells this command's earlier output, which is replaced, from all other
    files. Those stay, and if one is in the way nothing is written unless ``force`` is set.
    Not even that replaces one of the ``inputs``, which are listed when the block ends.
    """
    check_folder(target)
    _remove_abandoned(target.parent)
    with _scratch(target if target.exists() else target.parent) as scratch:
        staged = scratch / "new"
        staged.mkdir()
        yield staged
        files = (path for path in sorted(staged.rglob("*")) if path.is_file())
        new = {path.relative_to(staged).as_posix(): [checksum(path)] for path in files}
        with _locked(target.resolve().parent):  # since the target itself may not exist yet
            if target.exists():
                _merge(staged, new, target, command, force, list(inputs))
            else:
                write_text(staged / _LEDGER, to_json({command: new}))
                staged.rename(target)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Wait for any other command that is moving its files into place, where locks work."""
    with ExitStack() as closing:
        with suppress(OSError):
            descriptor = os.open(folder, os.O_RDONLY)
            closing.callback(os.close, descriptor)
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield


def _merge(
    staged: Path,
    new: dict[str, list[str]],
    target: Path,
    command: str,
    force: bool,
    inputs: list[Path],
) -> None:
    ledgers = _read_ledgers(target)
    old = ledgers.get(command, {})
    both = {name: old.get(name, []) + new.get(name, []) for name in old | new}

    def ours(name: str) -> bool:
        path = target / name
        return path.is_file() and not path.is_symlink() and checksum(path) in both[name]

    for name in new:
        _check_path((path := target / name).parent)
        if path.is_dir():
            raise InputError(f"{path} cannot be written as a file; choose another output folder")
        if is_among(path, inputs) and not ours(name):
            raise InputError(f"{path} is also an input; move it, or choose another output folder")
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
        if ours(name) and not is_among(target / name, inputs):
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
    except (OSError, ValueError, AttributeError, TypeError, RecursionError):
        return {}


@contextmanager
def _scratch(beside: Path) -> Iterator[Path]:
    """Yield a temporary folder on the same file system, so that a rename is atomic.

    It holds a lock, which dies with the process. So the next run can tell that it is abandoned.
    """
    _remove_abandoned(beside)
    try:
        beside.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=_SCRATCH, dir=beside))
    except OSError as error:
        raise InputError(f"cannot write in {beside}: {error.strerror}; choose another") from None
    try:
        with (scratch / "lock").open("w") as lock:
            with suppress(OSError):  # a file system without locks keeps what a kill leaves
                fcntl.flock(lock, fcntl.LOCK_EX)
                (scratch / "lock").rename(scratch / _LOCK)
            yield scratch
    except OSError as error:
        if error.errno not in NO_ROOM:
            raise
        raise InputError(
            f"cannot write in {beside}: {error.strerror}; make room, or choose another"
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _remove_abandoned(folder: Path) -> None:
    with suppress(OSError):
        for path in list(folder.glob(f"{_SCRATCH}*/{_LOCK}")):
            with suppress(OSError), path.open("r+") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(path.parent, ignore_errors=True)
