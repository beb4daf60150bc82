"""What an array must put out, from the model of one channel and the rules of its ports.

It knows nothing of the netlist but its latency, and so it is the judge of that.

- A commit applies to the first sample that its channel takes in a later clock.
- From that sample on, the channel runs as after a reset, with all the staged settings.
- A reset brings back the built-in settings, and clears the staged ones.
- An event's time counts from the reset, and not from its channel's commit.

A long run comes in pieces. Row 0 of a piece's ports is a reset, or repeats the last row of the
piece before. Clocks are counted from that row.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.array.shared import BASELINE, RegisterField, Values
from deconv48.datapath.structures.event_stage import FIELDS, WHEN
from deconv48.hardware.array.circuit import ArrayCircuit, ArraySpec
from deconv48.hardware.array.event_word import time_bits
from deconv48.hardware.array.register_map import COMMIT, WORD_BYTES
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import OUTPUT_PORT
from deconv48.kernel import Stream
from deconv48.signals.synthetic import Codes

ClockNumbers = NDArray[np.intp]


class Filtered(NamedTuple):
    """What a channel makes of its next codes."""

    trapezoid: Codes
    first_overflow: int | None  # the first of these samples by which it has overflowed
    events: dict[int, dict[str, int]]  # the words of each, by its place among these samples


Filter = Callable[[Codes], Filtered]
# Starts a channel from rest, given its datapath and its baseline.
Model = Callable[[Datapath, int], Filter]

_MOST_QUEUED = 10  # results that a stream may still hold when a reset comes


@dataclass(frozen=True)
class Load:
    """A commit. It applies from the channel's ``sample`` on, counted from the last reset."""

    clock: int
    channel: int
    sample: int
    settings: dict[str, int]


class Event(NamedTuple):
    """``beat`` and ``start``, the channel's first sample since a restart, count from the reset."""

    channel: int
    beat: int
    start: int
    words: tuple[int, ...]  # of the event stage's FIELDS


class ResetSpan(NamedTuple):
    """What happens in a piece from one reset to the next. The arrays are (beats, lanes)."""

    clocks: range
    follows_reset: bool  # or else goes on from the piece before
    first_beat: int  # the beats that earlier pieces have taken since the reset
    taken: ClockNumbers  # the clock of each beat
    codes: Codes
    loads: list[Load]
    trapezoid: Codes
    restarted: Codes
    overflowed: Codes
    events: list[Event]  # in order for each channel


class KernelFilter:
    """A channel in the kernel. ``result`` has its nodes' ranges so far."""

    def __init__(self, datapath: Datapath, baseline: int) -> None:
        self._stream, self._samples = Stream(datapath, baseline=baseline), 0

    def __call__(self, codes: Codes) -> Filtered:
        self.result = result = self._stream.feed(codes)
        nodes = result.nodes.values() if result.overflow_count else ()
        firsts = [node.first_overflow[1] - self._samples for node in nodes if node.first_overflow]
        self._samples += len(codes)
        events = {}
        if result.datapath.has_trigger:
            samples = np.flatnonzero(result.traces[WHEN])
            rows = np.array([result.traces[name][samples] for name in FIELDS]).T.tolist()
            words = (dict(zip(FIELDS, row, strict=True)) for row in rows)
            events = dict(zip(samples.tolist(), words, strict=True))
        first = max(min(firsts), 0) if firsts else None
        return Filtered(result.trapezoid.astype(np.int64), first, events)


@dataclass
class _Channel:
    settings: Values
    start: int = 0  # its first sample with them
    filter: Filter | None = None  # None until the first sample with these settings


