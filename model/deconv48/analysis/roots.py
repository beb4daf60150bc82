"""Where quantisation moves zeros and poles, and what a section does when its input falls silent."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.bounds import error_of
from deconv48.datapath.checks import integrates, is_usable
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Section
from deconv48.design import Design
from deconv48.filters.roots import mp, roots_of
from deconv48.fixed import round_off

_SEARCH_STEPS = 8192


def root_movement(design: Design) -> list[dict[str, Any]]:
    """Pair each ideal root with its quantised one. Time constants are in samples."""
    sections, rows = quantise(design).sections, []
    for kind, ideal, side in (
        ("zero", design.zeros, "numerator"),
        ("pole", design.poles, "denominator"),
    ):
        found = [(s.name, root) for s in sections for root in _roots(getattr(s.factor, side))]
        for wanted in ideal[: len(found)]:
            node, root = nearest = min(found, key=lambda entry: abs(entry[1] - wanted))
            found.remove(nearest)
            before, after = _time_constant(wanted), _time_constant(root)
            rows.append(
                {
                    "kind": kind,
                    "node": node,
                    "ideal": [wanted.real, wanted.imag],
                    "quantised": [root.real, root.imag],
                    "movement": abs(root - wanted),
                    "ideal_time_constant": before,
                    "time_constant": after,
                    "time_constant_error": 0.0 if after == before else after / before - 1,
                }
            )
    return rows


def _roots(polynomial: Sequence[float]) -> list[complex]:
    return [complex(r) for r in roots_of([mp.mpf(c) for c in polynomial])] if polynomial[0] else []


def _time_constant(root: complex) -> float:
    radius = abs(root)
    return math.inf if radius == 1 else -1 / math.log(radius) if radius else 0.0


def quiet_behaviour(datapath: Datapath) -> list[dict[str, Any]]:
    """Return each recursive section's stability, dead band and limit cycle, in its own units."""
    rows = []
    for section in (section for section in datapath.sections if section.feedback):
        row: dict[str, Any] = {"node": section.name, "lsb": datapath.lsb(section.name)}
        row |= {"dead_band": None, "limit_cycle": None, "exhaustive": True, "bound": None}
        if not is_usable(section):
            row["stability"] = "unstable"
        elif integrates(section):
            row["stability"] = "integrator"
        else:
            row["stability"] = "stable"
            row["bound"] = error_of(datapath, section.name, section.name).reach / row["lsb"]
            row |= _dead_band(section) if _only_shrinks(section) else _search(section, row["bound"])
        rows.append(row)
    return rows


def _only_shrinks(section: Section) -> bool:
    """With one positive pole the state moves towards zero until it stops, and cannot cycle."""
    weights = section.feedback_weights
    return len(weights) == 1 and weights[0] >= 0 and section.residue_delay < 2


def _dead_band(section: Section) -> dict[str, Any]:
    if section.residue_delay:
        return {"dead_band": [0, 0]}  # the residue keeps shrinking while the word is not zero
    (weight,), word = section.feedback_weights, section.output

    def widest(sign: int, limit: int) -> int:
        def moves(size: int) -> bool:
            return round_off(weight * sign * size, section.drop, word.rounding) != sign * size

        return sign * (bisect_left(range(limit + 1), True, key=moves) - 1)

    return {"dead_band": [widest(-1, -word.format.minimum), widest(1, word.format.maximum)]}


def _search(section: Section, bound: float) -> dict[str, Any]:
    """Let the section ring down from a few states, small and full scale, and keep what persists."""
    word = section.output.format
    size = int(min(bound + 1, word.maximum))
    stuck, cycle = [0], None
    for start in (size, -size, max(size // 3, 1), word.maximum, word.minimum):
        for alternate in (False, True)[: len(section.feedback)]:
            model = StageModel(section)
            model.y.extend(~start if alternate and k % 2 else start for k in range(len(model.y)))
            seen: dict[tuple[int, ...], int] = {}
            outputs: list[int] = []
            while (state := (*model.y, *model.residues)) not in seen and len(seen) < _SEARCH_STEPS:
                seen[state] = len(outputs)
                outputs.append(model.advance(0))
            lasting = outputs[seen[state] :] if state in seen else []
            if len(set(lasting)) == 1:
                stuck.append(lasting[0])
            elif lasting and max(map(abs, lasting)) > (cycle["amplitude"] if cycle else 0):
                cycle = {"amplitude": max(map(abs, lasting)), "period": len(lasting)}
    return {"dead_band": [min(stuck), max(stuck)], "limit_cycle": cycle, "exhaustive": False}
