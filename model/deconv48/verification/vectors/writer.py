"""Makes vector cases, and writes their files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.description import word_formats
from deconv48.design import Design
from deconv48.hardware import CycleModel
from deconv48.kernel import Result, simulate
from deconv48.kernel.result import Trace
from deconv48.support.errors import InputError, argument, suggest
from deconv48.support.outputs import checksum, write_text
from deconv48.support.results import NOT_IN_JSON, JsonResult, to_json
from deconv48.verification.vectors import word_files
from deconv48.verification.vectors.coverage import Exercises, NodeCoverage, combined, coverage
from deconv48.verification.vectors.stimuli import Clocks, Stimulus
from deconv48.verification.vectors.ties import tie_warnings

FORMAT_VERSION = 1
EXTRAS = ("nodes", "clock", "dec", "csv", "npz", "coe", "fix")


@dataclass(frozen=True, eq=False)
class VectorCase:
    """``expected[n]`` is the raw trapezoid for ``codes[n]``, from a reset on that ``baseline``."""

    name: str
    samples: int
    description: str
    baseline: int = field(metadata=NOT_IN_JSON)
    codes: NDArray[np.int64] = field(metadata=NOT_IN_JSON, repr=False)
    expected: Trace = field(metadata=NOT_IN_JSON, repr=False)


@dataclass(frozen=True)
class VectorSet(JsonResult):
    cases: tuple[VectorCase, ...]
    exercises: Mapping[str, Exercises]
    output: Path | None = None
    warnings: tuple[str, ...] = ()


def chosen_extras(words: Sequence[str] | str) -> list[str]:
    """Take names, or one text with commas."""
    groups = {"all": EXTRAS, "none": (), **{extra: (extra,) for extra in EXTRAS}}
    names = [w.strip().lower() for w in (words.split(",") if isinstance(words, str) else words)]
    for name in names:
        if name not in groups:
            raise InputError(
                f"{argument('extras')}: no files are called {name!r}; {suggest(name, groups)}"
            )
    return [extra for name in names for extra in groups[name]]


def make_vector_set(
    design: Design,
    stimuli: Iterable[Stimulus],
    folder: Path | None,
    seed: int | None,
    extras: Sequence[str] = EXTRAS,
) -> VectorSet:
    """Run the stimuli and, given a ``folder``, write one in it for each."""
    datapath, cases, surveys = quantise(design), [], []
    for case in stimuli:
        result = simulate(datapath, case.codes, taps="all", baseline=case.baseline)
        surveys.append(coverage(result, case.codes))
        words = case.baseline, case.codes, result.trapezoid
        cases.append(VectorCase(case.name, len(case.codes), case.description, *words))
        if folder:
            _write_samples(case, result, folder / case.name, extras)
            if case.clocks or "clock" in extras:
                _write_clocks(case, datapath, folder / case.name / "clock", "nodes" in extras)
    warnings = tuple(tie_warnings(datapath, [(made.codes, made.baseline) for made in cases]))
    whole = VectorSet(tuple(cases), _exercises(combined(surveys)), warnings=warnings)
    if folder:
        for made, survey in zip(cases, surveys, strict=True):
            _write_manifest(design, made, _exercises(survey), whole, seed, folder / made.name)
    return whole


def _exercises(nodes: dict[str, NodeCoverage]) -> dict[str, Exercises]:
    return {name: node.exercises() for name, node in nodes.items()}


def _write_manifest(
    design: Design,
    case: VectorCase,
    exercises: dict[str, Exercises],
    whole: VectorSet,
    seed: int | None,
    folder: Path,
) -> None:
    datapath, adc = quantise(design), design.adc
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    manifest = {
        "format_version": FORMAT_VERSION,
        "case": case.name,
        "description": case.description,
        "seed": seed,
        "samples": case.samples,
        "baseline": case.baseline,
        "latency_cycles": datapath.latency_cycles,
        "formats": {"adc": {"bits": adc.bits, "signed": adc.signed}, **word_formats(datapath)},
        "exercises": exercises,
        "set_cases": [other.name for other in whole.cases],
        "set_exercises": whole.exercises,
        "checksums": {path.relative_to(folder).as_posix(): checksum(path) for path in files},
        "design": design,
        "datapath": datapath,
    }
    write_text(folder / "manifest.json", to_json(manifest, levels=2))


def _write_samples(case: Stimulus, result: Result, folder: Path, extras: Sequence[str]) -> None:
    adc, output = result.datapath.adc, result.datapath.format("trapezoid")
    write_text(folder / "baseline.hex", word_files.hex_lines([case.baseline], adc.bits))
    for name, words, bits, fraction_bits, signed in (
        ("input", case.codes, adc.bits, 0, adc.signed),
        ("expected", result.trapezoid, output.bits, output.fraction_bits, True),
    ):
        write_text(folder / f"{name}.hex", word_files.hex_lines(words, bits))
        if "dec" in extras:
            write_text(folder / f"{name}.dec", word_files.decimal_lines(words))
        if "coe" in extras:
            write_text(folder / f"{name}.coe", word_files.coe_text(words, bits))
        if "fix" in extras:
            write_text(
                folder / f"{name}.fix", word_files.fix_text(words, bits, fraction_bits, signed)
            )
    columns = {"adc": case.codes} | {node: result.traces[node] for node in result.datapath.nodes}
    if "csv" in extras:
        word_files.write_csv(folder / "samples.csv", columns)
    if "npz" in extras:
        word_files.write_npz(folder / "samples.npz", columns)
    for node in result.datapath.nodes if "nodes" in extras else ():
        bits = result.datapath.format(node).bits
        write_text(folder / "nodes" / f"{node}.hex", word_files.hex_lines(columns[node], bits))


def _write_clocks(case: Stimulus, datapath: Datapath, folder: Path, every_node: bool) -> None:
    clocks = case.played(datapath.latency_cycles)
    for port, values in clocks._asdict().items():
        write_text(folder / f"{port}.hex", word_files.hex_lines(values, port_bits(datapath, port)))
    for node, trace in clocked(datapath, clocks, "all" if every_node else ()).items():
        write_text(folder / f"{node}.hex", word_files.hex_lines(trace, datapath.format(node).bits))


def port_bits(datapath: Datapath, port: str) -> int:
    return 1 if port in ("rst", "ce") else datapath.adc.bits


def clocked(
    datapath: Datapath, clocks: Clocks, taps: Sequence[str] | str = ()
) -> dict[str, NDArray[np.int64]]:
    return CycleModel(datapath).run(**clocks._asdict(), taps=taps)
