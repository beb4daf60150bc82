"""Writes vector cases, and reads them back."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath, Result, quantise, simulate
from deconv48.datapath.description import describe, restore, word_formats
from deconv48.design import Design
from deconv48.errors import InputError, suggest
from deconv48.hardware import CycleModel
from deconv48.outputs import checksum, to_json, write_text
from deconv48.textfile import read_text
from deconv48.verify import wordfiles
from deconv48.verify.coverage import NodeCoverage, combined, coverage
from deconv48.verify.stimuli import Clocks, Stimulus

FORMAT_VERSION = 1
EXTRAS = ("nodes", "clock", "dec", "csv", "npz", "coe", "fix")
_LARGEST_MANIFEST = 1 << 22


def chosen_extras(words: Sequence[str]) -> list[str]:
    groups = {"all": EXTRAS, "none": (), **{extra: (extra,) for extra in EXTRAS}}
    for word in words:
        if word not in groups:
            raise InputError(f"--extras: no files are called {word!r}; {suggest(word, groups)}")
    return [extra for word in words for extra in groups[word]]


def write_vector_set(
    design: Design,
    stimuli: Iterable[Stimulus],
    folder: Path,
    seed: int | None,
    extras: Sequence[str] = EXTRAS,
) -> dict[str, Any]:
    """Write a folder for each stimulus, and return a summary of the set."""
    datapath = quantise(design)
    cases, surveys = list(stimuli), []
    for case in cases:
        result = simulate(datapath, case.codes, taps="all", baseline=case.baseline)
        surveys.append(coverage(result, case.codes))
        _write_samples(case, result, folder / case.name, extras)
        if case.clocks or "clock" in extras:
            _write_clocks(case, datapath, folder / case.name / "clock", "nodes" in extras)
    of_set = _as_dicts(combined(surveys))
    for case, survey in zip(cases, surveys, strict=True):
        files = sorted(path for path in (folder / case.name).rglob("*") if path.is_file())
        manifest = {
            "format_version": FORMAT_VERSION,
            "case": case.name,
            "description": case.description,
            "seed": seed,
            "samples": len(case.codes),
            "baseline": case.baseline,
            "latency_cycles": datapath.latency_cycles,
            "formats": {"adc": {"bits": design.adc.bits, "signed": design.adc.signed}}
            | word_formats(datapath),
            "exercises": _as_dicts(survey),
            "set_cases": [other.name for other in cases],
            "set_exercises": of_set,
            "checksums": {p.relative_to(folder / case.name).as_posix(): checksum(p) for p in files},
            "design": design.to_dict(),
            "datapath": describe(datapath),
        }
        write_text(folder / case.name / "manifest.json", to_json(manifest, levels=2))
    listed = [
        {"name": c.name, "samples": len(c.codes), "description": c.description} for c in cases
    ]
    return {"cases": listed, "exercises": of_set}


def _as_dicts(nodes: dict[str, NodeCoverage]) -> dict[str, dict[str, int]]:
    return {name: node.as_dict() for name, node in nodes.items()}


def _write_samples(case: Stimulus, result: Result, folder: Path, extras: Sequence[str]) -> None:
    adc, output = result.datapath.adc, result.datapath.format("trapezoid")
    write_text(folder / "baseline.hex", wordfiles.hex_lines([case.baseline], adc.bits))
    for name, words, bits, fraction_bits, signed in (
        ("input", case.codes, adc.bits, 0, adc.signed),
        ("expected", result.trapezoid, output.bits, output.fraction_bits, True),
    ):
        write_text(folder / f"{name}.hex", wordfiles.hex_lines(words, bits))
        if "dec" in extras:
            write_text(folder / f"{name}.dec", wordfiles.decimal_lines(words))
        if "coe" in extras:
            write_text(folder / f"{name}.coe", wordfiles.coe_text(words, bits))
        if "fix" in extras:
            write_text(
                folder / f"{name}.fix", wordfiles.fix_text(words, bits, fraction_bits, signed)
            )
    columns = {"adc": case.codes} | {node: result.traces[node] for node in result.datapath.nodes}
    if "csv" in extras:
        wordfiles.write_csv(folder / "samples.csv", columns)
    if "npz" in extras:
        wordfiles.write_npz(folder / "samples.npz", columns)
    for node in result.datapath.nodes if "nodes" in extras else ():
        bits = result.datapath.format(node).bits
        write_text(folder / "nodes" / f"{node}.hex", wordfiles.hex_lines(columns[node], bits))


def _write_clocks(case: Stimulus, datapath: Datapath, folder: Path, every_node: bool) -> None:
    clocks = case.played(datapath.latency_cycles)
    for port, values in clocks._asdict().items():
        write_text(folder / f"{port}.hex", wordfiles.hex_lines(values, port_bits(datapath, port)))
    for node, trace in clocked(datapath, clocks, "all" if every_node else ()).items():
        write_text(folder / f"{node}.hex", wordfiles.hex_lines(trace, datapath.format(node).bits))


def port_bits(datapath: Datapath, port: str) -> int:
    return 1 if port in ("rst", "ce") else datapath.adc.bits


def clocked(
    datapath: Datapath, clocks: Clocks, taps: Sequence[str] | str = ()
) -> dict[str, NDArray[np.int64]]:
    return CycleModel(datapath).run(**clocks._asdict(), taps=taps)


@dataclass(frozen=True)
class StoredCase:
    """A case on disk. It carries its own datapath, and so does not depend on today's defaults."""

    folder: Path
    manifest: dict[str, Any]
    datapath: Datapath
    baseline: int
    checksums: dict[str, str]
    design_tables: dict[str, Any]

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    def codes(self) -> NDArray[np.int64]:
        adc = self.datapath.adc
        return wordfiles.read_hex(self.folder / "input.hex", adc.bits, adc.signed)

    def expected(self) -> NDArray[np.int64]:
        bits = self.datapath.format("trapezoid").bits
        return wordfiles.read_hex(self.folder / "expected.hex", bits)

    def clocks(self) -> Clocks:
        """Return the stored clocks or, if there are none, the samples played without a pause."""
        if "clock/rst.hex" not in self.checksums:
            plain = Stimulus(self.name, "", self.codes(), self.baseline)
            return plain.played(self.datapath.latency_cycles)
        widths = {port: port_bits(self.datapath, port) for port in Clocks._fields}
        signed = self.datapath.adc.signed
        return Clocks(
            *(
                wordfiles.read_hex(self.folder / f"clock/{port}.hex", bits, signed and bits > 1)
                for port, bits in widths.items()
            )
        )

    def has_controls(self) -> bool:
        """Whether the case's clocks hold a reset or a stall."""
        clocks = self.clocks()
        return bool(clocks.rst.any() or not clocks.ce.all())

    def altered_files(self) -> list[str]:
        """Return the files that are missing or differ from their checksums."""
        return [
            name
            for name, expected in self.checksums.items()
            if not _is_intact(self.folder / name, expected)
        ]


