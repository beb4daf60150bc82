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
from deconv48.hardware.port_engine import Signals
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes

Flags = NDArray[np.bool_]

_READIES = ("s_axis_tready", "s_axi_awready", "s_axi_wready", "s_axi_arready")
_WHOLE_WORD = 0xF


class Access(NamedTuple):
    """A write, or without ``data`` a read, that starts no sooner than ``clock``."""

    clock: int
    address: int
    data: int | None = None
    strobes: int = _WHOLE_WORD


@dataclass(frozen=True)
class ArrayScript:
    """After each reset, the channels play their ``codes`` from the start, and round again.

    The flags are for each clock. Only a stream uses ``receives`` and ``strays``.
    """

    codes: Codes  # (channels, samples)
    baselines: Sequence[int]
    offers: Flags
    receives: Flags
    resets: Flags
    strays: Flags  # a beat that starts in this clock names another time slot
    accesses: Sequence[Access] = ()


def drive(circuit: ArrayCircuit, script: ArrayScript, random: PortableRandom) -> Signals:
    """Return the inputs in each clock. A port that carries nothing carries junk."""
    clocks = len(script.offers)
    inputs = {"rst": script.resets.astype(np.int64)[:, None]}
    for port in (port for port in circuit.ports if port.is_input):
        junk = random.integers(0, (1 << min(port.bits, 62)) - 1, clocks * port.lanes)
        inputs[port.name] = junk.reshape(clocks, port.lanes)
    readies = [port.name for port in circuit.ports if port.name in _READIES]
    engine = circuit.engine(readies) if readies else None
    ready = dict.fromkeys(readies, 0)
    source, master = _Source(circuit, script, inputs), _Master(circuit, script, inputs)
    for clock in range(clocks):
        source.step(clock, ready)
        master.step(clock, ready)
        if engine:
            after = engine.run({name: words[clock : clock + 1] for name, words in inputs.items()})
            ready = {name: int(words[0, 0]) for name, words in after.items()}
    return inputs


def in_beats(words: Codes, circuit: ArrayCircuit) -> Codes:
    """Deal (channels, samples) out to (beats, lanes). A place without a channel gets the last."""
    layout = circuit.spec.layout
    rows = np.minimum(np.arange(layout.groups * layout.interleave), layout.channels - 1)
    by_group = words[rows].reshape(layout.groups, layout.interleave, -1)
    return by_group.transpose(2, 1, 0).reshape(-1, layout.groups)


class _Source:
    """Offers the samples, beat by beat."""

    def __init__(self, circuit: ArrayCircuit, script: ArrayScript, inputs: Signals) -> None:
        layout = circuit.spec.layout
        self.script, self.inputs, self.interleave = script, inputs, layout.interleave
        self.is_stream = layout.interface == "axi_stream"
        names = ("s_axis_tdata", "s_axis_tuser") if self.is_stream else ("adc", "baseline")
        words = script.codes, np.array(script.baselines)[:, None]
        self.lanes = {
            n: in_beats(w, circuit) for n, w in zip(names, words, strict=True) if n in inputs
        }
        self.tid_mask = (1 << circuit.port("s_axis_tid").bits) - 1 if self.is_stream else 0
        self.beat, self.is_offered, self.is_stray = 0, False, False
        if self.is_stream:
            inputs["m_axis_tready"][:, 0] = script.receives

    def step(self, clock: int, ready: dict[str, int]) -> None:
        script, inputs = self.script, self.inputs
        if not self.is_offered:
            self.is_offered = bool(script.offers[clock])
            self.is_stray = self.is_stream and bool(script.strays[clock])
        if script.resets[clock] and self.is_stream:
            self.is_offered = False
        inputs["s_axis_tvalid" if self.is_stream else "ce"][clock] = self.is_offered
        if self.is_offered:
            beat = self.beat + 7 if self.is_stray else self.beat  # a stray has other data too
            for name, beats in self.lanes.items():
                inputs[name][clock] = beats[beat % len(beats)]
            if self.is_stream:
                time_slot = self.beat % self.interleave + int(self.is_stray)
                inputs["s_axis_tid"][clock] = time_slot & self.tid_mask
            if ready.get("s_axis_tready", True):
                self.is_offered = False
                if not self.is_stray:
                    self.beat += 1
        if script.resets[clock]:
            self.beat = 0


class _Master:
    """Makes the accesses. On AXI4-Lite, junk on the valids and readies gives random delays."""

    def __init__(self, circuit: ArrayCircuit, script: ArrayScript, inputs: Signals) -> None:
        self.bus, self.inputs, self.resets = circuit.spec.layout.bus, inputs, script.resets
        is_axi = self.bus == "axi_lite"
        self.waiting = deque(
            access
            for access in script.accesses
            if is_axi or (access.data is not None and access.strobes == _WHOLE_WORD)
        )
        self.left: dict[str, dict[str, int]] = {}  # the AXI channels that the access still needs
        self.started: set[str] = set()

    def step(self, clock: int, ready: dict[str, int]) -> None:
        inputs, is_due = self.inputs, bool(self.waiting) and self.waiting[0].clock <= clock
        if self.bus == "write_port":
            inputs["write_enable"][clock] = is_due
            if is_due:
                access = self.waiting.popleft()
                inputs["write_address"][clock] = access.address
                inputs["write_data"][clock] = access.data or 0
        elif self.bus == "axi_lite":
            if is_due and not self.left:
                _, address, data, strobes = self.waiting.popleft()
                self.left = {"ar": {"araddr": address}}
                if data is not None:
                    self.left = {"aw": {"awaddr": address}, "w": {"wdata": data, "wstrb": strobes}}
            if self.resets[clock]:
                self.left, self.started = {}, set()
            for channel in ("aw", "w", "ar"):
                self.offer(channel, clock, ready[f"s_axi_{channel}ready"])

    def offer(self, channel: str, clock: int, is_ready: int) -> None:
        valid = self.inputs[f"s_axi_{channel}valid"]
        valid[clock] = channel in self.left and (channel in self.started or valid[clock, 0])
        if valid[clock, 0]:
            self.started.add(channel)
            for name, value in self.left[channel].items():
                self.inputs[f"s_axi_{name}"][clock] = value
            if is_ready:
                del self.left[channel]
                self.started.remove(channel)
