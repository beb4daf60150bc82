"""Holds a stored build, or a vector set, against today's implementation of a design.

Each comparison yields the differences that it finds, as sentences. The first is reported.
"""

import json
import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import cast

import numpy as np
from numpy.typing import NDArray

from deconv48.accuracy.figures import FORMAT_VERSION
from deconv48.accuracy.measured import SYNTHETIC_PULSES
from deconv48.datapath import Datapath
from deconv48.design import Design, load, presets
from deconv48.design.tables import Tables
from deconv48.hardware.circuit import Circuit
from deconv48.hardware.ports import PortFormat, PortTable, port_table
from deconv48.implementation import Implementation, implement
from deconv48.kernel import simulate
from deconv48.support.errors import InputError
from deconv48.support.outputs import temporary_folder
from deconv48.support.results import Json, Progress
from deconv48.support.textfile import read_text
from deconv48.verification.checks import Check, skipped
from deconv48.verification.corrected_figures import corrected_places, without
from deconv48.verification.scoreboard.bursts import is_from_a_soak
from deconv48.verification.settings import design_of, variable_values
from deconv48.verification.vectors.plain_cases import clocked
from deconv48.verification.vectors.reader import StoredCase, missing_cases
from deconv48.verification.vectors.word_files import clock_file, read_hex

_RELATIVE_MARGIN, _LEAST_MARGIN, _MARGIN_PER_CODE = 1e-6, 1e-8, 1e-14
_CORRECTED = "corrected since version 1 of budget.json, and so not compared"
# Wording may change, and the rest depends on a recording that the build does not hold.
_NOT_FIGURES = ("name", "summary", "warnings", "pulses", "format_version")
# These list changes to a design, and so depend on which defaults its file writes out.
_SETTINGS = ("verdicts.*.settings",)
_COMMENTS = {".v": "//.*", ".vh": "//.*", ".vhd": "--.*"}  # in other files they start with #


def vector_checks(cases: Sequence[StoredCase], today: Implementation) -> list[Check]:
    """Return a check for each case of the set, and one for the latency."""
    checks = [
        _check(f"vectors/{case.name}", _case_drift(case, _at_its_settings(case, today)))
        for case in cases
    ]
    for name in missing_cases(cases):
        checks.append(Check(f"vectors/{name}", False, "the case is missing"))
    latencies = cases[0].latency_cycles, _at_its_settings(cases[0], today).circuit.latency_cycles
    return [*checks, _check("latency_cycles", _figure_drift("latency_cycles", *latencies))]


def _at_its_settings(case: StoredCase, today: Implementation) -> Implementation:
    """A soak's case may have other settings than its set. Then its own design counts."""
    if not is_from_a_soak(case):
        return today
    values = variable_values(today.datapath, today.design.tables.datapath.constants or {})
    is_varied = values != variable_values(case.datapath, case.constants)
    return implement(design_of(case)) if is_varied else today


def rtl_check(build: Path, case: StoredCase, today: Implementation) -> Check:
    """Compare the RTL of the design that was built with that of today's design.

    Both are printed afresh, since the stored files may have another release's internal names, or
    a team's edits. Those are for ``verify`` to judge. A build records its design twice. Both
    count, so that neither an edit of design.toml nor a new vector set can hide stale RTL.
    """
    built = [Design(case.design_tables)]
    if (build / "design.toml").is_file():
        built.append(load(build / "design.toml"))
    stale = next(_rtl_drift(built, today), None)
    fresh = "the design asks for the RTL that was built; verify judges the files themselves"
    return Check("rtl", stale is None, stale or fresh)


def read_budget(path: Path) -> Tables:
    try:
        stored = dict(json.loads(read_text(path, 1 << 26)))
        version = stored["format_version"]
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, RecursionError) as error:
        reason = f"{type(error).__name__}: {error}"
        raise InputError(f"{path} is damaged ({reason}); restore it or build again") from None
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version!r:.40} and this release reads up to "
            f"{FORMAT_VERSION}; upgrade deconv48"
        )
    return stored


