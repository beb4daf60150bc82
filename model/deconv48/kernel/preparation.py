"""All that a run needs of its designs, worked out once: a short run would be mostly this."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.graph import TRAPEZOID, Datapath
from deconv48.datapath.quantisation import quantise
from deconv48.design import Design
from deconv48.kernel import _chain
from deconv48.kernel.events import check_has_events
from deconv48.kernel.lowering import KernelStage, lower
from deconv48.support.errors import InputError

if TYPE_CHECKING:
    from deconv48.kernel.event_loop import EventPlan

Model = Design | Datapath


class Batch(NamedTuple):
    """Designs that can share SIMD lanes."""

    plan: _chain.Plan
    needs_wide_words: bool
    members: list[int]
    coefficients: list[NDArray[np.int64]]


class Output(NamedTuple):
    """A stage whose trace is needed, and the names to return it under, if any."""

    stage: int
    dtype: np.dtype[np.signedinteger]
    names: tuple[str, ...]


class Prepared(NamedTuple):
    datapaths: list[Datapath]
    stage_count: int  # that the batches run; with an event plan, those of the filter
    batches: list[Batch]
    outputs: list[Output]
    event_plan: "EventPlan | None"


def prepare(
    models: tuple[Model, ...], taps: tuple[str, ...], events_only: bool = False
) -> Prepared:
    return _prepared(models, taps, events_only)


@lru_cache(maxsize=64)
def _prepared(models: tuple[Model, ...], taps: tuple[str, ...], events_only: bool) -> Prepared:
    datapaths = list(map(quantise, models))
    _check_alike(datapaths, _filter_and_results)
    first = datapaths[0]
    returned = first.tapped(taps)
    if events_only:
        check_has_events(first)
    else:
        returned += [first.output if TRAPEZOID in first.nodes else TRAPEZOID, *first.results]
    plan = _event_plan(datapaths, returned)
    if first.has_trigger and not plan:
        _check_alike(datapaths, lambda datapath: datapath.nodes)
    chains = [datapath.without_trigger for datapath in datapaths] if plan else datapaths
    outputs = _outputs(first, returned, needed=plan.sources if plan else first.results)
    return Prepared(datapaths, len(chains[0].stages), _batches(chains), outputs, plan)


def _event_plan(datapaths: Sequence[Datapath], returned: Sequence[str]) -> "EventPlan | None":
    """Return a plan if the event stage's own loop gives all that is to be returned."""
    first = datapaths[0]
    if not first.has_trigger:
        return None
    from deconv48.kernel.event_loop import TRACED, plan_events

    inner = {stage.name for stage in first.event_stages}.difference(TRACED)
    return plan_events(datapaths) if inner.isdisjoint(returned) else None


def _batches(datapaths: Sequence[Datapath]) -> list[Batch]:
    adc, output = datapaths[0].adc, datapaths[0].index(datapaths[0].output)
    batches: dict[tuple[tuple[KernelStage, ...], int], Batch] = {}
    for index, program in enumerate(map(lower, datapaths)):
        key = program.stages, program.word_bits
        if key not in batches:
            in_32_bits = program.word_bits == 32
            plan = _chain.Plan(program.stages, output, in_32_bits, adc.minimum, adc.maximum)
            batches[key] = Batch(plan, program.word_bits > 64, [], [])
        batches[key].members.append(index)
        batches[key].coefficients.append(np.array(program.coefficients, np.int64))
    return list(batches.values())


def _outputs(datapath: Datapath, returned: Sequence[str], needed: Sequence[str]) -> list[Output]:
    names: dict[int, list[str]] = {}
    for name in returned:
        index = datapath.index(name)
        names.setdefault(index, [datapath.nodes[index]]).append(name)
    for name in needed:
        names.setdefault(datapath.index(name), [])
    return [
        Output(
            index,
            np.dtype(np.int32 if datapath.stages[index].node.bits <= 32 else np.int64),
            tuple(dict.fromkeys(own)),
        )
        for index, own in names.items()
    ]


def _filter_and_results(datapath: Datapath) -> tuple[str, ...]:
    return tuple(dict.fromkeys([*datapath.without_trigger.nodes, *datapath.results]))


def _check_alike(
    datapaths: Sequence[Datapath], nodes_of: Callable[[Datapath], Sequence[str]]
) -> None:
    """Check that one Result can describe these nodes of them all."""
    first, *others = datapaths
    expected = _words(first, nodes_of(first)) if others else {}
    for row, datapath in enumerate(others, start=1):
        for what, found in _words(datapath, nodes_of(datapath)).items():
            if found != expected[what]:
                problem = f"the designs of rows 0 and {row} differ in {what}"
                raise InputError(problem + _how_to_match(first, datapath))


def _words(datapath: Datapath, names: Sequence[str]) -> dict[str, object]:
    codes = replace(datapath.adc, baseline=0, baseline_samples=1)
    nodes = {node: (datapath.format(node), datapath.lsb(node)) for node in names}
    layout = names, datapath.results, datapath.without_trigger.modular_nodes
    return {"the ADC": codes, "their stages": layout} | nodes


def _how_to_match(first: Datapath, other: Datapath) -> str:
    filters = first.without_trigger, other.without_trigger
    if _words(filters[0], filters[0].nodes) == _words(filters[1], filters[1].nodes):
        return "; [trigger] sizes the words of the event stage, so run them apart"
    if any(stage.text for stage in filters[0].stages):
        return "; the constants of equations size their words, so run them apart"
    if not first.sections:
        return (
            "; in this structure the decay sets the words and their worth in codes, "
            "so run them apart"
        )
    if any(section.gain != 1 for section in first.sections + other.sections):
        return '; a gain is in the LSB, so set datapath.gain_position = "last", or run apart'
    key = "guard_bits" if len(other.nodes) == len(first.nodes) else "sections"
    return (
        ", and may differ only in coefficients and baseline; "
        f"set the same datapath.{key}, or run apart"
    )
