"""``verify``: RTL against a build's vectors, in an HDL simulator."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.design.tables import Settings
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.outputs import (
    StrPath,
    output_folder,
    temporary_folder,
    user_path,
)
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check, all_passed
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.dut.scenarios import BACK_PRESSURE
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.simulation.array_playing import play_core
from deconv48.verification.simulation.playing import play_build
from deconv48.verification.simulation.simulators import CompileError, installed_simulator
from deconv48.verification.vectors.array_cases import open_core_cases
from deconv48.verification.vectors.reader import holds_a_core, missing_cases, open_cases


@dataclass(frozen=True)
class Verification(JsonResult):
    """It has ``passed`` if something was played, and nothing failed. Look at ``skipped`` too."""

    passed: bool
    simulator: str
    variant: str  # "core" for a team's own
    checks: tuple[Check, ...]
    skipped: tuple[str, ...]
    latency: int | None  # in clocks, of a team's core that has no output valid
    scale: float | None  # with a tolerance: the codes that one unit of its output is worth
    warnings: tuple[str, ...]


def verify(
    folder: StrPath,
    simulator: str | None = None,
    *,
    core: StrPath | Settings | None = None,
    tolerance: float | None = None,
    keep: StrPath | None = None,
    scoreboard: StrPath | None = None,
    variant: str = "behavioural",
    cases: Sequence[str] | str = (),
    junit: StrPath | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Verification:
    """Play a build's vectors through RTL in "icarus", "ghdl" or "verilator".

    That is the build's own RTL, or the ``core`` that a file or a mapping describes. With a
    ``tolerance`` in codes it is held to the float chain instead of to every bit. ``keep`` names a
    folder for the generated bench. A cocotb ``scoreboard`` plays in place of that bench.
    """
    check_junit_target(report := optional_path(junit))
    folder, names = user_path(folder), [cases] if isinstance(cases, str) else list(cases)
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"{argument('tolerance', tolerance)}: give a number of codes above zero")
    is_whole_core = holds_a_core(folder / "vectors") and not (
        core or tolerance or keep or scoreboard
    )
    if core is None and (tolerance or keep or scoreboard):
        core = _generated_core(folder, simulator or installed_simulator())
    if core is not None and variant != "behavioural":
        raise InputError(f"{argument('variant')} runs only in the build's own bench; drop it")
    if (folder / "manifest.json").is_file():
        flag = spelling(f"--case {folder.name}", f"cases={folder.name!r}")
        raise InputError(f"{folder} is a single case; give {folder.parent}, and {flag}")
    is_bare_set = any(folder.glob("*/manifest.json"))
    if is_bare_set and core is None:
        raise InputError(
            f"{folder} holds vectors but no RTL; describe yours with {argument('core')}"
        )
    vector_set = folder if is_bare_set else folder / "vectors"
    on_disk = [name for name in names if name != BACK_PRESSURE or core is None]
    of_core = open_core_cases(vector_set, on_disk) if is_whole_core else []
    stored = [] if of_core else open_cases(vector_set, on_disk)
    stored = [case for case in stored if not names or case.name in names]
    missing = () if names else missing_cases([*of_core, *stored])
    checks = [Check(name, False, "the case is missing") for name in missing]
    player = None
    progress("compiling", None)
    with ExitStack() as files:
        inputs = [
            user_path(file) for file in (core, scoreboard) if isinstance(file, str | os.PathLike)
        ]
        bench = output_folder(user_path(keep), "bench", force, inputs) if keep else nullcontext()
        kept = files.enter_context(bench)
        scratch = files.enter_context(temporary_folder())
        try:
            if of_core:
                simulator = simulator or installed_simulator(("verilator", "icarus", "ghdl"))
                checks += play_core(folder, of_core, simulator, variant, scratch, progress)
            elif core is None:
                simulator = simulator or installed_simulator()
                checks += play_build(folder, stored, simulator, variant, scratch, progress)
            else:
                described = core if isinstance(core, Mapping) else user_path(core)
                whole = open_cases(vector_set)
                player = DutPlayer(
                    described, whole, simulator, scratch, tolerance, optional_path(scoreboard)
                )
                inputs += player.core.sources.files
                checks += player.play(stored, progress, not names or BACK_PRESSURE in names)
        except CompileError as error:
            checks.append(Check("compile", False, str(error), log=str(error)))
        simulator = player.simulator if player else simulator
        if player and kept:
            player.keep(kept)
    if not checks:
        raise InputError(f"the core has no output.ready, so there is no case {BACK_PRESSURE!r}")
    if report:
        write_junit(report, f"deconv48.verify.{simulator}", checks)
    return Verification(
        passed=all_passed(checks),
        simulator=str(simulator),
        variant="core" if player else variant,
        checks=tuple(checks),
        skipped=tuple(check.name for check in checks if check.skipped),
        latency=player.latency if player else None,
        scale=player.scale if player else None,
        warnings=tuple(player.warnings()) if player else (),
    )


def _generated_core(build: Path, simulator: str) -> Settings:
    language, suffix = ("vhdl", "vhd") if simulator == "ghdl" else ("verilog", "v")
    sources = sorted((build / "rtl" / language).glob(f"*.{suffix}"))
    tops = [path.stem.removesuffix("_top") for path in sources if path.stem.endswith("_top")]
    if not tops:
        raise InputError(f"{build} holds no RTL; describe your own with {argument('core')}")
    return generated_ports(tops[0]) | {"sources": list(map(str, sources))}
