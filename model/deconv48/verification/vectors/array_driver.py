"""Turns a script of samples, stalls, resets and accesses into an array's inputs, clock by clock.

The source of samples and the master of the bus obey AXI: what they offer stays until it is taken.
"""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.event_word import EVENT_READY
from deconv48.hardware.port_engine import Signals
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes

Flags = NDArray[np.bool_]

_BUS_CHANNELS = ("aw", "w", "ar")
_WHOLE_WORD = 0xF
_STRAY_DATA_AHEAD = 7  # a stray carries the data of a beat that is so much later


# The flags of a script, as they are in a clock without any disturbance.
STEADY = {"offers": True, "receives": True, "resets": False, "strays": False, "takes_events": True}


class Access(NamedTuple):
    """A write, or without ``data`` a read, that starts no sooner than ``clock``."""

    clock: int
    address: int
    data: int | None = None
    strobes: int = _WHOLE_WORD


@dataclass(frozen=True)
class ArrayScript:
    """A case, or a piece of a long run.

    The channels play their ``codes`` from the start, also after each reset, and round again.
    The flags are for each clock. Only a stream uses ``receives`` and ``strays``, and only an array
    with a trigger ``takes_events``.
    With ``beats``, the script ends as soon as so many are taken since its start or last reset.
    Then no beat is left on offer, so after a whole round of time slots another script can follow.
    An access that has not begun by the end is dropped.
    """

    codes: Codes  # (channels, samples)
    baselines: Sequence[int]
    offers: Flags
    receives: Flags
    resets: Flags
    strays: Flags  # a beat that starts in this clock names another time slot
    takes_events: Flags
    accesses: Sequence[Access] = ()
    beats: int | None = None


class Driver:
    """Drives an array through one script after another."""

    def __init__(self, circuit: ArrayCircuit) -> None:
        layout = circuit.spec.layout
        self._circuit = circuit
        self._offer = _StreamSource(circuit).offer if layout.interface == "axi_stream" else _enable
        self._access = _AxiMaster(circuit).access if layout.bus == "axi_lite" else _write_port

    def drive(self, script: ArrayScript, random: PortableRandom) -> Signals:
        """Return the inputs in each clock. A port that carries nothing carries junk."""
        offers = self._offer(script)
        clocks = len(offers.valid)
        inputs = {"rst": script.resets[:clocks].astype(np.int64)[:, None]}
        for port in (port for port in self._circuit.ports if port.is_input):
            junk = random.integers(0, (1 << min(port.bits, 62)) - 1, clocks * port.lanes)
            inputs[port.name] = junk.reshape(clocks, port.lanes)
        self._put_samples(script, offers, inputs)
        if EVENT_READY in inputs:
            inputs[EVENT_READY][:, 0] = script.takes_events[:clocks]
        if self._circuit.spec.layout.loadable:
            self._access(script.accesses, inputs)
        return inputs

    def _put_samples(self, script: ArrayScript, offers: "_Offers", inputs: Signals) -> None:
        circuit, valid = self._circuit, offers.valid
        beat, is_stray = offers.beat[valid], offers.is_stray[valid]
        if circuit.spec.layout.interface == "axi_stream":
            names = "s_axis_tdata", "s_axis_tuser"
            inputs["s_axis_tvalid"][:, 0] = valid
            inputs["m_axis_tready"][:, 0] = script.receives[: len(valid)]
            time_slot = beat % circuit.spec.layout.interleave + is_stray
            inputs["s_axis_tid"][valid, 0] = time_slot % (1 << circuit.port("s_axis_tid").bits)
        else:
            names = "adc", "baseline"
            inputs["ce"][:, 0] = valid
        for name, words in zip(names, (script.codes, np.array([script.baselines]).T), strict=True):
            if name in inputs:
                beats = in_beats(words, circuit)
                inputs[name][valid] = beats[(beat + _STRAY_DATA_AHEAD * is_stray) % len(beats)]


def in_beats(words: Codes, circuit: ArrayCircuit) -> Codes:
    """Deal (channels, samples) out to (beats, lanes). A place without a channel gets the last."""
    layout = circuit.spec.layout
    rows = np.minimum(np.arange(layout.groups * layout.interleave), layout.channels - 1)
    by_group = words[rows].reshape(layout.groups, layout.interleave, -1)
    return by_group.transpose(2, 1, 0).reshape(-1, layout.groups)


class _Offers(NamedTuple):
    """What the source does in each clock."""

    valid: Flags
    beat: Codes  # the number of the beat that is due
    is_stray: Flags


