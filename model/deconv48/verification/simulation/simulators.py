"""Runs the HDL simulators: compiles sources in a scratch folder, and starts the result."""

import os
import re
import shutil
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.support.errors import InputError, suggest
from deconv48.support.tools import check_had_room, running_tool
from deconv48.verification.simulation.feeding import Feed, Pipes

SIMULATORS = {"ghdl": "ghdl", "icarus": "iverilog", "verilator": "verilator"}  # and their programs
LOG_CHARACTERS = 4000

_SECONDS_ALLOWED = 1800
_SECONDS_WITHOUT_A_CLOCK = 30
_SECONDS_WITHOUT_A_READ = 300  # of a feed, whose pipe empties only a page at a time
_SECONDS_BETWEEN_LOOKS = 0.02
_MOST_OUTPUT = 1 << 28
_PRINTS_TOO_MUCH = f"the simulator was stopped after printing {_MOST_OUTPUT} bytes"
_VERILATOR_FLAGS = ("-Wno-fatal", "-Wno-lint", "-Wno-style", "--timescale", "1ns/1ps", "-j", "0")
_QUICK_TO_COMPILE = "OPT_FAST=-O0 OPT_SLOW=-O0 OPT_GLOBAL=-O0"
_QUICK_TO_RUN = "OPT_FAST=-O2 OPT_SLOW=-O0 OPT_GLOBAL=-O2"
_VHDL_2008 = ["--std=08", "-fsynopsys", "-frelaxed"]
_VHDL_93 = ["--std=93c", "-fsynopsys", "-fexplicit", "-frelaxed"]


@dataclass(frozen=True)
class Sources:
    files: Sequence[Path]
    includes: Sequence[Path] = ()
    defines: Mapping[str, int] = field(default_factory=dict)
    libraries: Mapping[str, Sequence[Path]] = field(default_factory=dict)  # VHDL's, beside work
    data: Sequence[Path] = ()  # that the HDL reads while it runs


@dataclass(frozen=True)
class Finished:
    status: int
    output: str
    stopped: str = ""  # why it had to be killed


class CompileError(Exception):
    """The RTL did not compile. The argument is the tool's output, less its warnings."""


def installed(choices: Sequence[str]) -> list[str]:
    return [name for name in choices if shutil.which(SIMULATORS[name])]


def installed_simulator(choices: Sequence[str] = ("icarus", "ghdl", "verilator")) -> str:
    if found := installed(choices):
        return found[0]
    programs = " or ".join(SIMULATORS[name] for name in choices)
    raise InputError(f"no suitable HDL simulator is on the PATH; install {programs}")


def check_simulator(name: str) -> None:
    if name not in SIMULATORS:
        raise InputError(f"the simulator {name!r} is not known; {suggest(name, SIMULATORS)}")
    if not shutil.which(program := SIMULATORS[name]):
        raise InputError(f"{program} is not on the PATH; install it (apt install {program})")


def first_error(output: str) -> str:
    """Return a tool's first error, or else its last line. It is empty if nothing was printed."""
    lines = output.strip().splitlines() or [""]
    errors = (line for line in lines if re.search("error|failure|fatal", line, re.IGNORECASE))
    return next(errors, lines[-1])[:300]


def without_warnings(log: str) -> str:
    """Drop each warning with the lines that belong to it, so that the errors are what is seen."""
    messages = re.split(r"^(?=%\w|\S[^\n]*:\d+:(?!\s+:))", log, flags=re.MULTILINE)
    errors = (m for m in messages if not re.match(r"%Warning|[^\n]*:\d+:\s*(warning|note)", m))
    return ("".join(errors).strip() or log.strip())[:LOG_CHARACTERS]


