"""What an array must put out, from the model of one channel and the rules of its ports.

It knows nothing of the netlist but its latency, and so it is the judge of that.

- A commit applies to the first sample that its channel takes in a later clock.
- From that sample on, the channel runs as after a reset, with all the staged settings.
- A reset brings back the built-in settings, and clears the staged ones.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath import Datapath
from deconv48.datapath.array.shared import BASELINE, RegisterField
from deconv48.hardware.array.circuit import ArrayCircuit, ArraySpec
from deconv48.hardware.array.register_map import COMMIT, WORD_BYTES
from deconv48.hardware.port_engine import Signals
from deconv48.hardware.ports import OUTPUT_PORT
from deconv48.kernel import simulate
from deconv48.signals.synthetic import Codes

ClockNumbers = NDArray[np.intp]
# Takes a datapath, codes and a baseline. Returns the output, and the first sample to overflow.
Model = Callable[[Datapath, Codes, int], tuple[Codes, int | None]]

_MOST_QUEUED = 10  # results that a stream may still hold when a reset comes


@dataclass(frozen=True)
class Load:
    """A commit. It applies from the channel's ``sample`` on, counted from the last reset."""

    clock: int
    channel: int
    sample: int
    settings: dict[str, int]


class ResetSpan(NamedTuple):
    """What happens from one reset to the next. The arrays are (beats, lanes)."""

    clocks: range
    taken: ClockNumbers  # the clock of each beat
    codes: Codes
    loads: list[Load]
    trapezoid: Codes
    restarted: Codes
    overflowed: Codes


def kernel_model(datapath: Datapath, codes: Codes, baseline: int) -> tuple[Codes, int | None]:
    result = simulate(datapath, codes, baseline=baseline)
    nodes = result.nodes.values() if result.overflow_count else ()
    firsts = [node.first_overflow[1] for node in nodes if node.first_overflow]
    return result.traces[datapath.output].astype(np.int64), min(firsts, default=None)


def predict(spec: ArraySpec, ports: Signals, model: Model = kernel_model) -> list[ResetSpan]:
    """Of the outputs among ``ports``, only the readies are read. The first clock is a reset."""
    resets = [*np.flatnonzero(ports["rst"]).tolist(), len(ports["rst"])]
    between = (range(reset + 1, following) for reset, following in pairwise(resets))
    return [_predict_span(spec, ports, clocks, model) for clocks in between if clocks]


def _before(ports: Signals, output: str, clocks: range) -> Codes:
    """An output is stored as it is after each edge."""
    return ports[output][clocks.start - 1 : clocks.stop - 1]


def _handshakes(ports: Signals, output: str, input: str, clocks: range) -> ClockNumbers:
    both = _before(ports, output, clocks) & ports[input][clocks.start : clocks.stop]
    return clocks.start + np.flatnonzero(both)


def _taken(spec: ArraySpec, ports: Signals, clocks: range) -> ClockNumbers:
    if spec.layout.interface == "plain":
        return clocks.start + np.flatnonzero(ports["ce"][clocks.start : clocks.stop])
    taken: list[int] = []
    for clock in _handshakes(ports, "s_axis_tready", "s_axis_tvalid", clocks).tolist():
        if ports["s_axis_tid"][clock, 0] == len(taken) % spec.layout.interleave:
            taken.append(clock)
    return np.array(taken, np.intp)


def _writes(spec: ArraySpec, ports: Signals, clocks: range) -> Iterator[tuple[int, int, int]]:
    if spec.layout.bus == "write_port":
        for clock in (clock for clock in clocks if ports["write_enable"][clock, 0]):
            yield clock, int(ports["write_address"][clock, 0]), int(ports["write_data"][clock, 0])
    elif spec.layout.bus == "axi_lite":
        addresses = _handshakes(ports, "s_axi_awready", "s_axi_awvalid", clocks).tolist()
        words = _handshakes(ports, "s_axi_wready", "s_axi_wvalid", clocks).tolist()
        for at, to in zip(addresses, words, strict=False):
            if ports["s_axi_wstrb"][to, 0] == (1 << WORD_BYTES) - 1:
                yield (
                    max(at, to),
                    int(ports["s_axi_awaddr"][at, 0]),
                    int(ports["s_axi_wdata"][to, 0]),
                )


