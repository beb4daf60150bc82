"""``verify``: plays a build's vectors through its RTL in an HDL simulator."""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from deconv48.errors import InputError
from deconv48.verify.compare import compare
from deconv48.verify.dumps import DumpOptions
from deconv48.verify.simulators import Bench, CompileError, installed_simulator
from deconv48.verify.vectors import StoredCase, missing_cases, open_cases

_LOG_CHARACTERS = 4000


def verify(
    build: Path,
    simulator: str | None = None,
    variant: str = "behavioural",
    names: Sequence[str] = (),
    announce: Callable[[str], None] = lambda case: None,
) -> dict[str, Any]:
    cases = open_cases(build / "vectors", names)
    simulator = simulator or installed_simulator()
    missing = () if names else missing_cases(cases)
    checks: list[dict[str, Any]] = [
        {"name": name, "passed": False, "message": "the case is missing"} for name in missing
    ]
    with tempfile.TemporaryDirectory(prefix="deconv48-") as scratch:
        try:
            bench = Bench(build / "rtl", simulator, variant, Path(scratch))
        except CompileError as error:
            log = str(error)[:_LOG_CHARACTERS]
            checks.append({"name": "compile", "passed": False, "message": log.strip(), "log": log})
        else:
            for case in cases:
                announce(case.name)
                checks.append(_check(bench, case))
    passed = all(check["passed"] for check in checks)
    return {"passed": passed, "simulator": simulator, "variant": variant, "checks": checks}


def _check(bench: Bench, case: StoredCase) -> dict[str, Any]:
    started = time.perf_counter()
    altered = case.altered_files()
    # Without resets or stalls, the clock-by-clock files would only repeat the same run.
    outcome = bench.play(case.folder, with_clocks=bool(altered) or case.has_controls())
    passed, message = outcome.passed and not altered, outcome.message
    if altered:
        message = f"{', '.join(altered)}: missing or changed since the build; simulation: {message}"
    elif not passed and bench.dump.is_file():
        try:
            causes = compare(case, bench.dump, DumpOptions(radix="hex"))["causes"]
        except InputError:  # the RTL's output has another width
            causes = []
        message += "".join(f"; likely cause: {cause['description']}" for cause in causes[:1])
    check = {"name": case.name, "passed": passed, "message": message}
    log = "" if passed else outcome.log[-_LOG_CHARACTERS:]
    return check | {"seconds": time.perf_counter() - started, "log": log}
