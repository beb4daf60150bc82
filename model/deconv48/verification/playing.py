"""Plays a build's vectors through its RTL in an HDL simulator."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from deconv48.errors import InputError
from deconv48.results import Progress
from deconv48.verification.checks import Check
from deconv48.verification.comparison import compare_dump
from deconv48.verification.dumps import DumpOptions
from deconv48.verification.simulators import Bench, CompileError
from deconv48.verification.stored import StoredCase, missing_cases, open_cases

_LOG_CHARACTERS = 4000


def play_build(
    build: Path, simulator: str, variant: str, names: Sequence[str], progress: Progress
) -> list[Check]:
    cases = open_cases(build / "vectors", names)
    missing = () if names else missing_cases(cases)
    checks = [Check(name, False, "the case is missing") for name in missing]
    progress("compiling", None)
    with tempfile.TemporaryDirectory(prefix="deconv48-") as scratch:
        try:
            bench = Bench(build / "rtl", simulator, variant, Path(scratch))
        except CompileError as error:
            log = str(error)[:_LOG_CHARACTERS]
            return [*checks, Check("compile", False, log.strip(), log=log)]
        for done, case in enumerate(cases):
            progress(f"simulating {case.name}", done / len(cases))
            checks.append(_check(bench, case))
    return checks


def _check(bench: Bench, case: StoredCase) -> Check:
    started = time.perf_counter()
    altered = case.altered_files()
    # Without resets or stalls, the clock-by-clock files would only repeat the same run.
    outcome = bench.play(case.folder, with_clocks=bool(altered) or case.has_controls())
    passed, message = outcome.passed and not altered, outcome.message
    if altered:
        message = f"{', '.join(altered)}: missing or changed since the build; simulation: {message}"
    elif not passed and bench.dump.is_file():
        try:
            causes = compare_dump(case, bench.dump, DumpOptions(radix="hex")).causes
        except InputError:  # the RTL's output has another width
            causes = ()
        message += "".join(f"; likely cause: {cause.description}" for cause in causes[:1])
    log = "" if passed else outcome.log[-_LOG_CHARACTERS:]
    return Check(case.name, passed, message, time.perf_counter() - started, log)
