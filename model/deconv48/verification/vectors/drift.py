"""Holds a stored build, or a vector set, against today's model."""

import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from deconv48.datapath import Datapath, quantise
from deconv48.design import Design
from deconv48.kernel import simulate
from deconv48.search.array_budget import whole_budget
from deconv48.search.channel_integers import calibrate
from deconv48.support.errors import InputError
from deconv48.support.results import Json, Progress
from deconv48.support.textfile import read_text
from deconv48.verification.checks import Check
from deconv48.verification.simulation.array_playing import core_case_drift
from deconv48.verification.vectors.array_cases import CoreCase
from deconv48.verification.vectors.reader import StoredCase, missing_cases
from deconv48.verification.vectors.word_files import read_hex
from deconv48.verification.vectors.writer import clocked

_RELATIVE, _ABSOLUTE = 1e-6, 1e-8  # libraries may sum floats in another order
# Wording may change, and the rest depends on a recording that the build does not hold.
_NOT_FIGURES = ("name", "summary", "warnings", "pulses", "format_version")


def drift(
    folder: Path, cases: Sequence[StoredCase | CoreCase], design: Design, progress: Progress
) -> list[Check]:
    progress("vectors", None)
    core = calibrate(design, progress).core if design.layout else None

    def case_drift(case: StoredCase | CoreCase) -> str | None:
        if isinstance(case, CoreCase) and core:
            return core_case_drift(case, core)
        if isinstance(case, StoredCase) and not core:
            return _vector_drift(case, quantise(design))
        return "the ports have changed, between those of a plain filter and of a whole core"

    found = {f"vectors/{case.name}": case_drift(case) for case in cases}
    found |= {f"vectors/{name}": "the case is missing" for name in missing_cases(cases)}
    latencies = cases[0].latency_cycles, core.latency if core else quantise(design).latency_cycles
    found["latency_cycles"] = next(_differences("latency_cycles", *latencies), None)
    if any((folder / name).exists() for name in ("budget.json", "report.html")):
        found |= _budget_drift(folder / "budget.json", design, progress)
    return [Check(name, text is None, text or "unchanged") for name, text in found.items()]


def _vector_drift(case: StoredCase, datapath: Datapath) -> str | None:
    stored = case.datapath
    if (stored.nodes, stored.adc.bits, stored.adc.signed) != (
        datapath.nodes,
        datapath.adc.bits,
        datapath.adc.signed,
    ):
        return "the ADC or the nodes of the datapath have changed"
    for node in stored.nodes:
        if (stored.format(node), stored.lsb(node)) != (datapath.format(node), datapath.lsb(node)):
            return (
                f"{node} was {stored.format(node)} and is {datapath.format(node)}, "
                "or its unit has changed"
            )
    altered = case.altered_files()
    try:
        traces = simulate(datapath, case.codes(), taps="all").traces
        today = {"expected.hex": ("trapezoid", traces["trapezoid"])}
        today |= {f"nodes/{node}.hex": (node, traces[node]) for node in datapath.nodes}
        today |= {
            f"clock/{n}.hex": (n, t) for n, t in clocked(datapath, case.clocks(), "all").items()
        }
        for name, (node, trace) in today.items():
            if name in case.checksums:
                words = read_hex(case.folder / name, datapath.format(node).bits)
                if len(words) != len(trace):
                    return f"{name} has {len(words)} words, and the model gives {len(trace)}"
                if len(wrong := np.flatnonzero(words != trace)):
                    first = int(wrong[0])
                    return (
                        f"{name}, line {first + 1}: stored {words[first]}, today "
                        f"{trace[first]}; {len(wrong)} words differ"
                    )
    except InputError as error:
        return str(error)
    return f"{', '.join(altered)}: missing or changed since the build" if altered else None


def _budget_drift(path: Path, design: Design, progress: Progress) -> dict[str, str | None]:
    try:
        stored = dict(json.loads(read_text(path, 1 << 26)))
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged ({error}); restore it or build again") from None
    today = json.loads(whole_budget(design, None, progress).to_json())
    skipped = (*_NOT_FIGURES, *["measured"] * ("pulses" in stored))
    return {
        f"budget/{key}": next(_differences(key, value, today.get(key)), None)
        for key, value in stored.items()
        if key not in skipped
    }


def _differences(place: str, stored: Json, today: Json) -> Iterator[str]:
    """Only what was stored counts, so a later release may add figures."""
    if isinstance(stored, dict) and isinstance(today, dict):
        for key, value in stored.items():
            yield from _differences(f"{place}.{key}", value, today.get(key))
    elif isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        for index, pair in enumerate(zip(stored, today, strict=True)):
            yield from _differences(f"{place}[{index}]", *pair)
    elif isinstance(stored, float) and isinstance(today, float):
        if not math.isclose(stored, today, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE):
            yield f"{place}: stored {stored:.9g}, today {today:.9g}"
    elif stored != today:
        yield f"{place}: stored {str(stored)[:60]}, today {str(today)[:60]}"
