"""Reads vector cases back."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.description import restore
from deconv48.design.tables import Tables
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import checksum
from deconv48.support.textfile import read_text
from deconv48.verification.vectors import word_files
from deconv48.verification.vectors.stimuli import Clocks, Stimulus
from deconv48.verification.vectors.writer import FORMAT_VERSION, port_bits

CORE_FORMAT_VERSION = 2  # of the cases of a core with several channels, a stream or registers

_LARGEST_MANIFEST = 1 << 24


@dataclass(frozen=True)
class CaseFiles:
    folder: Path
    checksums: dict[str, str]
    design_tables: Tables
    latency_cycles: int
    set_cases: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def altered_files(self) -> list[str]:
        """Return the files that are missing or differ from their checksums."""
        return [
            name
            for name, expected in self.checksums.items()
            if not _is_intact(self.folder / name, expected)
        ]


@dataclass(frozen=True)
class StoredCase(CaseFiles):
    """A case on disk. It carries its own datapath, and so does not depend on today's defaults."""

    datapath: Datapath
    baseline: int

    def codes(self) -> NDArray[np.int64]:
        adc = self.datapath.adc
        return word_files.read_hex(self.folder / "input.hex", adc.bits, adc.signed)

    def expected(self) -> NDArray[np.int64]:
        bits = self.datapath.format("trapezoid").bits
        return word_files.read_hex(self.folder / "expected.hex", bits)

    def clocks(self) -> Clocks:
        """Return the stored clocks or, if there are none, the samples played without a pause."""
        if "clock/rst.hex" not in self.checksums:
            plain = Stimulus(self.name, "", self.codes(), self.baseline)
            return plain.played(self.datapath.latency_cycles)
        widths = {port: port_bits(self.datapath, port) for port in Clocks._fields}
        signed = self.datapath.adc.signed
        return Clocks(
            *(
                word_files.read_hex(self.folder / f"clock/{port}.hex", bits, signed and bits > 1)
                for port, bits in widths.items()
            )
        )

    def has_controls(self) -> bool:
        """Whether the case's clocks hold a reset or a stall."""
        clocks = self.clocks()
        return bool(clocks.rst.any() or not clocks.ce.all())


def _is_intact(path: Path, expected: str) -> bool:
    # A checkout on Windows may have changed the line ends, and no word with them.
    return path.is_file() and expected in (checksum(path), checksum(path, plain_newlines=True))


@contextmanager
def read_manifest(folder: Path, version: int) -> Iterator[Tables]:
    """Whatever the block finds missing or of the wrong kind counts as damage."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json; give a case, such as DIR/vectors/impulse")
    try:
        manifest = json.loads(read_text(path, _LARGEST_MANIFEST))
        if (found := manifest["format_version"]) == CORE_FORMAT_VERSION != version:
            raise InputError(
                f"{folder} is a case for a whole core, and this takes those of one plain channel; "
                f"build the design with {argument('channel')}, or without its [hardware] layout"
            )
        if found != version:
            raise InputError(
                f"{path} has format version {found!r} and this release reads {version}; "
                "upgrade deconv48"
            )
        yield manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{path} is damaged ({reason}); build the vectors again") from None


def is_of_a_core(case: Path) -> bool:
    with suppress(InputError), read_manifest(case, CORE_FORMAT_VERSION):
        return True
    return False


def holds_a_core(vector_set: Path) -> bool:
    return any(is_of_a_core(path.parent) for path in sorted(vector_set.glob("*/manifest.json"))[:1])


def open_case(folder: Path) -> StoredCase:
    with read_manifest(folder, FORMAT_VERSION) as manifest:
        return StoredCase(
            folder=folder,
            datapath=restore(manifest["datapath"]),
            checksums=dict(manifest["checksums"]),
            baseline=int(manifest["baseline"]),
            design_tables=dict(manifest["design"]),
            latency_cycles=int(manifest["latency_cycles"]),
            set_cases=tuple(map(str, manifest.get("set_cases", ()))),
        )


def missing_cases(cases: Sequence[CaseFiles]) -> list[str]:
    """Return the cases that the manifests list for the set, and that are not among these."""
    return sorted(
        {name for case in cases for name in case.set_cases} - {case.name for case in cases}
    )


def case_names(folder: Path, names: Sequence[str] = ()) -> Sequence[str]:
    """Return a vector set's cases, all or those named."""
    found = sorted(path.name for path in folder.glob("[!.]*") if path.is_dir())
    if not found:
        raise InputError(f"{folder} holds no vector cases; give a folder that build has written")
    for name in names:
        if name not in found:
            raise InputError(f"{folder} has no case {name!r}; {suggest(name, found)}")
    return names or found


def open_cases(folder: Path, names: Sequence[str] = ()) -> list[StoredCase]:
    return [open_case(folder / name) for name in case_names(folder, names)]
