"""Plays a build's vectors through its own RTL and per-clock bench."""

import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from deconv48.datapath import Datapath
from deconv48.design.tables import Settings
from deconv48.hardware.array.event_word import EVENT_DATA, as_bytes, decode
from deconv48.support.errors import InputError
from deconv48.support.parallel import Report, run_in_background
from deconv48.support.results import Progress, no_progress
from deconv48.verification.checks import Check, skipped
from deconv48.verification.dumps.comparison import compare_dump
from deconv48.verification.dumps.reading import DumpOptions
from deconv48.verification.dut.core_file import generated_ports
from deconv48.verification.simulation.build_bench import Bench
from deconv48.verification.simulation.simulators import LOG_CHARACTERS, Sources, installed_simulator
from deconv48.verification.vectors.reader import StoredCase

_CLOCKS_ARE_OFF = "the bench did not play this case's clock-by-clock files, as CHECK_CLOCKS is off"
# For each valid, the port that says which time slot its data belongs to.
_TIME_SLOT_PORTS = {"trapezoid_valid": "trapezoid_channel", "m_axis_tvalid": "m_axis_tid"}


def quickest_simulator(cases: Sequence[StoredCase], is_long: bool) -> str:
    """Verilator is slow to compile and quick to run, which pays for an array or a long soak."""
    if cases[0].channel and not is_long:
        return installed_simulator()
    return installed_simulator(("verilator", "icarus", "ghdl"))


def play_build(
    bench: Bench, cases: Sequence[StoredCase], simulator: str, scratch: Path, progress: Progress
) -> Iterator[Check]:
    checks = _play_on_two_cpus(bench, cases, scratch, progress)
    yield from (checks[case.name] for case in cases if not checks[case.name].skipped)
    if unplayed := [case for case in cases if checks[case.name].skipped]:
        yield from _play_as_transactions(bench, unplayed, simulator, scratch / "transactions")


def as_dut(name: str, sources: Sources, datapath: Datapath) -> Settings:
    """Return the description with which the transaction bench plays a build's own RTL."""
    return generated_ports(name, datapath) | {
        "sources": [str(path) for path in sources.files],
        "libraries": {name: list(map(str, paths)) for name, paths in sources.libraries.items()},
    }


def _play_on_two_cpus(
    bench: Bench, cases: Sequence[StoredCase], scratch: Path, progress: Progress
) -> dict[str, Check]:
    ours, theirs = _split_evenly(cases)
    twin = bench.twin(scratch / "twin") if theirs else bench

    def play_theirs(report: Report) -> dict[str, Check]:
        return {case.name: _play(twin, case) for case in theirs}

    checks = {}
    with run_in_background(play_theirs, "simulating", progress) as their_checks:
        for done, case in enumerate(ours):
            progress(f"simulating {case.name}", done / len(ours))
            checks[case.name] = _play(bench, case)
        return checks | their_checks()


def _split_evenly(cases: Sequence[StoredCase]) -> tuple[list[StoredCase], list[StoredCase]]:
    def size(case: StoredCase) -> int:
        return sum(path.stat().st_size for path in case.folder.glob("input.hex"))

    halves: tuple[list[StoredCase], list[StoredCase]] = ([], [])
    for case in sorted(cases, key=size, reverse=True):
        min(halves, key=lambda half: sum(map(size, half))).append(case)
    return halves


def _play(bench: Bench, case: StoredCase) -> Check:
    started = time.perf_counter()
    altered, has_samples = case.altered_files(), case.channel is not None
    # Without resets or stalls, the clock-by-clock files would only repeat the run of the samples.
    with_clocks = bool(altered) or not has_samples or case.has_controls()
    outcome = bench.play(case.folder, with_clocks, with_dump=has_samples)

    def failed(message: str) -> Check:
        seconds = time.perf_counter() - started
        return Check(case.name, False, message, seconds, outcome.log[-LOG_CHARACTERS:])

    if altered:
        files = ", ".join(altered)
        return failed(f"{files}: missing or changed since the build; simulation: {outcome.message}")
    if not outcome.passed:
        return failed(_with_channel(outcome.message, case) + _failure_note(bench.dump, case))
    samples = len(case.codes()) if has_samples else 0
    wanted = samples + _valid_words(case) if with_clocks else samples
    if outcome.words == wanted:
        return Check(case.name, True, outcome.message, time.perf_counter() - started)
    if has_samples and outcome.words == samples:
        return skipped(case.name, _CLOCKS_ARE_OFF)
    return failed(f"the bench checked {outcome.words} of {wanted} words")


def _valid_words(case: StoredCase) -> int:
    """Count the words in the outputs' clock-by-clock files, less those without their valid."""
    outputs = [port for port in case.ports.values() if not port.is_input]
    flags = case.signals({"rst", *(port.valid for port in outputs if port.valid)})
    words = 0
    for port in outputs:
        clocks = int(flags[port.valid].sum()) if port.valid else len(flags["rst"])
        words += clocks * port.lanes
    return words


def _with_channel(message: str, case: StoredCase) -> str:
    """Where a failure names a lane, add the channel that the lane carried in that clock."""
    place = re.search(r"clock/(\w+)\.hex, line (\d+), lane (\d+)", message)
    if not place or place[1] not in case.ports:
        return message
    name, line, lane = place[1], int(place[2]), int(place[3])
    slot_port = _TIME_SLOT_PORTS.get(case.ports[name].valid or "")
    if name == "overflow":
        channel = lane
    elif name == EVENT_DATA:
        channel = int(decode(as_bytes(case.signals([name])[name][line - 1 : line])).channel[0])
    elif slot_port is None or slot_port == name:
        return message
    else:
        channel = lane * case.interleave
        if slot_port in case.ports:
            channel += int(case.signals([slot_port])[slot_port][line - 1, 0])
    return message.replace(place[0], f"{place[0]} (channel {channel})")


def _failure_note(dump: Path, case: StoredCase) -> str:
    if not dump.is_file():
        return ""
    try:
        found = compare_dump(case, dump, DumpOptions(radix="hex"))
    except InputError:  # the RTL's output has another width
        return ""
    if found.causes:
        return f"; likely cause: {found.causes[0].description}"
    return f"; seen: {found.observation}" if found.observation else ""


def _play_as_transactions(
    bench: Bench, cases: list[StoredCase], simulator: str, scratch: Path
) -> Iterator[Check]:
    """With CHECK_CLOCKS off, the bench plays no reset or stall. Transactions suit any latency."""
    from deconv48.verification.dut.player import DutPlayer

    description = as_dut(bench.name, bench.sources, cases[0].datapath)
    scratch.mkdir()
    try:
        checks = DutPlayer(description, cases, simulator, scratch).play(cases, no_progress)
    except InputError as error:
        for case in cases:
            yield skipped(case.name, f"{_CLOCKS_ARE_OFF}; nor can transactions be played: {error}")
        return
    for check in checks:
        if check.passed:
            yield skipped(check.name, _CLOCKS_ARE_OFF)
            yield replace(check, name=f"{check.name}_as_transactions")
        else:
            yield check
