"""Makes the vector cases of a core, and reads them back."""

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import TypeAdapter

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.engine import ArrayEngine, Signals
from deconv48.search.channel_integers import Calibration
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.recorded import Excerpt
from deconv48.support.errors import InputError
from deconv48.support.outputs import checksum, write_text
from deconv48.support.results import to_json
from deconv48.verification.vectors import word_files
from deconv48.verification.vectors.array_driver import drive
from deconv48.verification.vectors.array_predictor import disagreements, predict
from deconv48.verification.vectors.array_stimuli import core_scripts
from deconv48.verification.vectors.reader import (
    CORE_FORMAT_VERSION,
    CaseFiles,
    case_names,
    read_manifest,
)
from deconv48.verification.vectors.writer import VectorCase, VectorSet


@dataclass(frozen=True)
class PortFormat:
    is_input: bool
    lanes: int
    bits: int
    signed: bool = False
    valid: str | None = None


def port_formats(core: ArrayCircuit) -> dict[str, PortFormat]:
    ports = {p.name: PortFormat(p.is_input, p.lanes, p.bits, p.signed, p.valid) for p in core.ports}
    return {"rst": PortFormat(True, 1, 1)} | ports


def make_core_vectors(
    calibration: Calibration,
    folder: Path | None,
    seed: int,
    recorded: Excerpt | None = None,
    names: Container[str] | None = None,
) -> VectorSet:
    """The cycle-true model gives each clock's outputs, and must agree with the bit-true one."""
    core, cases, manifests = calibration.core, [], {}
    formats, turns = port_formats(core), core.spec.layout.interleave
    for name, description, script in core_scripts(calibration, seed, recorded, names):
        inputs = drive(core, script, PortableRandom(seed, *name.encode()))
        ports = inputs | ArrayEngine(core).run(inputs)
        runs = predict(core.spec, ports)
        if fault := next(disagreements(core, ports, runs), None):
            raise AssertionError(f"deconv48's models disagree in the case {name}: {fault}")
        codes, expected = runs[-1].codes, runs[-1].trapezoid
        samples, baseline = len(codes) // turns, script.baselines[0]
        cases.append(VectorCase(name, samples, description, baseline, codes, expected))
        if folder:
            widest = core.spec.shared.widest
            files = {
                f"clock/{port}.hex": (ports[port], form.bits) for port, form in formats.items()
            }
            files["input.hex"] = codes, widest.adc.bits
            files["expected.hex"] = expected, widest.format("trapezoid").bits
            for file, (words, bits) in files.items():
                write_text(folder / name / file, word_files.hex_lines(words, bits))
            manifests[name] = {
                "description": description,
                "samples": samples,
                "clocks": len(ports["rst"]),
                "checksums": {file: checksum(folder / name / file) for file in sorted(files)},
                "loads": [load for run in runs for load in run.loads],
            }
    common = {"seed": seed, "latency_cycles": core.latency, "set_cases": list(manifests)}
    described = {"ports": formats, "core": core.spec, "design": calibration.design}
    for name, own in manifests.items():
        manifest = {"format_version": CORE_FORMAT_VERSION, "case": name} | common | own | described
        write_text(Path(folder or "", name, "manifest.json"), to_json(manifest, levels=2))
    return VectorSet(tuple(cases), {})


@dataclass(frozen=True)
class CoreCase(CaseFiles):
    interleave: int
    ports: dict[str, PortFormat]

    def signals(self, names: Iterable[str] | None = None) -> Signals:
        found = {}
        for name in self.ports if names is None else names:
            form, path = self.ports[name], self.folder / f"clock/{name}.hex"
            found[name] = word_files.read_lanes(path, form.lanes, form.bits, form.signed)
            if len(found[name]) != len(next(iter(found.values()))):
                raise InputError(f"{path} is not as long as the others; build the vectors again")
        return found

    def words_to_check(self) -> int:
        """Count the words of the outputs, less those in a clock without their valid."""
        outputs = [form for form in self.ports.values() if not form.is_input]
        flags = self.signals({"rst", *(form.valid for form in outputs if form.valid)})
        clocks = {name: int(words.sum()) for name, words in flags.items()}
        return sum(f.lanes * (clocks[f.valid] if f.valid else len(flags["rst"])) for f in outputs)


def open_core_case(folder: Path) -> CoreCase:
    with read_manifest(folder, CORE_FORMAT_VERSION) as manifest:
        return CoreCase(
            folder=folder,
            checksums=dict(manifest["checksums"]),
            set_cases=tuple(map(str, manifest["set_cases"])),
            design_tables=dict(manifest["design"]),
            latency_cycles=int(manifest["latency_cycles"]),
            interleave=int(manifest["core"]["layout"]["interleave"]),
            ports=TypeAdapter(dict[str, PortFormat]).validate_python(manifest["ports"]),
        )


def open_core_cases(folder: Path, names: Sequence[str] = ()) -> list[CoreCase]:
    return [open_core_case(folder / name) for name in case_names(folder, names)]
