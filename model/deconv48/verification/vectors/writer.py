"""Writes vector sets. ``plain_cases`` and ``array_cases`` say what goes into them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.hardware.ports import PortTable
from deconv48.kernel.result import Trace
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import checksum
from deconv48.support.results import NOT_IN_JSON, JsonResult, plain
from deconv48.verification.vectors.coverage import Exercises
from deconv48.verification.vectors.manifest import write_manifest
from deconv48.verification.vectors.word_files import WordArray, clock_file, hex_lines

EXTRAS = ("nodes", "clock", "dec", "csv", "npz", "coe", "fix")

File = tuple[str, str | bytes]  # a path in a case's folder, and its content


@dataclass(frozen=True, eq=False)
class VectorCase:
    """``expected[n]`` is the raw output for ``codes[n]``, from a reset on that ``baseline``."""

    name: str
    samples: int
    description: str
    baseline: int = field(metadata=NOT_IN_JSON)
    codes: NDArray[np.int64] = field(metadata=NOT_IN_JSON, repr=False)
    expected: Trace = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class VectorSet(JsonResult):
    """The result of :func:`vectors`.

    Parameters
    ----------
    cases
        Each case, with its input ``codes`` and its ``expected`` words.
    exercises
        For each node, the toggled bits, ties and overflows in all cases. An array has none.
    output
        The folder that was written, if any.
    warnings
        Doubts about the design, the recording, or what the cases cover.
    """

    cases: tuple[VectorCase, ...]
    exercises: Mapping[str, Exercises]
    output: Path | None = None
    warnings: tuple[str, ...] = ()


class SetWriter:
    """Collects the cases of a set. Given a ``folder``, it writes one in it for each case."""

    def __init__(self, folder: Path | None, format_version: int) -> None:
        self._folder, self._format_version = folder, format_version
        self.cases: list[VectorCase] = []
        self._manifests: dict[Path, dict[str, object]] = {}

    def add(self, case: VectorCase, files: Iterable[File], **entries: object) -> None:
        """Add a case with its own ``entries`` of the manifest. Only a folder needs ``files``."""
        self.cases.append(case)
        if self._folder is None:
            return
        folder, checksums = self._folder / case.name, {}
        for name, content in files:
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content.encode() if isinstance(content, str) else content)
            checksums[name] = checksum(path)
        self._manifests[folder] = {
            "case": case.name,
            "description": case.description,
            "samples": case.samples,
            "baseline": case.baseline,
            "checksums": dict(sorted(checksums.items())),
            **entries,
        }

    def finish(self, **entries: object) -> None:
        """Write the manifests, with the ``entries`` that all cases have in common."""
        common = {key: plain(entry) for key, entry in entries.items()}  # once for all cases
        common["set_cases"] = [case.name for case in self.cases]
        for folder, own in self._manifests.items():
            write_manifest(folder, self._format_version, own | common)


def clock_files(ports: PortTable, signals: Mapping[str, WordArray]) -> Iterator[File]:
    """Yield the files that the per-clock bench plays: a line for each clock of each port."""
    for name, port in ports.items():
        yield clock_file(name), hex_lines(signals[name], port.bits)


def chosen_extras(words: Sequence[str] | str) -> list[str]:
    """Return the kinds of optional file that a list of names, or a text with commas, asks for."""
    groups = {"all": EXTRAS, "none": (), **{extra: (extra,) for extra in EXTRAS}}
    names = [w.strip().lower() for w in (words.split(",") if isinstance(words, str) else words)]
    for name in names:
        if name not in groups:
            raise InputError(
                f"{argument('extras')}: no files are called {name!r}; {suggest(name, groups)}"
            )
    return [extra for name in names for extra in groups[name]]
