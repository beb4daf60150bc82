"""``verify``: RTL against a build's vectors, in an HDL simulator."""

import math
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from numbers import Integral
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.api.vectors import checked_seed
from deconv48.design.tables import Settings
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.outputs import (
    StrPath,
    check_folder,
    output_folder,
    temporary_folder,
    user_path,
)
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check, all_passed, skipped
from deconv48.verification.covered import Coverage, CoverageCounter
from deconv48.verification.dut.player import DutPlayer
from deconv48.verification.dut.scenarios import BACK_PRESSURE
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.simulation.build_bench import Bench, language_of
from deconv48.verification.simulation.playing import as_dut, play_build, quickest_simulator
from deconv48.verification.simulation.simulators import CompileError, Sources, installed_simulator
from deconv48.verification.soak.build_soak import count_own_cases, soak_build
from deconv48.verification.soak.dut_soak import DutSoak
from deconv48.verification.soak.request import (
    LEAST_SAMPLES,
    MOST_SAMPLES,
    SOAK,
    Soak,
    SoakRequest,
)
from deconv48.verification.vectors.reader import StoredCase, missing_cases, open_case, open_cases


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
    coverage
        What the checks that passed have played, and how far each node went.
    soak
        With a soak, its seed, and the case that shows a failure.
    """

    passed: bool
    simulator: str
    variant: str
    checks: tuple[Check, ...]
    skipped: tuple[str, ...]
    latency: int | None
    scale: float | None
    warnings: tuple[str, ...]
    coverage: Coverage | None = None
    soak: Soak | None = None


def verify(
    folder: StrPath,
    simulator: str | None = None,
    *,
    core: StrPath | Settings | None = None,
    tolerance: float | None = None,
    keep: StrPath | None = None,
    scoreboard: StrPath | None = None,
    variant: str = "behavioural",
    cases: Sequence[str | Path] | str | Path = (),
    soak: int | None = None,
    seed: int | None = None,
    failures: StrPath | None = None,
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
        The cases to play: their names, or the folders of cases from elsewhere. By default, all.
    soak
        Add a random run of so many samples, which is checked as it goes.
    seed
        Chooses the soak's run. The default is 0.
    failures
        The folder that gets a case if the soak fails. The default is ``soak_failures``.
    junit
        A file for the checks as JUnit XML.
    force
        Replace files in ``keep`` that were edited, or not written by this function.
    progress
        Is called with the current step and the share of it that is done.
    """
    folder, report = user_path(folder), optional_path(junit)
    names = [str(cases)] if isinstance(cases, str | Path) else list(map(str, cases))
    check_junit_target(report)
    if tolerance is not None and not 0 < tolerance < math.inf:
        raise InputError(f"{argument('tolerance', tolerance)}: give a number of codes above zero")
    soaking = _soak_request(soak, seed, failures)
    if soaking and tolerance:
        raise InputError(
            f"a soak checks every bit, so drop {argument('tolerance')} or {argument('soak')}; "
            "to soak a DUT that no structure describes, state its arithmetic as equations"
        )
    if soaking and scoreboard:
        raise InputError(f"a soak runs only in the HDL bench; drop {argument('scoreboard')}")
    if core is None and (tolerance or keep or scoreboard):  # these need the transaction bench
        core = _own_rtl_as_dut(folder, simulator or installed_simulator())

    request = _Request(names, simulator, soaking, progress)
    if core is None:
        result = _verify_own_rtl(folder, variant, request)
    elif variant == "behavioural":
        result = _verify_dut(folder, _DutRequest(core, tolerance, scoreboard, keep, force), request)
    else:
        raise InputError(f"{argument('variant')} runs only in the build's own bench; drop it")
    if report:
        write_junit(report, f"deconv48.verify.{result.simulator}", result.checks)
    return result


@dataclass(frozen=True)
class _Request:
    names: Sequence[str]
    simulator: str | None
    soak: SoakRequest | None
    progress: Progress

    @property
    def is_long(self) -> bool:
        return self.soak is not None and self.soak.is_long


@dataclass(frozen=True)
class _DutRequest:
    description: StrPath | Settings
    tolerance: float | None
    scoreboard: StrPath | None
    keep: StrPath | None
    force: bool


@dataclass
class _Findings:
    """What a run has found so far."""

    checks: list[Check]
    counter: CoverageCounter = field(default_factory=CoverageCounter)
    warnings: list[str] = field(default_factory=list)
    soak: Soak | None = None

    def add_soak(self, check: Check, soak: Soak) -> None:
        self.checks.append(check)
        self.soak = soak

    def result(self, simulator: str, variant: str, player: DutPlayer | None = None) -> Verification:
        coverage = self.counter.coverage()
        return Verification(
            passed=all_passed(self.checks),
            simulator=simulator,
            variant=variant,
            checks=tuple(self.checks),
            skipped=tuple(check.name for check in self.checks if check.skipped),
            latency=player.latency if player else None,
            scale=player.scale if player else None,
            warnings=(*(player.warnings() if player else ()), *self.warnings),
            coverage=coverage if coverage.samples else None,
            soak=self.soak,
        )