def budget_checks(
    stored: Tables, today: Implementation, progress: Progress
) -> tuple[list[Check], list[str]]:
    """Return a check for each figure of a stored budget, and warnings of those that are skipped."""
    ignored, corrected, channel = set(_NOT_FIGURES), [], None
    measured = stored.get("measured")
    if isinstance(measured, dict) and measured.get("signal") != SYNTHETIC_PULSES:  # a recording
        ignored.add("measured")
    if stored["format_version"] == 1:
        corrected = corrected_places(stored, _is_preset(today.source))
        # An array's budget describes its worst channel, which the correction may have changed.
        if isinstance(array := stored.get("core"), dict):
            channel = array.get("worst_channel")
    figures = json.loads(today.budget(progress=progress, described=channel).to_json())
    # Libraries may sum floats in another order, which costs most on the widest codes.
    margin = max(_LEAST_MARGIN, _MARGIN_PER_CODE * 2**today.source.adc.bits)
    checks = []
    for key, value in cast(Tables, without(stored, _SETTINGS)).items():
        if key in ignored:
            continue
        if key in corrected:
            checks.append(skipped(f"budget/{key}", _CORRECTED))
            continue
        places = [place for place in corrected if place.startswith(f"{key}.")]
        inner = [place.removeprefix(f"{key}.") for place in places]
        differences = _figure_drift(key, without(value, inner), figures.get(key), margin)
        checks.append(_check(f"budget/{key}", differences))
        if places:
            checks.append(skipped(f"budget/{key}/corrected", f"{_CORRECTED}: {_names(places)}"))
    return checks, list(_correction_warnings(corrected, stored, figures))


def _is_preset(design: Design) -> bool:
    return design.name in presets() and design == load(design.name)


def _names(places: Sequence[str]) -> str:
    """Name each figure once, and leave out the rows that it stands in."""
    return ", ".join(dict.fromkeys(place.rpartition(".")[2] for place in places))


def _correction_warnings(places: Sequence[str], stored: Tables, today: Tables) -> Iterator[str]:
    if not places:
        return
    by_key: dict[str, list[str]] = {}
    for place in places:
        by_key.setdefault(place.partition(".")[0], []).append(place)
    names = (key if own == [key] else f"{key} ({_names(own)})" for key, own in by_key.items())
    circuit = ", and had a larger circuit for an array" if "resources" in places else ""
    yield (
        "budget.json is of version 1, which followed each pulse for a short record only"
        f"{circuit}. These "
        f"figures have been corrected, and are not compared: {'; '.join(names)}. Build again to "
        "hold them too"
    )
    if stored.get("passed") is True and not today["passed"]:
        failures = ", ".join(today["verdicts"][today["device"]]["failures"])
        yield f"the stored verdict passes, but the corrected one fails ({failures}); see its budget"


def _check(name: str, differences: Iterator[str]) -> Check:
    first = next(differences, None)
    return Check(name, first is None, first or "unchanged")


def _case_drift(case: StoredCase, today: Implementation) -> Iterator[str]:
    yield from _port_drift(case.ports, port_table(today.circuit.ports))
    try:
        if case.channel:
            yield from _format_drift(case.datapath, today.datapath)
            yield from _node_drift(case, today.datapath)
        if clock_file("rst") in case.checksums:
            differences = list(_output_drift(case, today.circuit))
            if differences and not _has_first_identity(case, today):
                yield from differences
    except InputError as error:
        yield str(error)
    if altered := case.altered_files():
        yield f"{', '.join(altered)}: missing or changed since the build"


def _port_drift(stored: PortTable, today: PortTable) -> Iterator[str]:
    def described(port: PortFormat | None) -> str:
        if port is None:
            return "absent"
        word = f"{port.bits} {'signed' if port.signed else 'unsigned'} bits"
        return word if port.lanes == 1 else f"{port.lanes} lanes of {word}"

    for name in stored | today:
        was, now = stored.get(name), today.get(name)
        if was != now:
            yield f"the ports have changed: {name} was {described(was)} and is {described(now)}"


def _format_drift(stored: Datapath, today: Datapath) -> Iterator[str]:
    if (stored.nodes, stored.output) != (today.nodes, today.output):
        yield "the nodes of the datapath have changed"
        return
    for node in stored.nodes:
        was, now = stored.format(node), today.format(node)
        if (was, stored.lsb(node)) != (now, today.lsb(node)):
            yield f"{node} was {was} and is {now}, or its unit has changed"


