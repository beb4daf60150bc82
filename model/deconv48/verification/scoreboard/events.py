"""Matches a DUT's events with the expected ones, in order, and names the first that differs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from deconv48.support.wording import listed
from deconv48.verification.scoreboard.bursts import Burst
from deconv48.verification.scoreboard.scoreboard import Expected, Scoreboard
from deconv48.verification.scoreboard.words import OutputWords
from deconv48.verification.vectors.reader import StoredCase

Row = tuple[int | None, ...]  # an event's fields; None is undefined
FaultKind = Literal["missing", "extra", "wrong"]

_MOST_SKIPPED = 8  # events in a row that are recognised as missing or extra
_LOOK_AHEAD = 16


@dataclass(frozen=True)
class ExpectedEvents:
    nodes: tuple[str, ...]
    samples: list[int]  # the one that causes each event
    rows: list[Row]


@dataclass(frozen=True)
class SeenEvents:
    fields: tuple[OutputWords, ...]
    latest_samples: NDArray[np.int64] | None = None  # the last one taken as each came, if known

    @property
    def rows(self) -> list[Row]:
        columns = (np.where(f.defined, f.values.astype(object), None) for f in self.fields)  # type: ignore[call-overload]
        return list(zip(*(column.tolist() for column in columns), strict=True))


@dataclass(frozen=True)
class EventFault:
    kind: FaultKind
    index: int  # the events ahead of it are right
    description: str
    sample: int | None  # that causes it, or for an extra event the last one taken, if known
    errors: Mapping[str, int] = field(default_factory=dict)  # of a wrong event's fields


def expected_events(case: StoredCase, nodes: Sequence[str], burst: Burst) -> ExpectedEvents:
    when = case.datapath.when
    assert when
    traces = {node: Scoreboard(case, node).expected(burst) for node in {when, *nodes}}
    return events_in(traces, nodes, when)


def events_in(traces: Mapping[str, Expected], nodes: Sequence[str], when: str) -> ExpectedEvents:
    samples = np.flatnonzero(traces[when])
    rows = zip(*(traces[node][samples].tolist() for node in nodes), strict=True)
    return ExpectedEvents(tuple(nodes), samples.tolist(), list(rows))


def first_fault(expected: ExpectedEvents, seen: SeenEvents, owed: int) -> EventFault | None:
    """The first ``owed`` events must come. The others may, as a reset or the end cuts them off."""
    got, wanted = seen.rows, expected.rows
    latest = None if seen.latest_samples is None else seen.latest_samples.tolist()
    for index, row in enumerate(got):
        if index >= len(wanted) or (latest and latest[index] < expected.samples[index]):
            return _extra(expected, row, index, latest)
        if row != wanted[index]:
            kind = _likeliest_kind(got[index:], wanted[index:])
            if kind == "extra":
                return _extra(expected, row, index, latest)
            if kind == "missing":
                return _missing(expected, index, latest)
            return _wrong(expected, row, index)
    return _missing(expected, len(got), latest) if len(got) < owed else None


def _likeliest_kind(got: list[Row], wanted: list[Row]) -> FaultKind:
    """Both lists start with the event that differs. Skip what makes most of the rest agree."""

    def agreeing(skipped_got: int, skipped_wanted: int) -> int:
        pairs = zip(got[skipped_got:][:_LOOK_AHEAD], wanted[skipped_wanted:], strict=False)
        return sum(one == other for one, other in pairs)

    skips = range(1, _MOST_SKIPPED + 1)
    scores: dict[FaultKind, int] = {
        "wrong": agreeing(0, 0),
        "missing": max(agreeing(0, skip) for skip in skips),
        "extra": max(agreeing(skip, 0) for skip in skips),
    }
    return max(scores, key=scores.__getitem__)


def _missing(expected: ExpectedEvents, index: int, latest: list[int] | None) -> EventFault:
    rows, samples = expected.rows, expected.samples
    # Among equal events, only the times tell which one was lost.
    while (
        latest and index and rows[index - 1] == rows[index] and latest[index - 1] >= samples[index]
    ):
        index -= 1
    fields = _fields(expected.nodes, rows[index])
    text = f"event {index} is missing: sample {samples[index]} should give {fields}"
    return EventFault("missing", index, text, samples[index])


def _extra(expected: ExpectedEvents, row: Row, index: int, latest: list[int] | None) -> EventFault:
    if latest:
        place = f"after sample {latest[index]}" if latest[index] >= 0 else "ahead of any sample"
    elif index:
        place = f"after the event of sample {expected.samples[index - 1]}"
    else:
        place = "ahead of any that is due"
    text = f"event {index} is extra: {_fields(expected.nodes, row)} came {place}"
    return EventFault("extra", index, text, latest[index] if latest else None)


def _wrong(expected: ExpectedEvents, row: Row, index: int) -> EventFault:
    fields = list(zip(expected.nodes, row, expected.rows[index], strict=True))
    wrong = [f"{node} is {_word(got)}, not {right}" for node, got, right in fields if got != right]
    text = f"event {index}, from sample {expected.samples[index]}, is wrong: {'; '.join(wrong)}"
    errors = {
        node: got - right
        for node, got, right in fields
        if got is not None and right is not None and got != right
    }
    return EventFault("wrong", index, text, expected.samples[index], errors)


def _fields(nodes: Sequence[str], row: Row) -> str:
    return listed([f"{node} = {_word(word)}" for node, word in zip(nodes, row, strict=True)])


def _word(word: int | None) -> str:
    return "undefined" if word is None else str(word)