def _soak_request(
    samples: int | None, seed: int | None, failures: StrPath | None
) -> SoakRequest | None:
    if samples is None:
        for name, given in (("seed", seed), ("failures", failures)):
            if given is not None:
                raise InputError(f"{argument(name)} is for a soak; add {argument('soak', 1 << 20)}")
        return None
    if not isinstance(samples, Integral) or not LEAST_SAMPLES <= int(samples) <= MOST_SAMPLES:
        raise InputError(
            f"{argument('soak', samples)}: give {LEAST_SAMPLES} to {MOST_SAMPLES} samples"
        )
    folder = user_path("soak_failures" if failures is None else failures)
    check_folder(folder)
    return SoakRequest(int(samples), checked_seed(seed or 0), folder)


def _verify_own_rtl(build: Path, variant: str, request: _Request) -> Verification:
    """Play the cases through the per-clock bench that the build holds."""
    vector_set, progress = _vector_set(build), request.progress
    if vector_set == build:
        raise InputError(
            f"{build} holds vectors but no RTL; describe yours with {argument('core')}"
        )
    cases = _chosen_cases(vector_set, request.names) if request.names else open_cases(vector_set)
    simulator = request.simulator or quickest_simulator(cases, request.is_long)
    found = _Findings([] if request.names else _missing(cases))
    progress("compiling", None)
    with temporary_folder() as scratch:
        try:
            is_array = cases[0].channel is None
            bench = Bench(build / "rtl", simulator, variant, scratch, is_array and request.is_long)
            found.checks += play_build(bench, cases, simulator, scratch, progress)
            names = {check.name for check in found.checks if check.passed}
            count_own_cases([case for case in cases if case.name in names], found.counter)
            if request.soak:
                whole_set = open_cases(vector_set)
                found.add_soak(*soak_build(bench, whole_set, request.soak, found.counter, progress))
        except CompileError as error:
            found.checks.append(_failed_to_compile(error))
    return found.result(simulator, variant)


def _verify_dut(folder: Path, dut: _DutRequest, request: _Request) -> Verification:
    """Play the cases through a transaction bench that is generated for the DUT."""
    vector_set, names = _vector_set(folder), request.names
    whole_set = open_cases(vector_set)  # the player probes the DUT with all of it
    stored = [name for name in names if name != BACK_PRESSURE]  # which the player makes
    cases = _chosen_cases(vector_set, stored) if names else whole_set
    found = _Findings([] if names else _missing(whole_set))

    given = dut.description
    description = given if isinstance(given, Mapping) else user_path(given)
    scoreboard, keep = optional_path(dut.scoreboard), optional_path(dut.keep)
    inputs = [path for path in (description, scoreboard) if isinstance(path, Path)]
    request.progress("compiling", None)
    with (
        output_folder(keep, "bench", dut.force, inputs) if keep else nullcontext() as kept,
        temporary_folder() as scratch,
    ):
        player = DutPlayer(
            description,
            whole_set,
            request.simulator,
            scratch,
            tolerance=dut.tolerance,
            cocotb_module=scoreboard,
            for_speed=request.is_long,
        )
        inputs += player.dut.sources.files  # output_folder reads the list when the block ends
        try:
            _play_dut(player, cases, request, found)
        except CompileError as error:
            found.checks.append(_failed_to_compile(error))
        if kept:
            player.keep(kept)
    if not found.checks:
        raise InputError(f"the DUT has no output.ready, so there is no case {BACK_PRESSURE!r}")
    return found.result(player.harness.simulator, "core", player)


def _play_dut(
    player: DutPlayer, cases: Sequence[StoredCase], request: _Request, found: _Findings
) -> None:
    names, progress = request.names, request.progress
    soak = DutSoak(player, request.soak, progress) if request.soak else None
    found.checks += player.play(cases, progress, not names or BACK_PRESSURE in names)
    player.count_coverage(found.counter)
    if soak and player.has_hung:
        found.checks.append(skipped(SOAK, "the simulation hung on an earlier case"))
    elif soak:
        found.add_soak(*soak.run(found.counter))
        found.warnings += soak.warnings
    elif all_passed(found.checks) and (lack := player.lack_of_events()):  # a soak counts its own
        found.checks.append(lack)


def _chosen_cases(vector_set: Path, names: Sequence[str]) -> list[StoredCase]:
    """A name with a slash in it is the folder of a case, such as a soak has written."""
    return [
        open_case(user_path(name)) if "/" in name else open_cases(vector_set, [name])[0]
        for name in names
    ]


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
    return as_dut(tops[0], Sources(sources), datapath)


def _missing(cases: Sequence[StoredCase]) -> list[Check]:
    return [Check(name, False, "the case is missing") for name in missing_cases(cases)]


def _failed_to_compile(error: CompileError) -> Check:
    return Check("compile", False, str(error), log=str(error))
