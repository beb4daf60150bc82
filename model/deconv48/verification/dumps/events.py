"""Holds a dump that has a word for each event against a vector case."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice, product

from deconv48.support.wording import counted
from deconv48.verification.diagnosis.causes import event_causes
from deconv48.verification.diagnosis.observations import observe_event
from deconv48.verification.dumps.reading import Dump
from deconv48.verification.dumps.report import Comparison
from deconv48.verification.scoreboard.bursts import bursts_of, held
from deconv48.verification.scoreboard.events import (
    EventFault,
    SeenEvents,
    expected_events,
    first_fault,
)
from deconv48.verification.vectors.reader import StoredCase

_TAIL = 256  # samples for which a bench may go on with the last code
_MOST_READINGS = 64


def holds_events(case: StoredCase, dump: Dump) -> bool:
    """Whether a dump's length is nearer to the number of events than to that of the samples."""
    bursts = bursts_of(case)
    events = sum(len(expected_events(case, case.datapath.outputs, b).rows) for b in bursts)
    return 2 * len(dump) < events + len(bursts[-1].codes) + 1


def compare_events(
    case: StoredCase, readings: Mapping[str, Sequence[Dump]], latency: int | None
) -> Comparison:
    """``readings`` has the ways to read each output that the dump holds."""
    nodes, (*earlier, last) = list(readings), bursts_of(case)
    played = held(last, _TAIL)
    expected = expected_events(case, nodes, played)
    owed = sum(sample < len(last.codes) for sample in expected.samples)
    # A reset may cut events off, so those ahead of the last one are only skipped.
    ahead = sum(len(expected_events(case, nodes, burst).rows) for burst in earlier)
    lags = range(ahead + 1) if latency is None else [latency]

    def judged(dumps: Sequence[Dump], lag: int) -> tuple[EventFault | None, list[Dump], int]:
        fields = [dump[lag:] for dump in dumps]
        return first_fault(expected, SeenEvents(tuple(fields)), owed), fields, lag

    tries = (judged(dumps, lag) for dumps in _read_alike(readings) for lag in lags)
    fault, fields, lag = max(tries, key=lambda one: one[0].index if one[0] else float("inf"))
    first = fields[0]
    found = Comparison(
        case=case.name,
        node=", ".join(nodes),
        unit="event",
        signal=first.signal if len(nodes) == 1 else None,
        passed=not fault and owed > 0,
        latency=lag or None,
        words_expected=owed,
        words_compared=len(first),
        mismatches=1 if fault else 0,
        first_mismatch=fault.index if fault else None,
        context=(),
        causes=(),
        message=f"{counted(owed, 'event')}, all right",
        valid_is=first.valid_is,
        resets_checked=False if earlier else None,
    )
    if fault:
        place = f" ({first.place(fault.index)} of the dump)" if fault.index < len(first) else ""
        causes = event_causes(case, nodes, played, SeenEvents(tuple(fields)).rows, len(last.codes))
        facts = None if causes else observe_event(case.datapath, [*earlier, played], fault)
        return replace(found, message=fault.description + place, causes=causes, observation=facts)
    if not owed:
        text = "this case causes no event, so the dump shows nothing; play the case selections"
        return replace(found, message=text)
    return found


def _read_alike(readings: Mapping[str, Sequence[Dump]]) -> list[tuple[Dump, ...]]:
    """Return each choice of readings that takes the same rows for all outputs."""
    choices = product(*readings.values())
    alike = (dumps for dumps in choices if len({dump.valid_is for dump in dumps}) == 1)
    return list(islice(alike, _MOST_READINGS))
