"""Compiles a build's RTL with an HDL simulator, and plays vector cases through it."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from deconv48.errors import InputError, suggest

SIMULATORS = {"ghdl": "ghdl", "icarus": "iverilog", "verilator": "verilator"}  # and their programs
VARIANTS = ("behavioural", "slices")
_SECONDS_ALLOWED = 1800


@dataclass(frozen=True)
class Outcome:
    passed: bool
    message: str
    log: str


class CompileError(Exception):
    """The RTL did not compile. The argument is the tool's output."""


def installed_simulator() -> str:
    for name in ("icarus", "ghdl", "verilator"):
        if shutil.which(SIMULATORS[name]):
            return name
    raise InputError("no HDL simulator is on the PATH; install iverilog, ghdl or verilator")


def slice_models() -> str:
    """Return the Verilog of both slices from Yosys's simulation library."""
    yosys = shutil.which("yosys")
    library = Path(yosys or ".").resolve().parent.parent / "share/yosys/xilinx/cells_sim.v"
    if not yosys or not library.is_file():
        raise InputError("the Verilog slices need Yosys's xilinx/cells_sim.v; install yosys")
    pattern = r"^module DSP48[AE]1\b.*?^endmodule"
    return "\n".join(re.findall(pattern, library.read_text(), re.MULTILINE | re.DOTALL)) + "\n"


class Bench:
    """A compiled test bench. All files are copied to ``scratch``, so a build is only read."""

    def __init__(self, rtl: Path, simulator: str, variant: str, scratch: Path) -> None:
        for word, known in ((simulator, SIMULATORS), (variant, VARIANTS)):
            if word not in known:
                raise InputError(f"{word!r} is not known; {suggest(word, known)}")
        if not shutil.which(program := SIMULATORS[simulator]):
            raise InputError(f"{program} is not on the PATH; install it (apt install {program})")
        self._scratch = scratch
        language, suffix = ("vhdl", "vhd") if simulator == "ghdl" else ("verilog", "v")
        folder = rtl / "slices" / language if variant == "slices" else rtl / language
        bench = rtl / "testbench" / f"deconv48_tb.{suffix}"
        for needed in (folder / f"deconv48_top.{suffix}", bench):
            if not needed.is_file():
                raise InputError(f"{needed} is missing; give a folder that build has written")
        shutil.copytree(folder, scratch / "rtl")
        shutil.copy(bench, scratch / "rtl")
        if variant == "slices" and language == "verilog":
            (scratch / "rtl/slices.v").write_text(slice_models())
        sources = sorted(f"rtl/{path.name}" for path in (scratch / "rtl").glob(f"*.{suffix}"))
        *steps, self._command = _commands(simulator, sources)
        if variant == "slices" and language == "vhdl":
            shutil.copy(rtl / "testbench/unisim_stand_in.vhd", scratch)
            steps.insert(0, ["ghdl", "-a", "--std=08", "--work=unisim", "unisim_stand_in.vhd"])
        for step in steps:
            status, log = self._run(step)
            if status != 0:
                raise CompileError(log)

    @property
    def dump(self) -> Path:
        """The trapezoid after each edge of the last case's samples."""
        return self._scratch / "dump.hex"

    def play(self, case: Path, with_clocks: bool = True) -> Outcome:
        shutil.rmtree(self._scratch / "clock", ignore_errors=True)
        for old in self._scratch.glob("*.hex"):
            old.unlink()
        for words in case.glob("*.hex"):
            shutil.copyfile(words, self._scratch / words.name)
        if with_clocks and (case / "clock").is_dir():
            (self._scratch / "clock").mkdir()
            for words in (case / "clock").glob("*.hex"):
                shutil.copyfile(words, self._scratch / "clock" / words.name)
        status, log = self._run(self._command)
        failures = re.findall(r"^FAIL: (.*)", log, re.MULTILINE)
        passes = re.findall(r"^PASS: (.*)", log, re.MULTILINE)
        if status == 0 and passes and not failures:
            return Outcome(True, passes[0], log)
        return Outcome(False, "; ".join(failures) or "the simulation ended without a verdict", log)

    def _run(self, command: list[str]) -> tuple[int, str]:
        try:
            done = subprocess.run(
                command,
                cwd=self._scratch,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                errors="replace",
                timeout=_SECONDS_ALLOWED,
            )
        except subprocess.TimeoutExpired:
            return 1, f"FAIL: {command[0]} was stopped after {_SECONDS_ALLOWED} s"
        return done.returncode, done.stdout


def _commands(simulator: str, sources: list[str]) -> list[list[str]]:
    """Return the steps that compile, and last the one that runs."""
    if simulator == "ghdl":
        return [
            ["ghdl", "-i", "--std=08", *sources],
            ["ghdl", "-m", "--std=08", "deconv48_tb"],
            ["ghdl", "-r", "--std=08", "deconv48_tb", "-gDUMP=true"],
        ]
    if simulator == "icarus":
        return [
            ["iverilog", "-g2005", "-Irtl", "-s", "deconv48_tb", "-o", "bench", *sources],
            ["vvp", "-n", "bench", "+dump"],
        ]
    # The cases are short, so compiling quickly beats running quickly.
    quickly = ["-j", "0", "-MAKEFLAGS", "OPT_FAST=-O0 OPT_SLOW=-O0 OPT_GLOBAL=-O0"]
    build = ["verilator", "--binary", "-Wno-fatal", "-Irtl", "--top-module", "deconv48_tb"]
    return [[*build, *quickly, *sources], ["obj_dir/Vdeconv48_tb", "+dump"]]