def _node_drift(case: StoredCase, datapath: Datapath) -> Iterator[str]:
    """Compare each node's words, sample by sample and clock by clock."""
    baseline = case.baseline if is_from_a_soak(case) else None  # a soak picks its own
    by_sample = simulate(datapath, case.codes(), taps="all", baseline=baseline).traces
    files = [("expected.hex", datapath.output, by_sample[datapath.output])]
    files += [(f"nodes/{node}.hex", node, by_sample[node]) for node in datapath.nodes]
    for node, trace in clocked(datapath, case.clocks(), "all").items():
        if node not in case.ports:
            files.append((clock_file(node), node, trace))
    for name, node, trace in files:
        if name in case.checksums:
            stored = read_hex(case.folder / name, datapath.format(node).bits)
            yield from _word_drift(name, stored[:, None], trace[:, None])


def _output_drift(case: StoredCase, circuit: Circuit) -> Iterator[str]:
    """Compare each output port, in the clocks in which it is valid."""
    stored = case.signals(case.ports)
    for name, words in circuit.engine().run(stored).items():
        if valid := case.ports[name].valid:
            words = np.where(stored[valid] == 1, words, stored[name])
        yield from _word_drift(clock_file(name), stored[name], words)


def _has_first_identity(case: StoredCase, today: Implementation) -> bool:
    """Whether the case is right for today's array with the identity of a release before 0.2."""
    if not today.array or not today.circuit.registers:
        return False
    return not any(_output_drift(case, today.array.circuit.with_first_identity()))


def _word_drift(
    file: str, stored: NDArray[np.integer], today: NDArray[np.integer]
) -> Iterator[str]:
    """Both have a row for each line of the file, and a column for each lane."""
    if len(stored) != len(today):
        yield f"{file} has {len(stored)} words, and the model gives {len(today)}"
    elif len(wrong := np.argwhere(stored != today)):
        row, lane = wrong[0]
        place = f"{file}, line {row + 1}"
        if stored.shape[1] > 1:
            place += f", lane {lane}"
        words = f"stored {stored[row, lane]}, today {today[row, lane]}"
        yield f"{place}: {words}; {len(wrong)} words differ"


def _rtl_drift(built: Sequence[Design], today: Implementation) -> Iterator[str]:
    for design in dict.fromkeys(built):
        if design not in (today.source, today.design):
            yield from _file_drift(_rtl_lines(implement(design)), _rtl_lines(today))


def _rtl_lines(implementation: Implementation) -> dict[str, list[str]]:
    """Return each file of the RTL as lines without comments, with the Verilog first."""
    files = {}
    with temporary_folder() as folder:
        implementation.circuit.write_rtl(implementation.source, folder)
        for path in [*sorted(folder.glob("verilog/*")), *sorted(folder.rglob("*.*"))]:
            code = re.sub(_COMMENTS.get(path.suffix, "#.*"), "", path.read_text(encoding="utf-8"))
            lines = [line.strip() for line in code.splitlines() if line.strip()]
            files[f"rtl/{path.relative_to(folder).as_posix()}"] = lines
    return files


def _file_drift(built: dict[str, list[str]], today: dict[str, list[str]]) -> Iterator[str]:
    for name in today | built:
        if name not in built:
            yield f"the design needs {name}, which was not built; build again"
        elif name not in today:
            yield f"the design has no {name}, which was built; build again"
        elif built[name] != today[name]:
            pairs = zip([*built[name], ""], [*today[name], ""], strict=False)
            was, now = next((was, now) for was, now in pairs if was != now)
            yield f"{name} is stale: {was[:80]!r} would be {now[:80]!r}; build again"


def _figure_drift(place: str, stored: Json, today: Json, margin: float = 0.0) -> Iterator[str]:
    """Only what was stored counts, so a later release may add figures."""
    if isinstance(stored, dict) and isinstance(today, dict):
        for key, value in stored.items():
            yield from _figure_drift(f"{place}.{key}", value, today.get(key), margin)
    elif isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        for index, (was, now) in enumerate(zip(stored, today, strict=True)):
            yield from _figure_drift(f"{place}[{index}]", was, now, margin)
    elif isinstance(stored, float) and isinstance(today, float):
        if not math.isclose(stored, today, rel_tol=_RELATIVE_MARGIN, abs_tol=margin):
            yield f"{place}: stored {stored:.9g}, today {today:.9g}"
    elif stored != today:
        yield f"{place}: stored {str(stored)[:60]}, today {str(today)[:60]}"
