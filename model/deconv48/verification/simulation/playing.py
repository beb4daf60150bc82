"""Plays a build's vectors through its own RTL and bench."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from deconv48.support.errors import InputError
from deconv48.support.parallel import Report, run_in_background
from deconv48.support.results import Progress, no_progress
from deconv48.verification.checks import Check, skipped
from deconv48.verification.dumps.reading import DumpOptions
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.scoreboard.comparison import compare_dump
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.simulation.simulators import LOG_CHARACTERS
from deconv48.verification.vectors.reader import CaseFiles, StoredCase

Case = TypeVar("Case", bound=CaseFiles)


def play_build(
    build: Path,
    cases: Sequence[StoredCase],
    simulator: str,
    variant: str,
    scratch: Path,
    progress: Progress,
) -> Iterator[Check]:
    bench, unplayed = Bench(build / "rtl", simulator, variant, scratch), []
    for case, check in zip(cases, play_all(bench, cases, _check, scratch, progress), strict=True):
        if check.skipped:
            unplayed.append(case)
        else:
            yield check
    if unplayed:
        yield from _as_transactions(bench, unplayed, simulator, scratch / "transactions")


def play_all(
    bench: Bench,
    cases: Sequence[Case],
    play: Callable[[Bench, Case], Check],
    scratch: Path,
    progress: Progress,
) -> list[Check]:
    ours, theirs = _dealt(cases)

    def play_theirs(report: Report) -> dict[str, Check]:
        return {case.name: play(twin, case) for case in theirs}

    twin, checks = bench.twin(scratch / "twin") if theirs else bench, {}
    with run_in_background(play_theirs, "simulating", progress) as their_checks:
        for done, case in enumerate(ours):
            progress(f"simulating {case.name}", done / len(ours))
            checks[case.name] = play(bench, case)
        checks |= their_checks()
    return [checks[case.name] for case in cases]


def _dealt(cases: Sequence[Case]) -> tuple[list[Case], list[Case]]:
    """Share the cases out to two cores, the longest first."""
    hands: tuple[list[Case], list[Case]] = ([], [])
    for case in sorted(cases, key=_size, reverse=True):
        min(hands, key=lambda hand: sum(map(_size, hand))).append(case)
    return hands


def _size(case: CaseFiles) -> int:
    return sum(path.stat().st_size for path in case.folder.glob("input.hex"))


def _check(bench: Bench, case: StoredCase) -> Check:
    started = time.perf_counter()
    altered = case.altered_files()
    # Without resets or stalls, the clock-by-clock files would only repeat the same run.
    has_controls = bool(altered) or case.has_controls()
    outcome = bench.play(case.folder, with_clocks=has_controls)
    passed, message = outcome.passed and not altered, outcome.message
    if altered:
        message = f"{', '.join(altered)}: missing or changed since the build; simulation: {message}"
    elif passed and outcome.words != len(case.codes()) + has_controls * len(case.clocks().adc):
        if has_controls:
            return skipped(case.name, "")
        passed, message = False, f"the bench checked {outcome.words} of {len(case.codes())} words"
    elif not passed and bench.dump.is_file():
        try:
            causes = compare_dump(case, bench.dump, DumpOptions(radix="hex")).causes
        except InputError:  # the RTL's output has another width
            causes = ()
        message += "".join(f"; likely cause: {cause.description}" for cause in causes[:1])
    log = "" if passed else outcome.log[-LOG_CHARACTERS:]
    return Check(case.name, passed, message, time.perf_counter() - started, log)


def _as_transactions(
    bench: Bench, cases: list[StoredCase], simulator: str, scratch: Path
) -> Iterator[Check]:
    """With CHECK_CLOCKS off, the bench plays no reset or stall. Transactions suit any latency."""
    from deconv48.verification.dut.player import DutPlayer

    description = generated_ports(bench.name) | {
        "sources": [str(path) for path in bench.sources.files],
        "libraries": {
            name: list(map(str, paths)) for name, paths in bench.sources.libraries.items()
        },
    }
    reason = "the bench did not play this case's clock-by-clock files, as CHECK_CLOCKS is off"
    scratch.mkdir()
    try:
        checks = DutPlayer(description, cases, simulator, scratch).play(cases, no_progress)
    except InputError as error:
        yield from (
            skipped(case.name, f"{reason}; nor can transactions be played: {error}")
            for case in cases
        )
        return
    for check in checks:
        if check.passed:
            yield skipped(check.name, reason)
            yield replace(check, name=f"{check.name}_as_transactions")
        else:
            yield check
