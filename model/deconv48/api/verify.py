"""``verify``: RTL against a build's vectors, in an HDL simulator."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.design.tables import Settings
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.outputs import StrPath, output_folder, temporary_folder, user_path
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check, all_passed
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.dut.scenarios import BACK_PRESSURE
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.simulation.build_bench import language_of
from deconv48.verification.simulation.playing import play_build, quickest_simulator
from deconv48.verification.simulation.simulators import CompileError, installed_simulator
from deconv48.verification.vectors.reader import StoredCase, missing_cases, open_cases


@dataclass(frozen=True)
class Verification(JsonResult):
    """The result of :func:`verify`.

    Parameters
    ----------
    passed
        Whether something was played, and nothing failed. Look at ``skipped`` too.
    simulator
        The simulator that ran.
    variant
        Which of the build's RTL ran, or "core" for a DUT.
    checks
        The verdict on each case.
    skipped
        The names of the cases that were not played.
    latency
        In clocks, of a DUT that has no output valid.
    scale
        With a tolerance, the codes that one unit of the DUT's output is worth.
    warnings
        Doubts about the DUT or its description.
    """

    passed: bool
    simulator: str
    variant: str
    checks: tuple[Check, ...]
    skipped: tuple[str, ...]
    latency: int | None
    scale: float | None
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
    """Play a build's vectors through its own RTL, or through a DUT.

    Parameters
    ----------
    folder
        A build or, with ``core``, also a vector set.
    simulator
        "icarus", "ghdl" or "verilator". By default, one that is installed and suits the sources.
    core
        Describes a DUT, to run in place of the build's RTL: a ``core.toml``, or a mapping.
    tolerance
        In codes. Holds the RTL to the float chain, at any scale, and not to every bit.
    keep
        A folder for the generated transaction bench, to run in other simulators.
    scoreboard
        A cocotb test that plays in place of the transaction bench.
    variant
        "behavioural" or "slices": which of the build's RTL to run.
    cases
        The names of the cases to play. By default, all.
    junit
        A file for the checks as JUnit XML.
    force
        Replace files in ``keep`` that were edited, or not written by this function.
    progress
        Is called with the current step and the share of it that is done.
    """
    folder, report = user_path(folder), optional_path(junit)
    names = [cases] if isinstance(cases, str) else list(cases)
    check_junit_target(report)
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"{argument('tolerance', tolerance)}: give a number of codes above zero")
    if core is None and (tolerance or keep or scoreboard):  # these need the transaction bench
        core = _own_rtl_as_dut(folder, simulator or installed_simulator())

    if core is None:
        result = _verify_own_rtl(folder, names, simulator, variant, progress)
    elif variant == "behavioural":
        request = _DutRequest(core, simulator, tolerance, scoreboard, keep, force)
        result = _verify_dut(folder, names, request, progress)
    else:
        raise InputError(f"{argument('variant')} runs only in the build's own bench; drop it")
    if report:
        write_junit(report, f"deconv48.verify.{result.simulator}", result.checks)
    return result


def _verify_own_rtl(
    build: Path, names: Sequence[str], simulator: str | None, variant: str, progress: Progress
) -> Verification:
    """Play the cases through the per-clock bench that the build holds."""
    vector_set = _vector_set(build)
    if vector_set == build:
        raise InputError(
            f"{build} holds vectors but no RTL; describe yours with {argument('core')}"
        )
    cases = open_cases(vector_set, names)
    simulator = simulator or quickest_simulator(cases)
    checks = [] if names else _missing(cases)
    progress("compiling", None)
    with temporary_folder() as scratch:
        try:
            checks += play_build(build, cases, simulator, variant, scratch, progress)
        except CompileError as error:
            checks.append(_failed_to_compile(error))
    return _verification(checks, simulator, variant)


@dataclass(frozen=True)
class _DutRequest:
    description: StrPath | Settings
    simulator: str | None
    tolerance: float | None
    scoreboard: StrPath | None
    keep: StrPath | None
    force: bool


def _verify_dut(
    folder: Path, names: Sequence[str], request: _DutRequest, progress: Progress
) -> Verification:
    """Play the cases through a transaction bench that is generated for the DUT."""
    vector_set = _vector_set(folder)
    whole_set = open_cases(vector_set)  # the player probes the DUT with all of it
    if names:
        stored = [name for name in names if name != BACK_PRESSURE]  # which the player makes
        cases, checks = open_cases(vector_set, stored) if stored else [], []
    else:
        cases, checks = whole_set, _missing(whole_set)

    given = request.description
    description = given if isinstance(given, Mapping) else user_path(given)
    scoreboard, keep = optional_path(request.scoreboard), optional_path(request.keep)
    inputs = [path for path in (description, scoreboard) if isinstance(path, Path)]
    progress("compiling", None)
    with (
        output_folder(keep, "bench", request.force, inputs) if keep else nullcontext() as kept,
        temporary_folder() as scratch,
    ):
        player = DutPlayer(
            description, whole_set, request.simulator, scratch, request.tolerance, scoreboard
        )
        inputs += player.dut.sources.files  # output_folder reads the list when the block ends
        try:
            checks += player.play(cases, progress, not names or BACK_PRESSURE in names)
        except CompileError as error:
            checks.append(_failed_to_compile(error))
        if kept:
            player.keep(kept)
    if not checks:
        raise InputError(f"the DUT has no output.ready, so there is no case {BACK_PRESSURE!r}")
    return _verification(checks, player.simulator, "core", player)


def _vector_set(folder: Path) -> Path:
    """Return the folder of the cases, given that or a build."""
    if (folder / "manifest.json").is_file():
        flag = spelling(f"--case {folder.name}", f"cases={folder.name!r}")
        raise InputError(f"{folder} is a single case; give {folder.parent}, and {flag}")
    return folder if any(folder.glob("*/manifest.json")) else folder / "vectors"


def _own_rtl_as_dut(build: Path, simulator: str) -> Settings:
    language, suffix = language_of(simulator)
    sources = sorted((build / "rtl" / language).glob(f"*.{suffix}"))
    tops = [path.stem.removesuffix("_top") for path in sources if path.stem.endswith("_top")]
    if not tops:
        raise InputError(f"{build} holds no RTL; describe your own with {argument('core')}")
    datapath = open_cases(_vector_set(build))[0].datapath
    return generated_ports(tops[0], datapath) | {"sources": list(map(str, sources))}


def _missing(cases: Sequence[StoredCase]) -> list[Check]:
    return [Check(name, False, "the case is missing") for name in missing_cases(cases)]


def _failed_to_compile(error: CompileError) -> Check:
    return Check("compile", False, str(error), log=str(error))


def _verification(
    checks: Sequence[Check], simulator: str, variant: str, player: DutPlayer | None = None
) -> Verification:
    return Verification(
        passed=all_passed(checks),
        simulator=simulator,
        variant=variant,
        checks=tuple(checks),
        skipped=tuple(check.name for check in checks if check.skipped),
        latency=player.latency if player else None,
        scale=player.scale if player else None,
        warnings=tuple(player.warnings()) if player else (),
    )
