"""Compiles a build's RTL with the bench that came with it, and plays vector cases through it."""

import re
import shutil
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

from deconv48.support.errors import InputError, suggest
from deconv48.support.outputs import write_text
from deconv48.verification.simulation.feeding import Feed
from deconv48.verification.simulation.simulators import (
    Finished,
    Simulation,
    Sources,
    check_simulator,
)

VARIANTS = ("behavioural", "slices")


@dataclass(frozen=True)
class BenchResult:
    passed: bool
    message: str
    log: str
    words: int = 0  # that the bench has checked, if it passed


def slice_models() -> str:
    """Return the Verilog of the DSP48E1 and the DSP48A1 from Yosys's simulation library."""
    yosys = shutil.which("yosys")
    library = Path(yosys or ".").resolve().parent.parent / "share/yosys/xilinx/cells_sim.v"
    if not yosys or not library.is_file():
        raise InputError("the Verilog slices need Yosys's xilinx/cells_sim.v; install yosys")
    pattern = r"^module DSP48[AE]1\b.*?^endmodule"
    return "\n".join(re.findall(pattern, library.read_text(), re.MULTILINE | re.DOTALL)) + "\n"


def language_of(simulator: str) -> tuple[str, str]:
    """Return the folder and the suffix of the build's sources that a simulator reads."""
    return ("vhdl", "vhd") if simulator == "ghdl" else ("verilog", "v")


def hardware_name(rtl: Path) -> str:
    """Return the prefix of a build's modules and files."""
    benches = sorted(rtl.glob("testbench/*_tb.v*"))
    return benches[0].stem.removesuffix("_tb") if benches else "deconv48"


class Bench:
    """A build's per-clock bench, compiled. It runs in ``scratch``, so a build is only read.

    ``name`` is the prefix of the build's modules, and ``sources`` is the RTL without the bench.
    """

    def __init__(
        self, rtl: Path, simulator: str, variant: str, scratch: Path, optimised: bool = False
    ) -> None:
        check_simulator(simulator)
        if variant not in VARIANTS:
            raise InputError(f"{variant!r} is not known; {suggest(variant, VARIANTS)}")
        self._scratch, self.name = scratch, hardware_name(rtl)
        self.rtl, self.simulator = rtl, simulator
        language, suffix = language_of(simulator)
        folder = rtl / "slices" / language if variant == "slices" else rtl / language
        bench = rtl / "testbench" / f"{self.name}_tb.{suffix}"
        for needed in (folder / f"{self.name}_top.{suffix}", bench):
            if not needed.is_file():
                raise InputError(f"{needed} is missing; give a folder that build has written")
        files, libraries = sorted(folder.glob(f"*.{suffix}")), {}
        stand_in = rtl / "testbench" / f"unisim_stand_in.{suffix}"
        if variant == "slices" and language == "vhdl":
            libraries["unisim"] = [stand_in]
        elif variant == "slices" and stand_in.is_file():
            files.append(stand_in)
        elif variant == "slices":
            # Apart from our links, since a source's folder is searched ahead of the current one.
            files.append(scratch / "models/slices.v")
            write_text(files[-1], slice_models())
        self.sources = Sources(files, [folder], libraries=libraries)
        with_bench = Sources([bench, *files], [folder], libraries=libraries)
        self._simulation = Simulation(
            simulator, with_bench, f"{self.name}_tb", scratch, optimised=optimised
        )

    def twin(self, scratch: Path) -> "Bench":
        """Return a copy that can run at the same time, without compiling again."""
        unused = shutil.ignore_patterns(scratch.name, "*.o", "*.gch", "*.a", "*.cpp")
        shutil.copytree(self._scratch, scratch, symlinks=True, ignore=unused)
        other = copy(self)
        other._simulation = copy(self._simulation)
        other._scratch = other._simulation.scratch = scratch
        return other

    @property
    def dump(self) -> Path:
        """The output after each edge of the last case's samples."""
        return self._scratch / "dump.hex"

    def play(self, case: Path, with_clocks: bool = True, with_dump: bool = True) -> BenchResult:
        """Play a case's folder. Only a bench that plays samples can write the ``dump``."""
        shutil.rmtree(self._scratch / "clock", ignore_errors=True)
        for old in self._scratch.glob("*.hex"):
            old.unlink()
        for words in case.glob("*.hex"):
            shutil.copyfile(words, self._scratch / words.name)
        if with_clocks and (case / "clock").is_dir():
            (self._scratch / "clock").mkdir()
            for words in (case / "clock").glob("*.hex"):
                shutil.copyfile(words, self._scratch / "clock" / words.name)
        return _verdict(self._simulation.run({"DUMP": "true"} if with_dump else {}))

    def play_pieces(
        self, files: Sequence[str], pieces: Iterable[Mapping[str, bytes]]
    ) -> BenchResult:
        """Play a case's files while they are made, and take no more once a failure shows."""
        transcript = self._scratch / "transcript"
        until_failure = takewhile(lambda _: b"FAIL: " not in transcript.read_bytes(), pieces)
        return _verdict(self._simulation.run({}, feed=Feed(files, until_failure)))


def _verdict(done: Finished) -> BenchResult:
    failures = re.findall(r"^FAIL: (.*)", done.output, re.MULTILINE)
    passed = re.search(r"^PASS: (-?\d+) words", done.output, re.MULTILINE)  # Verilog's count wraps
    if done.status == 0 and passed and not failures:
        return BenchResult(True, f"{passed[1]} words", done.output, int(passed[1]))
    message = "; ".join(failures) or done.stopped or "the simulation ended without a verdict"
    return BenchResult(False, message, done.output)
