"""``verify`` and ``draft_core``: RTL against a build's vectors, in an HDL simulator."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.design.tables import Settings
from deconv48.errors import InputError, argument, spelling
from deconv48.outputs import (
    StrPath,
    atomic_file,
    check_replaceable,
    output_folder,
    temporary_folder,
    user_path,
    write_text,
)
from deconv48.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check, all_passed
from deconv48.verification.core.checking import play_core
from deconv48.verification.core.vectors import open_core_cases
from deconv48.verification.harness.core_file import generated_ports
from deconv48.verification.harness.drafting import draft_text, guess_roles, unknown_inputs
from deconv48.verification.harness.player import CorePlayer
from deconv48.verification.harness.ports import UnknownTopError
from deconv48.verification.harness.scenarios import BACK_PRESSURE
from deconv48.verification.harness.sources import hdl_sources, matching_files, read_top
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.playing import play_build
from deconv48.verification.stored import holds_a_core, missing_cases, open_cases
from deconv48.verification.tools import CompileError, installed_simulator
from deconv48.wording import listed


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
                player = CorePlayer(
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


@dataclass(frozen=True)
class CoreDraft(JsonResult):
    top: str
    text: str
    output: Path | None
    warnings: tuple[str, ...]


def draft_core(
    sources: Sequence[StrPath] | StrPath,
    top: str | None = None,
    *,
    output: StrPath | None = None,
    force: bool = False,
) -> CoreDraft:
    """Draft the description that ``verify`` needs, by guessing what each port is from its name."""
    patterns = [sources] if isinstance(sources, str | os.PathLike) else sources
    matches = matching_files([str(user_path(one)) for one in patterns], Path())
    files, target = hdl_sources(matches), optional_path(output)
    try:
        found = read_top(files, top, {}, [path.parent for path in matches], {}, [])
    except UnknownTopError as error:
        raise InputError(f"{argument('top')}: {error}") from None
    roles = guess_roles(found)
    text = draft_text(found, roles, files, target.parent if target else Path())
    if target:
        check_replaceable(target, lambda path: path.read_bytes() == text.encode(), force, files)
        with atomic_file(target) as path:
            write_text(path, text)
    required = {
        "clock": roles.clock,
        "input.data": roles.input.get("data"),
        "output.data": roles.output.get("data"),
    }
    warnings = [
        f'no port looks like {key}; replace its "?"' for key, port in required.items() if not port
    ]
    warnings += [
        f'{p.name} has no default; replace its "?"' for p in found.parameters if p.default is None
    ]
    if names := unknown_inputs(roles):
        warnings.append(f"the draft ties {listed(names)} to 0; if that is wrong, edit tie")
    return CoreDraft(found.name, text, target, tuple(warnings))