def _enable(script: ArrayScript) -> _Offers:
    """Plain ports take every beat at once."""
    offers, resets = script.offers, script.resets
    so_far = np.cumsum(offers)
    taken: Codes = so_far - np.maximum.accumulate(np.where(resets, so_far, 0))  # after each clock
    clocks = len(offers)
    if script.beats is not None:
        clocks = int(min(np.flatnonzero(taken == script.beats) + 1, default=clocks))
    due = np.concatenate([[0], taken[: clocks - 1]])
    return _Offers(offers[:clocks], due, np.zeros(clocks, bool))


class _StreamSource:
    """Offers the samples to an AXI4-Stream, whose ready comes from the array's own logic."""

    def __init__(self, circuit: ArrayCircuit) -> None:
        self._interleave = circuit.spec.layout.interleave
        inputs = "s_axis_tvalid", "s_axis_tid", "m_axis_tready"
        self._clock = circuit.engine(["s_axis_tready"]).stepper(inputs)
        self._is_ready = False

    def offer(self, script: ArrayScript) -> _Offers:
        beat, is_offered, is_stray = 0, False, False
        rows: list[int] = []
        flags = script.offers, script.strays, script.receives, script.resets
        for offers, strays, receives, resets in zip(*(f.tolist() for f in flags), strict=True):
            if not is_offered:
                is_offered, is_stray = offers, strays
            if resets:
                is_offered = False
            rows += is_offered, beat, is_stray
            is_taken = is_offered and self._is_ready
            time_slot = beat % self._interleave + is_stray
            self._is_ready = self._clock(resets, is_offered, time_slot, receives)
            if resets:
                beat = 0
            elif is_taken:
                is_offered = False
                beat += not is_stray
                if beat == script.beats:
                    break
        valid, due, stray = np.array(rows, np.int64).reshape(-1, 3).T
        return _Offers(valid == 1, due, stray == 1)


def _write_port(accesses: Sequence[Access], inputs: Signals) -> None:
    """Make one write in a clock. This bus has neither reads nor strobes."""
    inputs["write_enable"][:] = 0
    clock = -1
    for access in accesses:
        if access.data is None or access.strobes != _WHOLE_WORD:
            continue
        clock = max(clock + 1, access.clock)
        if clock < len(inputs["rst"]):
            inputs["write_enable"][clock] = 1
            inputs["write_address"][clock] = access.address
            inputs["write_data"][clock] = access.data


class _AxiMaster:
    """Makes the accesses on AXI4-Lite. Junk on the valids and readies gives random delays."""

    def __init__(self, circuit: ArrayCircuit) -> None:
        self._engine = circuit.engine([f"s_axi_{channel}ready" for channel in _BUS_CHANNELS])
        self._is_ready = dict.fromkeys(_BUS_CHANNELS, False)
        self._left: dict[str, dict[str, int]] = {}  # the AXI channels that the access still needs
        self._started: set[str] = set()

    def access(self, accesses: Sequence[Access], inputs: Signals) -> None:
        waiting, clock, clocks = deque(accesses), 0, len(inputs["rst"])
        while clock < clocks:
            if not self._left and waiting and waiting[0].clock <= clock:
                self._begin(waiting.popleft())
            if self._left:
                stop = clock + 1
                if inputs["rst"][clock, 0]:
                    self._left, self._started = {}, set()
            else:  # the bus is idle until the next access
                stop = min(waiting[0].clock, clocks) if waiting else clocks
            rows = {name: words[clock:stop] for name, words in inputs.items()}
            for channel in _BUS_CHANNELS:
                self._offer(channel, rows)
            after = self._engine.run(rows)
            self._is_ready = {c: bool(after[f"s_axi_{c}ready"][-1, 0]) for c in _BUS_CHANNELS}
            clock = stop

    def _begin(self, access: Access) -> None:
        if access.data is None:
            self._left = {"ar": {"araddr": access.address}}
        else:
            data = {"wdata": access.data, "wstrb": access.strobes}
            self._left = {"aw": {"awaddr": access.address}, "w": data}

    def _offer(self, channel: str, rows: Signals) -> None:
        valid = rows[f"s_axi_{channel}valid"]
        if channel not in self._left:
            valid[:] = 0
        elif channel in self._started or valid[0, 0]:
            valid[:] = 1
            self._started.add(channel)
            for name, value in self._left[channel].items():
                rows[f"s_axi_{name}"][:] = value
            if self._is_ready[channel]:
                del self._left[channel]
                self._started.remove(channel)