def _is_intact(path: Path, expected: str) -> bool:
    # A checkout on Windows may have changed the line ends, and no word with them.
    return path.is_file() and expected in (checksum(path), checksum(path, plain_newlines=True))


def open_case(folder: Path) -> StoredCase:
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json; give a case, such as DIR/vectors/impulse")
    try:
        manifest = json.loads(read_text(path, _LARGEST_MANIFEST))
        if (version := manifest["format_version"]) != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version!r} and this release reads {FORMAT_VERSION}; "
                "upgrade deconv48"
            )
        datapath, checksums = restore(manifest["datapath"]), dict(manifest["checksums"])
        baseline, design = int(manifest["baseline"]), dict(manifest["design"])
        return StoredCase(folder, manifest, datapath, baseline, checksums, design)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{path} is damaged ({reason}); build the vectors again") from None


def missing_cases(cases: Sequence[StoredCase]) -> list[str]:
    """Return the cases that the manifests list for the set, and that are not among these."""
    listed = (name for case in cases for name in case.manifest.get("set_cases", ()))
    return sorted({str(name) for name in listed} - {case.name for case in cases})


def open_cases(folder: Path, names: Sequence[str] = ()) -> list[StoredCase]:
    """Return a vector set's cases, all or those named."""
    found = sorted(path.name for path in folder.glob("[!.]*") if path.is_dir())
    if not found:
        raise InputError(f"{folder} holds no vector cases; give a folder that build has written")
    for name in names:
        if name not in found:
            raise InputError(f"{folder} has no case {name!r}; {suggest(name, found)}")
    return [open_case(folder / name) for name in names or found]