class Predictor:
    """Follows an array's inputs. Of its outputs, only the readies are read."""

    def __init__(self, spec: ArraySpec, model: Model = KernelFilter) -> None:
        self._spec, self._model = spec, model
        self._reset()

    @property
    def filters(self) -> list[Filter]:
        """Those of the model's channels that further samples would go to."""
        return [channel.filter for channel in self._channels if channel.filter]

    def predict(self, ports: Signals) -> list[ResetSpan]:
        rst = ports["rst"][:, 0]
        spans = []
        for row, following in pairwise([0, *(np.flatnonzero(rst[1:]) + 1).tolist(), len(rst)]):
            if rst[row]:
                self._reset()
            if clocks := range(row + 1, following):
                spans.append(self._predict_span(ports, clocks))
        return spans

    def _reset(self) -> None:
        layout = self._spec.layout
        places = range(layout.groups * layout.interleave)
        self._channels = [_Channel(self._spec.settings_of(place)) for place in places]
        self._beats = 0
        self._staged: dict[int, int] = {}

    def _predict_span(self, ports: Signals, clocks: range) -> ResetSpan:
        layout, adc = self._spec.layout, self._spec.shared.widest.adc
        is_plain = layout.interface == "plain"
        data, user = ("adc", "baseline") if is_plain else ("s_axis_tdata", "s_axis_tuser")
        taken, code = self._taken(ports, clocks), RegisterField("code", adc.bits, adc.signed)
        codes = (ports[data][taken] - code.minimum) % (1 << adc.bits) + code.minimum
        loads = list(self._loads(ports, clocks, taken))
        trapezoid, restarted, overflowed = np.zeros((3, *codes.shape), np.int64)
        events: list[Event] = []

        def run(number: int, beats: ClockNumbers) -> None:
            channel, lane = self._channels[number], number // layout.interleave
            if not len(beats):
                return
            if channel.filter is None:
                values, clock = channel.settings, taken[beats[0]]
                baseline = values[BASELINE] if layout.loadable else int(ports[user][clock, lane])
                datapath = self._spec.shared.datapath(values)
                channel.filter = self._model(datapath, code.read(baseline))
                restarted[beats[0], lane] = 1
            trapezoid[beats, lane], first, found = channel.filter(codes[beats, lane])
            if first is not None:
                overflowed[beats[first:], lane] = 1
            if number < layout.channels:
                events.extend(self._event(number, int(beats[k]), own) for k, own in found.items())

        for number in range(len(self._channels)):
            time_slot = number % layout.interleave
            beats = np.arange((time_slot - self._beats) % layout.interleave, len(taken))
            beats, sample = beats[:: layout.interleave], self._samples(number, self._beats)
            for load in (load for load in loads if load.channel == number):
                before, beats = np.split(beats, [load.sample - sample])
                run(number, before)
                self._channels[number], sample = _Channel(load.settings, load.sample), load.sample
            run(number, beats)
        first_beat, self._beats = self._beats, self._beats + len(taken)
        follows_reset = bool(ports["rst"][clocks.start - 1, 0])
        results = trapezoid, restarted, overflowed, events
        return ResetSpan(clocks, follows_reset, first_beat, taken, codes, loads, *results)

    def _event(self, channel: int, beat_in_span: int, words: dict[str, int]) -> Event:
        start, bits = self._channels[channel].start, time_bits(self._spec.shared.widest)
        words = words | {"time": (start + words["time"]) % (1 << bits)}
        return Event(channel, self._beats + beat_in_span, start, tuple(words[n] for n in FIELDS))

    def _samples(self, channel: int, beats: int) -> int:
        """Return how many of the first beats after a reset belong to a channel."""
        interleave = self._spec.layout.interleave
        return len(range(channel % interleave, beats, interleave))

    def _taken(self, ports: Signals, clocks: range) -> ClockNumbers:
        layout = self._spec.layout
        if layout.interface == "plain":
            return clocks.start + np.flatnonzero(ports["ce"][clocks.start : clocks.stop])
        offered = handshakes(ports, "s_axis_tready", "s_axis_tvalid", clocks)
        time_slots = ports["s_axis_tid"][offered, 0]
        taken: list[int] = []
        for clock, time_slot in zip(offered.tolist(), time_slots.tolist(), strict=True):
            if time_slot == (self._beats + len(taken)) % layout.interleave:
                taken.append(clock)
        return np.array(taken, np.intp)

    def _loads(self, ports: Signals, clocks: range, taken: ClockNumbers) -> Iterator[Load]:
        spec, pieces = self._spec, self._spec.registers.pieces
        for clock, address, data in _writes(spec, ports, clocks):
            self._staged[address - address % WORD_BYTES] = data
            if address - address % WORD_BYTES == COMMIT and data < spec.layout.channels:
                words = dict.fromkeys(spec.shared.settings, 0)
                for register, setting, low in pieces:
                    words[setting] += self._staged.get(register.address, 0) << low
                beats = self._beats + int(np.searchsorted(taken, clock, side="right"))
                settings = {setting.name: setting.read(word) for setting, word in words.items()}
                yield Load(clock, data, self._samples(data, beats), settings)


def handshakes(ports: Signals, output: str, input: str, clocks: range) -> ClockNumbers:
    before = ports[output][clocks.start - 1 : clocks.stop - 1]  # it is stored after each edge
    return clocks.start + np.flatnonzero(before & ports[input][clocks.start : clocks.stop])


