"""Recognises the event stage of ``[trigger]``, and runs it in its own loop behind the filter.

The filter then keeps its fast loops. A stage that differs in any way runs from its terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.codes import Integers
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Node, Stage
from deconv48.datapath.stages import Input, Overflowed
from deconv48.datapath.structures.event_stage import (
    FIELDS,
    SETTINGS,
    WHEN,
    EventWords,
    settings_of,
    with_event_stage,
    with_setting,
)
from deconv48.kernel import _chain
from deconv48.kernel.events import Events
from deconv48.kernel.result import Trace
from deconv48.support.errors import InputError

TRACED = (*FIELDS, WHEN)  # the only nodes of the stage that the loop gives
_NEVER = np.iinfo(np.int64).max
_READ_FOR_WORDS = {"code", "edge", "restorer", "time", "overflow", *SETTINGS}


class KernelTrigger(NamedTuple):
    """Mirrors ``trigger_t`` in ext/chain/event_loop.h."""

    threshold: int
    fall: int
    pick_off: int
    hold: int
    separation: int
    too_long: int
    settling: int
    fast_length: int
    tail_shift: int
    baseline_shift: int
    low_rail: int
    high_rail: int
    width_mask: int
    held_mask: int
    time_mask: int
    triggers_mask: int
    live_time_mask: int
    polarity: int
    input_shift: int


@dataclass(frozen=True)
class EventPlan:
    """The event stage of one design for all rows, or of one for each."""

    datapath: Datapath  # the first
    triggers: NDArray[np.int64]  # a KernelTrigger for each design
    watched: NDArray[np.bool_]  # [design, node of the filter]
    longest_fast_filter: int
    reads_input: bool  # its trace, since it is more than the code less the baseline

    @property
    def sources(self) -> tuple[str, ...]:
        """The nodes of the filter whose traces the loop reads."""
        output = self.datapath.output
        return (self.datapath.nodes[0], output) if self.reads_input else (output,)

    def start(self, path: str, baselines: NDArray[np.int64]) -> "EventLoop":
        return EventLoop(self, path, baselines)


def plan_events(datapaths: Sequence[Datapath]) -> EventPlan | None:
    """Return None unless each datapath has the event stage as ``[trigger]`` builds it."""
    triggers, watched = [], []
    for datapath in datapaths:
        if not (words := _recognised(datapath)):
            return None
        triggers.append(_kernel_trigger(datapath, words))
        watched.append([node in words.watched for node in datapath.without_trigger.nodes])
    return EventPlan(
        datapaths[0],
        np.array(triggers, np.int64),
        np.array(watched),
        longest_fast_filter=max(trigger.fast_length for trigger in triggers),
        reads_input=not _keeps_every_code(datapaths[0].stages[0]),
    )


class EventLoop:
    """The event stage's state for each row of a record."""

    def __init__(self, plan: EventPlan, path: str, baselines: NDArray[np.int64]) -> None:
        self._plan, self._path, self._baselines = plan, path, baselines
        words = _chain.EVENT_LINES + _chain.EVENT_HISTORY * plan.longest_fast_filter
        self._states = np.zeros((len(baselines), words), np.int64)

    def run(
        self, codes: Integers, traces: Sequence[Trace | None], statistics: NDArray[np.int64]
    ) -> Events:
        """Follow the filter through a chunk. ``traces`` has an item for each node."""
        plan, datapath = self._plan, self._plan.datapath
        overflowed = plan.watched & (statistics[:, :, 2] > 0)
        first_overflows = np.where(overflowed, statistics[:, :, 3], _NEVER).min(axis=1)
        rows = _chain.run_event_loop(
            self._path,
            plan.triggers,
            self._states,
            self._baselines,
            first_overflows,
            codes,
            traces[0] if plan.reads_input else None,
            traces[datapath.index(datapath.output)],
            {node: traces[datapath.index(node)] for node in TRACED},
        )
        names = _chain.EVENT_COLUMNS
        table = np.frombuffer(rows, np.int64).reshape(-1, len(names)).T.copy()
        columns = dict(zip(names, table, strict=True))
        return Events(columns.pop("channel"), columns.pop("sample"), columns)


def _keeps_every_code(first: Stage) -> bool:
    return first.drop <= 0 and first.node.bits + first.drop >= first.inputs[0].bits


@lru_cache(maxsize=256)
def _recognised(datapath: Datapath) -> EventWords | None:
    """Read the stage's parameters off its nodes, and check that they build the same stage."""
    names = {stage.name for stage in datapath.event_stages}
    if (datapath.outputs, datapath.when) != (FIELDS, WHEN) or not names >= _READ_FOR_WORDS:
        return None
    filter_, words = datapath.without_trigger, _words_of(datapath)
    if not words:
        return None
    ends = _Ends(filter_.stages[0], filter_.stages[-1].node, filter_.adc.signed, filter_)
    settings = settings_of(datapath)
    built = tuple(with_setting(stage, settings) for stage in _built(ends, words))
    return words if built == datapath.event_stages else None


@dataclass(frozen=True)
class _Ends:
    """All that the stage takes from a filter. Filters that differ elsewhere share one build."""

    input: Stage
    output: Node
    has_signed_codes: bool
    filter: Datapath = field(compare=False)


@lru_cache(maxsize=64)
def _built(ends: _Ends, words: EventWords) -> tuple[Stage, ...]:
    try:
        return with_event_stage(ends.filter, words, {}).event_stages
    except InputError:  # no design has these words
        return ()


def _words_of(datapath: Datapath) -> EventWords | None:
    def unsigned_bits(node: str) -> int:
        return datapath.format(node).bits - 1

    # Each test of the code compares it with one rail.
    rails = sorted(
        weight
        for test in datapath.readers("code")
        for term, weight in zip(test.terms[:2], test.weights, strict=False)
        if term.node.name != "code"
    )
    flag, length = datapath.stage("overflow"), datapath.stage("edge").samples
    shift = datapath.format("restorer").bits - datapath.format(datapath.output).bits
    if len(rails) != 2 or length < 1 or shift < 0:
        return None
    return EventWords(
        fast_length=length,
        tail_shift=datapath.stage("spared").drop if "spared" in datapath.nodes else 0,
        baseline_shift=shift,
        rails=(rails[0], rails[1]),
        watched=flag.watched if isinstance(flag, Overflowed) else (),
        threshold_bits=unsigned_bits("threshold"),
        age_bits=unsigned_bits("hold"),
        width_bits=unsigned_bits("too_long"),
        settling_bits=unsigned_bits("settling"),
        time_bits=unsigned_bits("time"),
    )


def _kernel_trigger(datapath: Datapath, words: EventWords) -> KernelTrigger:
    first = datapath.stages[0]
    assert isinstance(first, Input)
    settings = {
        name: datapath.stage(name).output.limit(value)
        for name, value in settings_of(datapath).items()
    }
    masks = {
        f"{counter}_mask": datapath.stage(counter).output.maximum
        for counter in ("width", "held", "time", "triggers", "live_time")
    }
    return KernelTrigger(
        fast_length=words.fast_length,
        tail_shift=words.tail_shift,
        baseline_shift=words.baseline_shift,
        low_rail=words.rails[0],
        high_rail=words.rails[1],
        polarity=first.polarity,
        input_shift=max(first.node.fraction_bits, 0),
        **settings,
        **masks,
    )
