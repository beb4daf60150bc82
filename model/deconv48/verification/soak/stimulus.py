"""What a soak plays. The same design and seed give the same stimulus on any machine."""

from collections.abc import Callable

import numpy as np

from deconv48.design import Design
from deconv48.filters.response import amplify
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes

_SHORTEST_STRETCH = 16
_LONGEST_PHASE = 1 << 17
_PAUSE_BLOCK = 512  # samples that pause at one rate
_PAUSE_RATES = (0, 0, 0, 0, 0, 16, 16, 128)  # of 256 samples
_LONG_PAUSE_BITS = range(2, 14)
_LONGEST_PAUSE = 1 << 17


def of_any_size(random: PortableRandom, low: int, high: int, count: int = 1) -> Codes:
    """Return integers from ``low`` to ``high``, as many of each bit length as of any other."""
    bits = random.integers(low.bit_length(), max(high, low).bit_length(), count)
    top = (1 << bits) >> 1
    return np.clip(top + random.integers(0, 2**62 - 1, count) % np.maximum(top, 1), low, high)


def stretch_lengths(samples: int, random: PortableRandom) -> list[int]:
    """Share the samples out among the stretches between resets.

    The last has at least half of them. The short ones go first, as their failures shrink best.
    """
    lengths, left = [], samples // 2
    while left >= _SHORTEST_STRETCH:
        longest = min(max(samples // 32, _SHORTEST_STRETCH), left)
        lengths.append(int(of_any_size(random, _SHORTEST_STRETCH, longest)[0]))
        left -= lengths[-1]
    return [*lengths, samples - sum(lengths)]


def pauses(random: PortableRandom, count: int) -> Codes:
    """Return the idle clocks ahead of each of so many samples: about one for every four."""
    choices = random.integers(0, len(_PAUSE_RATES) - 1, -(-count // _PAUSE_BLOCK))
    rates = np.repeat(np.array(_PAUSE_RATES)[choices], _PAUSE_BLOCK)[:count]
    draws = random.integers(0, 3 * 256 - 1, count)
    lengths = np.where(draws // 3 < rates, 1 + draws % 3, 0)
    for bits in _LONG_PAUSE_BITS:  # each doubling of the length is half as frequent
        spacing = 192 << bits
        number = (count + random.between(0, spacing - 1)) // spacing
        places = random.integers(0, count - 1, number)
        lengths[places] = random.integers(1 << bits, (2 << bits) - 1, number)
    return lengths


def longest_pause(samples: int) -> int:
    """Return the clocks of the one pause that a soak of this length adds to its last stretch."""
    return min(samples // 32, _LONGEST_PAUSE) + 64


class MixedSignal:
    """One channel's codes, without end: phases of pulses, pile-up, rails, noise and quiet.

    ``samples`` is about how many will be taken, and keeps any one phase from filling them.
    """

    def __init__(self, design: Design, baseline: int, samples: int, random: PortableRandom) -> None:
        self._design, self._baseline, self._random = design, baseline, random
        self._low, self._high = design.adc.minimum, design.adc.maximum
        self._span = max(design.window + design.average, 64)
        self._longest = min(max(samples // 4, 64), _LONGEST_PHASE)
        self._left: Codes = np.empty(0, np.int64)

    def insert(self, codes: Codes) -> None:
        """Have these codes taken next."""
        self._left = np.concatenate([codes, self._left])

    def take(self, count: int) -> Codes:
        """Return the next codes. They do not depend on how many are taken at a time."""
        parts, have = [self._left], len(self._left)
        while have < count:
            parts.append(self._phase())
            have += len(parts[-1])
        codes = np.concatenate(parts)
        self._left = codes[count:]
        return codes[:count]

    def _phase(self) -> Codes:
        kinds: tuple[Callable[[int], Codes], ...] = (
            *(self._pulses, self._pulses, self._pile_up, self._rails, self._rails),
            *(self._full_range_noise, self._noise_on_a_level, self._ramp, self._quiet),
        )
        kind = kinds[self._random.between(0, len(kinds) - 1)]
        if self._random.between(0, 63):
            length = self._random.between(8, min(6 * self._span, self._longest))
        else:  # long enough for a slow pole to reach the end of its range
            length = self._of_any_size(min(self._span, self._longest), self._longest)
        return np.clip(kind(length), self._low, self._high)

    def _pulses(self, length: int) -> Codes:
        return self._amplified(length, 1 + length // (3 * self._span))

    def _pile_up(self, length: int) -> Codes:
        return self._amplified(length, 2 + length // self._of_any_size(8, self._span))

    def _amplified(self, length: int, count: int) -> Codes:
        design, random, largest = self._design, self._random, self._high - self._low
        starts = random.integers(0, length // 2 if count == 1 else length - 1, count)
        heights = of_any_size(random, max(largest >> 8, 1), largest, count)
        pulses = zip(starts.tolist(), heights.tolist(), strict=True)
        charge = synthetic.charge(length, pulses, self._of_any_size(1, 15))
        signal = np.fmax(np.fmin(amplify(design.inverse, charge), largest), -largest)
        swing = self._random.between(0, 3)
        noise = random.integers(-swing, swing, length)
        return self._baseline + design.polarity * np.rint(signal).astype(np.int64) + noise

    def _rails(self, length: int) -> Codes:
        """Holds as long as the shaper's delays take its nodes furthest."""
        design, random = self._design, self._random
        longest = self._of_any_size(1, max(2 * self._span, length))
        holds = of_any_size(random, 1, longest, 1 + 8 * length // longest)
        if self._random.between(0, 1):
            delays = np.array([design.window, design.average, abs(design.window - design.average)])
            holds = delays[random.integers(0, 2, len(holds))] + random.integers(0, 1, len(holds))
        flips = np.searchsorted(np.cumsum(holds), np.arange(length), side="right")
        return np.where((flips + self._random.between(0, 1)) % 2, self._high, self._low)

    def _full_range_noise(self, length: int) -> Codes:
        return self._random.integers(self._low, self._high, length)

    def _noise_on_a_level(self, length: int) -> Codes:
        swing = self._of_any_size(0, (self._high - self._low) // 4)
        return self._random.between(self._low, self._high) + self._random.integers(
            -swing, swing, length
        )

    def _ramp(self, length: int) -> Codes:
        """A slow count takes every length of carry, also through zero."""
        centre = (self._baseline, self._random.between(self._low, self._high))[
            self._random.between(0, 1)
        ]
        slope = self._of_any_size(1, 1 << 10) * (-1, 1)[self._random.between(0, 1)]
        return centre + (np.arange(length) - length // 2) * slope // 16

    def _quiet(self, length: int) -> Codes:
        swing = self._random.between(0, 1)
        return self._baseline + self._random.integers(-swing, swing, length)

    def _of_any_size(self, low: int, high: int) -> int:
        return int(of_any_size(self._random, low, high)[0])