def _writes(spec: ArraySpec, ports: Signals, clocks: range) -> Iterator[tuple[int, int, int]]:
    """Yield the clock, the address and the data of each whole word that is written."""
    if spec.layout.bus == "write_port":
        enabled = clocks.start + np.flatnonzero(ports["write_enable"][clocks.start : clocks.stop])
        for clock in enabled.tolist():
            yield clock, int(ports["write_address"][clock, 0]), int(ports["write_data"][clock, 0])
    elif spec.layout.bus == "axi_lite":  # which takes an address and its data in one clock
        addresses = handshakes(ports, "s_axi_awready", "s_axi_awvalid", clocks)
        words = handshakes(ports, "s_axi_wready", "s_axi_wvalid", clocks)
        for clock in np.intersect1d(addresses, words).tolist():
            if ports["s_axi_wstrb"][clock, 0] == (1 << WORD_BYTES) - 1:
                address, data = ports["s_axi_awaddr"][clock, 0], ports["s_axi_wdata"][clock, 0]
                yield clock, int(address), int(data)


class OutputChecker:
    """Holds an array's outputs to the prediction: every result, in order, and each flag in time."""

    def __init__(self, circuit: ArrayCircuit) -> None:
        self._circuit = circuit
        self._layout, self._latency = circuit.spec.layout, circuit.latency_cycles
        self._reset()

    def disagreements(self, ports: Signals, spans: list[ResetSpan]) -> list[str]:
        found: list[str] = []
        for span in spans:
            if span.follows_reset:
                self._reset()
            found += self._check_results(ports, span)
            if self._layout.overflow_flags:
                clocks = np.arange(span.clocks.start, span.clocks.stop)
                flags = self._flags(span, clocks)
                found += _differences("overflow", clocks, ports["overflow"][clocks], flags)
        return found

    def _reset(self) -> None:
        groups, remembered = self._layout.groups, self._latency + self._layout.interleave + 1
        # The results that have not come out yet: trapezoid, restarted and time slot.
        self._awaited = [np.zeros((0, lanes), np.int64) for lanes in (groups, groups, 1)]
        # The latest beats. Their clocks are counted from the start of the next span.
        self._taken = np.full(remembered, -2, np.intp)
        self._overflowed = np.zeros((remembered, groups), np.int64)

    def _check_results(self, ports: Signals, span: ResetSpan) -> Iterator[str]:
        beats = span.first_beat + np.arange(len(span.taken))
        new = span.trapezoid, span.restarted, beats[:, None] % self._layout.interleave
        awaited = [np.vstack(both) for both in zip(self._awaited, new, strict=True)]
        shown = result_clocks(self._circuit, ports, span)
        if self._layout.interface == "plain":
            most_awaited = self._latency - 1
            names = OUTPUT_PORT, "restarted", "trapezoid_channel"
            if np.count_nonzero(ports["trapezoid_valid"][span.taken]) != len(shown):
                yield f"trapezoid_valid does not rise after {self._latency} samples"
        else:
            most_awaited = self._latency + _MOST_QUEUED
            names = "m_axis_tdata", "m_axis_tuser", "m_axis_tid"
        self._awaited = [words[len(shown) :] for words in awaited]
        if not 0 <= (due := len(awaited[0])) - len(shown) <= most_awaited:
            yield f"from clock {span.clocks[0]}, {due} beats gave {len(shown)} results"
            return
        for name, expected in zip(names, awaited, strict=True):
            if name in ports:
                yield from _differences(name, shown, ports[name][shown], expected[: len(shown)])

    def _flags(self, span: ResetSpan, clocks: ClockNumbers) -> Codes:
        """A flag follows its channel's latest result, one clock after that has left the group."""
        layout, remembered = self._layout, len(self._taken)
        taken = np.concatenate([self._taken + span.clocks.start, span.taken])
        overflowed = np.vstack([self._overflowed, span.overflowed])
        self._taken = taken[-remembered:] - span.clocks.stop
        self._overflowed = overflowed[-remembered:]

        moved = taken + (layout.interface == "axi_stream")
        latest = (np.searchsorted(moved, clocks) - self._latency)[:, None]
        lane, time_slot = np.divmod(np.arange(layout.channels), layout.interleave)
        beats_ago = (latest + span.first_beat - remembered - time_slot) % layout.interleave
        flags: Codes = overflowed[latest - beats_ago, lane]
        return flags


def result_clocks(circuit: ArrayCircuit, ports: Signals, span: ResetSpan) -> ClockNumbers:
    """Return the clock after which each result is on the ports for the last time."""
    if circuit.spec.layout.interface == "plain":
        return span.taken[max(circuit.latency_cycles - 1 - span.first_beat, 0) :]
    return handshakes(ports, "m_axis_tvalid", "m_axis_tready", span.clocks) - 1


def _differences(name: str, clocks: ClockNumbers, got: Codes, expected: Codes) -> Iterator[str]:
    for row, lane in np.argwhere(got != expected)[:1].tolist():
        yield (
            f"{name}, lane {lane}, is {got[row, lane]} after clock {clocks[row]}, and the model of "
            f"its channel gives {expected[row, lane]}"
        )
