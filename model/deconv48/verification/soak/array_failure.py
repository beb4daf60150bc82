"""Works out where in an array's soak the bench failed, by running the model up to there again."""

import re
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from deconv48.datapath.array.shared import Values
from deconv48.hardware.array.circuit import ArrayCircuit
from deconv48.hardware.array.event_word import EVENT_DATA, as_bytes, decode, time_bits
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.soak.array_shrinking import Trial
from deconv48.verification.soak.array_stimulus import Piece
from deconv48.verification.vectors.array_predictor import Load, result_clocks
from deconv48.verification.vectors.array_run import ArrayRun

_MOST_CASE_WORDS = 1 << 24  # of all ports, since a case is written and read in memory
_LOADS_IN_FLIGHT = 256  # more than fit between a sample and its result
_RESULT_PORTS = ("trapezoid", "restarted", "m_axis_tdata", "m_axis_tuser")


@dataclass(frozen=True)
class WrongWord:
    """The first that a bench has printed. Its ``line`` is the clock, counted from 1."""

    port: str
    line: int
    lane: int
    words: str  # what was expected, and what came

    @classmethod
    def in_message(cls, message: str) -> "WrongWord | None":
        found = re.match(r"clock/(\w+)\.hex, line (\d+), lane (\d+): ([^;]*)", message)
        return cls(found[1], int(found[2]), int(found[3]), found[4]) if found else None


@dataclass(frozen=True)
class Failure:
    """``trial`` has as many of the latest stretches as a case can hold, if it can hold one."""

    samples_since_reset: int
    channel: int | None  # None if the port belongs to all
    settings: Values
    trial: Trial | None


def locate(circuit: ArrayCircuit, pieces: Iterable[Piece], wrong: WrongWord) -> Failure:
    layout, run = circuit.spec.layout, ArrayRun(circuit, "the soak")
    latest = _LatestPieces(_MOST_CASE_WORDS // sum(port.lanes for port in circuit.ports))
    loads: deque[Load] = deque()
    settled: dict[int, Values] = {}  # each channel's settings ahead of these loads
    clocks_left, results = wrong.line, 0
    for piece in pieces:
        signals, ports, spans = run.play(piece.script, PortableRandom(*piece.junk_seed))
        clocks = min(len(signals["rst"]), clocks_left)
        latest.add(piece, clocks)
        if piece.resets:
            loads, settled, results = deque(), {}, 0
        while len(loads) > _LOADS_IN_FLIGHT:
            oldest = loads.popleft()
            settled[oldest.channel] = oldest.settings
        clocks_left -= clocks
        row = len(ports["rst"]) - len(signals["rst"]) + clocks - 1
        stop = row + 1 if clocks_left else row  # the failing result is not one of the earlier
        for span in spans:
            loads += (load for load in span.loads if load.clock <= row)
            results += int(np.searchsorted(result_clocks(circuit, ports, span), stop))
        if not clocks_left:
            break

    sample, time_slot = divmod(results, layout.interleave)
    channel = None
    if wrong.port == "overflow":
        channel = wrong.lane
    elif wrong.port in _RESULT_PORTS:
        channel = wrong.lane * layout.interleave + time_slot
    elif wrong.port == EVENT_DATA:
        event = decode(as_bytes(ports[EVENT_DATA][row : row + 1]))
        channel, period = int(event.channel[0]), 1 << time_bits(circuit.spec.shared.widest)
        sample += circuit.latency_cycles  # results may lag behind the events
        sample -= (sample - int(event.time[0])) % period
    if channel is None or not layout.loadable:
        return Failure(sample, channel, {}, latest.trial())
    settled |= {load.channel: load.settings for load in loads if load.sample <= sample}
    settings = settled.get(channel, circuit.spec.settings_of(channel))
    return Failure(sample, channel, settings, latest.trial())


class _LatestPieces:
    """Keeps whole stretches, and lets the oldest go once they have too many clocks."""

    def __init__(self, most_clocks: int) -> None:
        self._room = most_clocks
        self._kept: deque[tuple[Piece, int]] = deque()

    def add(self, piece: Piece, clocks: int) -> None:
        self._kept.append((piece, clocks))
        self._room -= clocks
        while self._kept and (self._room < 0 or not self._kept[0][0].resets):
            self._room += self._kept.popleft()[1]

    def trial(self) -> Trial | None:
        if not self._kept:
            return None
        pieces, clocks = zip(*self._kept, strict=True)
        return Trial(pieces, clocks, np.zeros(0, np.intp))
