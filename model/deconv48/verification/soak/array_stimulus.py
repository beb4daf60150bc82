"""What a soak plays through an array: scripts, of which each is small enough to hold in memory."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from deconv48.datapath.array.shared import Values
from deconv48.hardware.array.events import clocks_to_leave
from deconv48.hardware.array.register_map import COMMIT, WORD_BITS, WORD_BYTES
from deconv48.search.channel_integers import QuantisedArray
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes, resting_code
from deconv48.verification.soak.stimulus import (
    MixedSignal,
    longest_pause,
    of_any_size,
    pauses,
    stretch_lengths,
)
from deconv48.verification.vectors.array_driver import Access, ArrayScript, Flags
from deconv48.verification.vectors.array_stimuli import ScriptMaker

_PIECE_BEATS = 1 << 13
_BEATS_FOR_A_LOAD = 1 << 10
_MOST_SETTINGS = 512  # beyond these they come again, since the coverage remembers each
_QUEUE_CLOCKS = 16  # in which a stream's queue empties
_STRAY_ONE_IN = 256


class Piece(NamedTuple):
    script: ArrayScript
    junk_seed: tuple[int, ...]

    @property
    def resets(self) -> bool:
        """A piece has a reset in its first clock, or none."""
        return bool(self.script.resets[0])


def soak_pieces(array: QuantisedArray, samples: int, seed: int) -> Iterator[Piece]:
    """Yield the whole soak. Each channel gets so many samples, and a few ahead of each reset."""
    for number, script in enumerate(_SoakScripts(array, samples, seed).scripts()):
        yield Piece(script, (seed, 1, number))


def clocks_to_flush(array: QuantisedArray) -> int:
    """Return the clocks without a pause that bring out the result of every earlier sample."""
    clocks = array.circuit.latency_cycles + _QUEUE_CLOCKS
    if array.spec.shared.widest.has_trigger:
        clocks += clocks_to_leave(array.spec.layout)
    return clocks


def _commits_to(access: Access, channel: int | None) -> bool:
    is_commit = access.address - access.address % WORD_BYTES == COMMIT
    return is_commit and channel is not None and access.data == channel


class _SoakScripts:
    def __init__(self, array: QuantisedArray, samples: int, seed: int) -> None:
        self.array, self.samples, self.seed = array, samples, seed
        self.layout, self.random = array.spec.layout, PortableRandom(seed, 0)
        self.maker = ScriptMaker(array, seed, self.random)
        self.settings = self._settings()
        self.baselines: Sequence[int] = ()  # those of the current stretch

    def scripts(self) -> Iterator[ArrayScript]:
        lengths = stretch_lengths(self.samples, self.random)
        for number, length in enumerate(lengths):
            yield from self._stretch(number, length, is_long=number == len(lengths) - 1)

    def _stretch(self, number: int, length: int, is_long: bool) -> Iterator[ArrayScript]:
        """Yield the scripts from one reset to the next."""
        designs, adc = self.array.channels, self.array.nominal.adc
        self.baselines = [resting_code(design) for design in designs]
        if not self.layout.loadable and self._one_in(2):  # it has a port for them
            self.baselines = self.random.integers(adc.minimum, adc.maximum, len(designs)).tolist()
        signals = [
            MixedSignal(design, self.baselines[k], length, PortableRandom(self.seed, 2, number, k))
            for k, design in enumerate(designs)
        ]
        spared = self.random.between(0, len(designs) - 1) if is_long else None
        # One stray raises out_of_turn until the next reset, so most samples must come before it.
        strays_from = length * 3 // 4 if is_long or self._one_in(3) else length
        step = min(_PIECE_BEATS // self.layout.interleave, max(length // 4, 64))
        loads_from = 0 if self.layout.loadable else length
        for start in range(0, length, step):
            count = min(step, length - start)
            codes = np.array([signal.take(count) for signal in signals])
            accesses = []
            if start >= loads_from:  # the gaps have all lengths, so loaded settings run long too
                accesses = self._accesses(count * self.layout.interleave, spared)
                loads_from = start + int(of_any_size(self.random, 1, length // 4)[0])
            script = self._samples(codes, accesses, has_strays=start >= strays_from)
            script.resets[0] = start == 0
            yield script
            if is_long and start <= length // 2 < start + step:
                yield from self._longest_pause(codes)
        yield self._ending(np.array([signal.take(64) for signal in signals]))

    def _samples(self, codes: Codes, accesses: list[Access], has_strays: bool) -> ArrayScript:
        """Play all the codes. If the pauses run out before them, the rest comes without."""
        beats = codes.shape[1] * self.layout.interleave
        sent, received = (np.cumsum(pauses(self.random, beats) + 1) - 1 for _ in range(2))
        paused = int(max(sent[-1], received[-1]))
        offers, receives, resets, strays = np.zeros((4, paused + beats + _QUEUE_CLOCKS), bool)
        for flags, clocks in ((offers, sent), (receives, received)):
            flags[clocks], flags[clocks[-1] :] = True, True
        if has_strays:
            strays[:beats] = self.random.integers(1, _STRAY_ONE_IN, beats) == 1
        flags = offers, receives, resets, strays, self._takes_events(len(offers))
        return ArrayScript(codes, self.baselines, *flags, accesses, beats)

    def _takes_events(self, clocks: int) -> Flags:
        """The receiver of events is quick, slow or absent for a whole script."""
        if not self.maker.widest.has_trigger:
            return np.ones(clocks, bool)
        shares = (1, 1, 0.5, 0.5, 0.01, 0)
        return self.maker.chances(shares[self.random.between(0, len(shares) - 1)], clocks)

    def _longest_pause(self, codes: Codes) -> Iterator[ArrayScript]:
        """Nothing comes in. For the first half, the latest results wait for the receiver too."""
        clocks = longest_pause(self.samples)
        for start in range(0, clocks, _PIECE_BEATS):
            receives = np.arange(start, min(start + _PIECE_BEATS, clocks)) > clocks // 2
            yield self._clocks(codes, np.zeros_like(receives), receives)

    def _ending(self, codes: Codes) -> ArrayScript:
        """Bring out the results. Then stop in any time slot, and maybe with a full queue."""
        flush = clocks_to_flush(self.array)
        clocks = flush + self.random.between(0, self.layout.interleave + _QUEUE_CLOCKS)
        receives = np.arange(clocks) < (flush if self._one_in(2) else clocks)
        return self._clocks(codes, np.ones(clocks, bool), receives)

    def _clocks(self, codes: Codes, offers: Flags, receives: Flags) -> ArrayScript:
        never = np.zeros_like(offers)
        return ArrayScript(codes, self.baselines, offers, receives, never, never, receives)

    def _accesses(self, beats: int, spared: int | None) -> list[Access]:
        """Return loads, reads and writes that go wrong. None commits to the ``spared`` channel."""
        maker, count = self.maker, self.layout.channels
        maker.accesses, maker.clock = [], 1
        loads = 1 + beats * (1 + count // 16) // _BEATS_FOR_A_LOAD
        for clock in sorted(self.random.integers(0, beats // 2, self.random.between(1, loads))):
            maker.clock = max(maker.clock, int(clock))
            maker.load(self.random.between(0, count - 1), next(self.settings))
            if self._one_in(4):  # commits as fast as they go
                for channel in self.random.integers(0, count - 1, self.random.between(1, 4)):
                    maker.access(COMMIT, int(channel))
            if self._one_in(3):
                maker.read_all()
            if self._one_in(4):
                maker.accesses.append(self._any_write(maker.clock))
        return [access for access in maker.accesses if not _commits_to(access, spared)]

    def _any_write(self, clock: int) -> Access:
        address = self.random.between(0, (1 << self.array.spec.registers.address_bits) - 1)
        data = int(of_any_size(self.random, 0, (1 << WORD_BITS) - 1)[0])
        if self._one_in(2):
            return Access(clock, address, data)
        return Access(clock, address, data, self.random.between(0, (1 << WORD_BYTES) - 1))

    def _settings(self) -> Iterator[Values]:
        """Yield corners of the settings, with amplifiers and random words between them."""
        fields, maker = self.array.spec.shared.settings, self.maker
        made: list[Values] = [
            {field.name: field.maximum for field in fields},
            {field.name: field.minimum for field in fields},
        ]
        yield from made
        while len(made) < _MOST_SETTINGS:
            field = fields[self.random.between(0, len(fields) - 1)]
            more = (
                maker.amplifier(),
                maker.amplifier() | {field.name: field.minimum},
                maker.amplifier() | {field.name: field.maximum},
                maker.extreme(),
                {each.name: maker.random.between(each.minimum, each.maximum) for each in fields},
            )
            made += more
            yield from more
        while True:
            yield from made

    def _one_in(self, count: int) -> bool:
        return self.random.between(1, count) == 1
