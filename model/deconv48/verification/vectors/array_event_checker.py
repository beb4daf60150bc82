"""Holds an array's stream of events to the prediction.

It knows nothing of the netlist but its latency and how much its queues hold.

- Each channel's events leave in order, as its model gives them.
- One may be missing only if the next says so, and if it is counted as dropped.
- None is dropped unless a queue can be full, and none stays behind while the stream is idle.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from deconv48.datapath.structures.event_stage import FIELDS
from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.event_word import (
    EVENT_DATA,
    EVENT_READY,
    EVENT_VALID,
    EVENTS_DROPPED,
    as_bytes,
    decode,
)
from deconv48.hardware.array.events import QUEUE_DEPTH, clocks_to_leave
from deconv48.hardware.port_engine import Signals
from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.array_predictor import (
    ClockNumbers,
    Event,
    ResetSpan,
    handshakes,
)


class EventChecker:
    def __init__(self, circuit: ArrayCircuit) -> None:
        self._layout, self._latency = circuit.spec.layout, circuit.latency_cycles
        self._wait = clocks_to_leave(self._layout)
        self._reset()

    def disagreements(self, ports: Signals, spans: list[ResetSpan]) -> list[str]:
        found: list[str] = []
        for span in spans:
            if span.follows_reset:
                self._reset()
            for event in span.events:
                self._awaited[event.channel].append(event)
            leaving = handshakes(ports, EVENT_VALID, EVENT_READY, span.clocks)
            found += self._check_words(ports, leaving - 1)
            found += self._check_counts(ports, span, leaving)
        return found

    def _reset(self) -> None:
        channels = range(self._layout.channels)
        self._awaited: list[deque[Event]] = [deque() for _ in channels]
        self._starts: list[int | None] = [None for _ in channels]  # of the last event that left
        self._least_dropped = 0
        self._in_pipeline: Codes = np.zeros(0, np.int64)  # the beats of events that are not due
        # In the latest clocks, how many events had been due, had left and had been dropped,
        # and for how many clocks one had been on offer.
        self._history: Codes = np.zeros((4, self._wait), np.int64)

    def _check_words(self, ports: Signals, rows: ClockNumbers) -> Iterator[str]:
        events = decode(as_bytes(ports[EVENT_DATA][rows]))
        fields = np.array([getattr(events, name) for name in FIELDS], np.int64).T.tolist()
        for k, (row, channel) in enumerate(
            zip(rows.tolist(), events.channel.tolist(), strict=True)
        ):
            place = f"the event of channel {channel} after clock {row}"
            found = self._take(channel, tuple(fields[k]))
            if not found:
                words = ", ".join(f"{n} {word}" for n, word in zip(FIELDS, fields[k], strict=True))
                yield f"{place} is none of the model's: {words}"
                return
            event, missing = found
            if events.after_drop[k] != bool(missing):
                yield f"{place} follows {missing} missing ones, and after_drop says otherwise"
            if events.restarted[k] != (event.start != self._starts[channel]):
                yield f"{place} has the wrong flag restarted"
            self._starts[channel] = event.start
            self._least_dropped += missing
            if not self._least_dropped <= events.dropped[k] <= ports[EVENTS_DROPPED][row, 0]:
                yield f"{place} has the wrong count of dropped events"

    def _take(self, channel: int, words: tuple[int, ...]) -> tuple[Event, int] | None:
        """Return the channel's next event with these words, and how many lay ahead of it."""
        awaited = self._awaited[channel] if channel < len(self._awaited) else deque()
        for missing in range(len(awaited)):
            if (event := awaited.popleft()).words == words:
                return event, missing
        return None

    def _check_counts(
        self, ports: Signals, span: ResetSpan, leaving: ClockNumbers
    ) -> Iterator[str]:
        clocks = np.arange(span.clocks.start, span.clocks.stop)
        due_before, left_before, _, offers_before = self._history[:, -1]
        counts = [
            due_before + self._newly_due(span, clocks),
            left_before + np.searchsorted(leaving, clocks, side="right"),
            ports[EVENTS_DROPPED][clocks, 0],
            offers_before + np.cumsum(ports[EVENT_VALID][clocks, 0]),
        ]
        whole = np.hstack([self._history, counts])
        self._history = whole[:, -self._wait :]
        due, left, dropped, offers = counts
        due_earlier, left_earlier, _, offers_earlier = whole[:, : len(clocks)]
        last_dropped = whole[2, self._wait - 1 : -1]

        overdue = due_earlier - left - dropped
        most_queued = due - left_earlier - last_dropped
        faults = {
            "more events have left or been dropped than were due": left + dropped > due,
            "more events wait than the queues hold": overdue
            > QUEUE_DEPTH * (self._layout.groups + 1),
            "an event has neither left nor been counted": (overdue > 0)
            & (offers == offers_earlier),
            "the count of dropped events falls": dropped < last_dropped,
            "an event is dropped though no queue is full": (dropped > last_dropped)
            & (most_queued <= QUEUE_DEPTH),
        }
        for fault, holds in faults.items():
            if holds.any():
                yield f"after clock {clocks[holds][0]}, {fault}"

    def _newly_due(self, span: ResetSpan, clocks: ClockNumbers) -> ClockNumbers:
        """Return, for each clock, how many events have left the pipeline since the span began."""
        beats = np.sort([*self._in_pipeline.tolist(), *(event.beat for event in span.events)])
        taken = span.first_beat + np.searchsorted(span.taken, clocks, side="right")
        due: ClockNumbers = np.searchsorted(beats, taken - self._latency, side="right")
        self._in_pipeline = beats[due[-1] :]
        return due
