"""Where quantisation moves zeros and poles, and what a section does when its input falls silent."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.bounds import error_of
from deconv48.datapath.faults import integrates, is_usable
from deconv48.datapath.reference import StageModel
from deconv48.datapath.stages import Section
from deconv48.design import Design
from deconv48.filters.roots import mp, roots_of
from deconv48.fixed import round_off

_SEARCH_STEPS = 8192


@dataclass(frozen=True)
class RootMovement:
    """Roots are (real, imaginary), and time constants are in samples."""

    kind: str  # "zero" or "pole"
    node: str
    ideal: tuple[float, float]
    quantised: tuple[float, float]
    movement: float
    ideal_time_constant: float
    time_constant: float
    time_constant_error: float


@dataclass(frozen=True)
class LimitCycle:
    amplitude: int
    period: int


@dataclass(frozen=True)
class QuietBehaviour:
    """What a recursive section does on silent input, in its own units."""

    node: str
    lsb: float
    stability: Literal["stable", "integrator", "unstable"]
    dead_band: tuple[int, int] | None = None
    limit_cycle: LimitCycle | None = None
    exhaustive: bool = True  # or else searched for
    bound: float | None = None


def root_movement(design: Design) -> tuple[RootMovement, ...]:
    """Pair each ideal root with its quantised one."""
    sections, rows = quantise(design).deconvolution, []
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
                RootMovement(
                    kind,
                    node,
                    ideal=(wanted.real, wanted.imag),
                    quantised=(root.real, root.imag),
                    movement=abs(root - wanted),
                    ideal_time_constant=before,
                    time_constant=after,
                    time_constant_error=0.0 if after == before else after / before - 1,
                )
            )
    return tuple(rows)


def _roots(polynomial: Sequence[float]) -> list[complex]:
    return [complex(r) for r in roots_of([mp.mpf(c) for c in polynomial])] if polynomial[0] else []


def _time_constant(root: complex) -> float:
    radius = abs(root)
    return math.inf if radius == 1 else -1 / math.log(radius) if radius else 0.0


def quiet_behaviour(datapath: Datapath) -> tuple[QuietBehaviour, ...]:
    return tuple(_quiet(datapath, section) for section in datapath.sections if section.feedback)


def _quiet(datapath: Datapath, section: Section) -> QuietBehaviour:
    node, lsb = section.name, datapath.lsb(section.name)
    if not is_usable(section):
        return QuietBehaviour(node, lsb, "unstable")
    if integrates(section):
        return QuietBehaviour(node, lsb, "integrator")
    bound = error_of(datapath, node, node).reach / lsb
    if _only_shrinks(section):
        return QuietBehaviour(node, lsb, "stable", _dead_band(section), bound=bound)
    dead_band, cycle = _search(section, bound)
    return QuietBehaviour(node, lsb, "stable", dead_band, cycle, exhaustive=False, bound=bound)


def _only_shrinks(section: Section) -> bool:
    """With one positive pole the state moves towards zero until it stops, and cannot cycle."""
    weights = section.feedback_weights
    return len(weights) == 1 and weights[0] >= 0 and section.residue_delay < 2


def _dead_band(section: Section) -> tuple[int, int]:
    if section.residue_delay:
        return 0, 0  # the residue keeps shrinking while the word is not zero
    (weight,), word = section.feedback_weights, section.output

    def widest(sign: int, limit: int) -> int:
        def moves(size: int) -> bool:
            return round_off(weight * sign * size, section.drop, word.rounding) != sign * size

        return sign * (bisect_left(range(limit + 1), True, key=moves) - 1)

    return widest(-1, -word.format.minimum), widest(1, word.format.maximum)


def _search(section: Section, bound: float) -> tuple[tuple[int, int], LimitCycle | None]:
    """Let the section ring down from a few states, small and full scale, and keep what persists."""
    word = section.output.format
    size = int(min(bound + 1, word.maximum))
    stuck = [0]
    cycle: LimitCycle | None = None
    for start in (size, -size, max(size // 3, 1), word.maximum, word.minimum):
        for alternate in (False, True)[: len(section.feedback)]:
            model = StageModel(section)
            past = model.outputs
            past.extend(~start if alternate and k % 2 else start for k in range(len(past)))
            seen: dict[tuple[int, ...], int] = {}
            outputs: list[int] = []
            while (state := (*past, *model.residues)) not in seen and len(seen) < _SEARCH_STEPS:
                seen[state] = len(outputs)
                outputs.append(model.advance({section.source.name: 0}))
            lasting = outputs[seen[state] :] if state in seen else []
            if len(set(lasting)) == 1:
                stuck.append(lasting[0])
            elif lasting and max(map(abs, lasting)) > (cycle.amplitude if cycle else 0):
                cycle = LimitCycle(max(map(abs, lasting)), len(lasting))
    return (min(stuck), max(stuck)), cycle