class Simulation:
    """Compiled HDL. Its tools hand file names to shells and to make, so they see only ours.

    ``optimised`` makes Verilator take longer to compile, which pays only in a long run.
    """

    def __init__(
        self,
        simulator: str,
        sources: Sources,
        top: str,
        scratch: Path,
        system_verilog: bool = False,
        optimised: bool = False,
    ) -> None:
        check_simulator(simulator)
        self.simulator, self.scratch, self._top = simulator, scratch, top
        self._real_names: dict[str, str] = {}
        for path in sources.data:
            shutil.copyfile(path, scratch / path.name)
        files = [self._link(path) for path in sources.files]
        flags = [f"-I{self._link(folder)}" for folder in sources.includes]
        flags += [f"-D{name}={value}" for name, value in sources.defines.items()]
        if simulator == "ghdl":
            libraries = {
                name: list(map(self._link, paths)) for name, paths in sources.libraries.items()
            }
            self._compile_vhdl(libraries | {"work": files})
        else:
            self._compile_verilog([*flags, *files], system_verilog, optimised)

    def run(
        self,
        arguments: Mapping[str, str],
        heartbeat: Path | None = None,
        vpi: str | None = None,
        environment: Mapping[str, str] | None = None,
        feed: Feed | None = None,
    ) -> Finished:
        """``arguments`` become generics or plusargs. ``heartbeat`` grows while time advances.

        With a ``feed``, the run may take any time as long as it reads on.
        """
        plusargs = [f"+{name.lower()}={value}" for name, value in arguments.items()]
        if self.simulator == "ghdl":
            generics = (f"-g{name}={value}" for name, value in arguments.items())
            command = [
                "ghdl",
                "-r",
                *self._standard,
                self._top,
                *generics,
                "--ieee-asserts=disable",
            ]
            if vpi:
                command.append(f"--vpi={vpi}")
        elif self.simulator == "icarus":
            command = ["vvp", "-n", *(["-m", vpi] if vpi else []), "bench", *plusargs]
        else:  # it has no X, so random bits stand in for what was never set
            randomised = ["+verilator+rand+reset+2", "+verilator+seed+1"]
            command = [f"obj_dir/V{self._top}", *randomised, *plusargs]
        with Pipes(feed, self.scratch) if feed else nullcontext() as pipes:
            return self._run(command, heartbeat, environment, pipes)

    def _link(self, path: Path) -> str:
        name = f"source{len(self._real_names)}_{path.suffix.lower() if path.is_file() else ''}"
        (self.scratch / name).unlink(missing_ok=True)
        (self.scratch / name).symlink_to(path.resolve())
        self._real_names[name] = str(path)
        return name

    def _compile_verilog(self, arguments: list[str], system_verilog: bool, optimised: bool) -> None:
        if self.simulator == "icarus":
            command = ["iverilog", "-s", self._top, "-o", "bench"]
            standards = ["-g2005", "-g2012"]
        else:
            command = ["verilator", "--binary", "--top-module", self._top, *_VERILATOR_FLAGS]
            command += ["-MAKEFLAGS", _QUICK_TO_RUN if optimised else _QUICK_TO_COMPILE]
            standards = ["+1364-2005ext+v", "+1800-2017ext+v"]
        # Old .v files use SystemVerilog's keywords as names, and new ones use its features.
        errors = []
        for standard in standards[system_verilog:]:
            try:
                return self._compile([*command, standard, *arguments])
            except CompileError as error:
                errors.append(str(error))
        raise CompileError("\nAnd as SystemVerilog:\n".join(dict.fromkeys(errors)))

    def _compile_vhdl(self, libraries: Mapping[str, list[str]]) -> None:
        errors = []
        for self._standard in (_VHDL_2008, _VHDL_93):
            try:
                for library, files in libraries.items():
                    self._compile(["ghdl", "-i", *self._standard, f"--work={library}", *files])
                return self._compile(["ghdl", "-m", *self._standard, self._top])
            except CompileError as error:
                errors.append(str(error))
        cure = "Add the library to `libraries`, or take the file out of `sources` if it is unused."
        lacks_library = "cannot find resource library" in errors[0]
        raise CompileError(f"{errors[0]}\n{cure}" if lacks_library else errors[0])

    def _compile(self, command: list[str]) -> None:
        done = self._run(command)
        if done.status != 0:
            check_had_room(done.output)
            raise CompileError(done.stopped or without_warnings(done.output))

    def _run(
        self,
        command: list[str],
        heartbeat: Path | None = None,
        environment: Mapping[str, str] | None = None,
        pipes: Pipes | None = None,
    ) -> Finished:
        transcript = self.scratch / "transcript"
        with (
            transcript.open("wb") as file,
            running_tool(
                command,
                cwd=self.scratch,
                env={**os.environ, **(environment or {})},
                stdout=file,
                stderr=subprocess.STDOUT,
                pass_fds=pipes.reading_ends if pipes else (),
            ) as process,
        ):
            stopped = _feed(process, transcript, pipes) if pipes else ""
            stopped = stopped or _watch(process, transcript, heartbeat)
        output = transcript.read_bytes().decode(errors="replace")
        named = re.sub(r"source\d+_[.\w]*", lambda m: self._real_names.get(m[0], m[0]), output)
        return Finished(process.returncode, named, stopped)


def _feed(process: subprocess.Popen[bytes], transcript: Path, pipes: Pipes) -> str:
    """Write until the feed or the tool ends, and return why it has to be stopped, if it has."""
    last_read, written = time.monotonic(), 0
    while pipes.is_open and process.poll() is None:
        pipes.write_for(_SECONDS_BETWEEN_LOOKS)
        if pipes.bytes_written > written:
            last_read, written = time.monotonic(), pipes.bytes_written
        if time.monotonic() - last_read > _SECONDS_WITHOUT_A_READ:
            return _hangs(_SECONDS_WITHOUT_A_READ)
        if transcript.stat().st_size > _MOST_OUTPUT:
            return _PRINTS_TOO_MUCH
    return ""


def _hangs(seconds: int) -> str:
    return (
        f"the simulation hangs: its time stood still for {seconds} s, "
        "as it does in a combinational loop"
    )


def _watch(process: subprocess.Popen[bytes], transcript: Path, heartbeat: Path | None) -> str:
    """Wait for a tool, and return why it has to be stopped, if it has."""
    started = last_beat = time.monotonic()
    size = 0
    while True:
        try:
            process.wait(timeout=0.5)
            return ""
        except subprocess.TimeoutExpired:
            now = time.monotonic()
        if heartbeat and heartbeat.exists() and heartbeat.stat().st_size > size:
            size, last_beat = heartbeat.stat().st_size, now
        if heartbeat and now - last_beat > _SECONDS_WITHOUT_A_CLOCK:
            return _hangs(_SECONDS_WITHOUT_A_CLOCK)
        if now - started > _SECONDS_ALLOWED:
            return f"the simulator was stopped after {_SECONDS_ALLOWED} s"
        if transcript.stat().st_size > _MOST_OUTPUT:
            return _PRINTS_TOO_MUCH
