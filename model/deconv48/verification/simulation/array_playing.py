"""Holds a core's vector cases against its RTL, or against today's model."""

import re
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.engine import ArrayEngine
from deconv48.support.errors import InputError
from deconv48.support.results import Progress
from deconv48.verification.checks import Check
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.simulation.playing import play_all
from deconv48.verification.simulation.simulators import LOG_CHARACTERS
from deconv48.verification.vectors.array_cases import CoreCase, port_formats

_TURN_PORTS = {"trapezoid_valid": "trapezoid_channel", "m_axis_tvalid": "m_axis_tid"}


def play_core(
    build: Path,
    cases: Sequence[CoreCase],
    simulator: str,
    variant: str,
    scratch: Path,
    progress: Progress,
) -> list[Check]:
    bench = Bench(build / "rtl", simulator, variant, scratch)
    return play_all(bench, cases, _play, scratch, progress)


def _play(bench: Bench, case: CoreCase) -> Check:
    started = time.perf_counter()
    altered, outcome = case.altered_files(), bench.play(case.folder, with_dump=False)
    passed, message = outcome.passed and not altered, outcome.message
    if altered:
        message = f"{', '.join(altered)}: missing or changed since the build; simulation: {message}"
    elif passed and outcome.words != (wanted := case.words_to_check()):
        passed, message = False, f"the bench checked {outcome.words} of {wanted} words"
    elif not passed:
        message = re.sub(
            r"clock/(\w+)\.hex, line (\d+), lane (\d+)", lambda m: _place(case, m), message
        )
    log = "" if passed else outcome.log[-LOG_CHARACTERS:]
    return Check(case.name, passed, message, time.perf_counter() - started, log)


def _place(case: CoreCase, found: re.Match[str]) -> str:
    """Add the channel that a lane carried in that clock."""
    port, line, lane = case.ports.get(found[1]), int(found[2]), int(found[3])
    if found[1] == "overflow":
        return f"{found[0]} (channel {lane})"
    if not port or (name := _TURN_PORTS.get(port.valid or "")) in (None, found[1]):
        return found[0]
    turn = int(case.signals([name])[name][line - 1, 0]) if name in case.ports else 0
    return f"{found[0]} (channel {lane * case.interleave + turn})"


def core_case_drift(case: CoreCase, core: ArrayCircuit) -> str | None:
    if case.ports != port_formats(core):
        return "the core's ports have changed"
    try:
        stored = case.signals()
    except InputError as error:
        return str(error)
    for name, today in ArrayEngine(core).run(stored).items():
        valid = case.ports[name].valid
        wrong = np.argwhere((today != stored[name]) & (stored[valid] == 1 if valid else True))
        for row, lane in wrong[:1].tolist():
            return (
                f"clock/{name}.hex, line {row + 1}, lane {lane}: stored {stored[name][row, lane]}, "
                f"today {today[row, lane]}; {len(wrong)} words differ"
            )
    altered = case.altered_files()
    return f"{', '.join(altered)}: missing or changed since the build" if altered else None