def _loads(spec: ArraySpec, ports: Signals, clocks: range, taken: ClockNumbers) -> Iterator[Load]:
    pieces, interleave = spec.registers.pieces, spec.layout.interleave
    staged: dict[int, int] = {}
    for clock, address, data in _writes(spec, ports, clocks):
        staged[address - address % WORD_BYTES] = data
        if address - address % WORD_BYTES == COMMIT and data < spec.layout.channels:
            words = dict.fromkeys(spec.shared.settings, 0)
            for register, setting, low in pieces:
                words[setting] += staged.get(register.address, 0) << low
            sample = int(
                np.searchsorted(taken[data % interleave :: interleave], clock, side="right")
            )
            yield Load(clock, data, sample, {s.name: s.read(word) for s, word in words.items()})


def _predict_span(spec: ArraySpec, ports: Signals, clocks: range, model: Model) -> ResetSpan:
    layout, adc, taken = spec.layout, spec.shared.widest.adc, _taken(spec, ports, clocks)
    names = ("adc", "baseline") if layout.interface == "plain" else ("s_axis_tdata", "s_axis_tuser")
    code = RegisterField("code", adc.bits, adc.signed)
    codes = (ports[names[0]][taken] - code.minimum) % (1 << adc.bits) + code.minimum
    loads = list(_loads(spec, ports, clocks, taken))
    trapezoid, restarted, overflowed = np.zeros((3, *codes.shape), np.int64)
    for channel in range(layout.groups * layout.interleave):
        lane, time_slot = divmod(channel, layout.interleave)
        beats = np.arange(time_slot, len(taken), layout.interleave)
        starts = {0: spec.settings_of(channel)}
        starts |= {load.sample: load.settings for load in loads if load.channel == channel}
        for start, stop in pairwise([*starts, len(beats)]):
            if not len(own := beats[start:stop]):
                continue
            values = starts[start]
            baseline = values[BASELINE] if layout.loadable else ports[names[1]][taken[own[0]], lane]
            datapath = spec.shared.datapath(values)
            trapezoid[own, lane], first = model(
                datapath, codes[own, lane], code.read(int(baseline))
            )
            restarted[own[0], lane] = 1
            overflowed[own[len(own) if first is None else first :], lane] = 1
    return ResetSpan(clocks, taken, codes, loads, trapezoid, restarted, overflowed)


def disagreements(circuit: ArrayCircuit, ports: Signals, spans: list[ResetSpan]) -> Iterator[str]:
    """Hold an array's outputs to the prediction: every result, in order, and each flag in time."""
    layout = circuit.spec.layout
    for span in spans:
        time_slots = np.arange(len(span.taken))[:, None] % layout.interleave
        if layout.interface == "plain":
            shown = span.taken[circuit.latency_cycles - 1 :]
            least = len(span.taken) - circuit.latency_cycles + 1
            names = OUTPUT_PORT, "restarted", "trapezoid_channel"
            if np.flatnonzero(ports["trapezoid_valid"][span.taken]).size != len(shown):
                yield f"trapezoid_valid does not rise after {circuit.latency_cycles} samples"
        else:
            shown = _handshakes(ports, "m_axis_tvalid", "m_axis_tready", span.clocks) - 1
            least = len(span.taken) - circuit.latency_cycles - _MOST_QUEUED
            names = "m_axis_tdata", "m_axis_tuser", "m_axis_tid"
        if not least <= len(shown) <= len(span.taken):
            yield f"from clock {span.clocks[0]}, {len(span.taken)} beats gave {len(shown)} results"
            continue
        for name, expected in zip(names, (span.trapezoid, span.restarted, time_slots), strict=True):
            if name in ports:
                yield from _differences(name, shown, ports[name][shown], expected[: len(shown)])
        if layout.overflow_flags:
            clocks = np.array(span.clocks)
            yield from _differences(
                "overflow", clocks, ports["overflow"][clocks], _flags(circuit, span)
            )


def _flags(circuit: ArrayCircuit, span: ResetSpan) -> Codes:
    """A flag follows its channel's latest result, one clock after that has left the group."""
    layout, clocks = circuit.spec.layout, np.array(span.clocks)
    moved = span.taken + (layout.interface == "axi_stream")
    latest = (np.searchsorted(moved, clocks) - circuit.latency_cycles)[:, None]
    lane, time_slot = np.divmod(np.arange(layout.channels), layout.interleave)
    beat = latest - (latest - time_slot) % layout.interleave
    padded = np.vstack([span.overflowed, np.zeros(layout.groups, np.int64)])
    return padded[np.maximum(beat, -1), lane]


def _differences(name: str, clocks: ClockNumbers, got: Codes, expected: Codes) -> Iterator[str]:
    for row, lane in np.argwhere(got != expected)[:1].tolist():
        yield (
            f"{name}, lane {lane}, is {got[row, lane]} after clock {clocks[row]}, and the model of "
            f"its channel gives {expected[row, lane]}"
        )
