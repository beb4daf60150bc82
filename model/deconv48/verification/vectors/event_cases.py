"""The cases of an event stage. They land on each side of every limit that it compares with."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence

import numpy as np

from deconv48.datapath import quantise
from deconv48.datapath.structures.event_stage import settings_of, stale_samples
from deconv48.design import Design
from deconv48.filters.fast_filter import fast_filter
from deconv48.filters.response import Floats, amplify
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes
from deconv48.verification.vectors.stimuli import Record, Stimulus, after_resets, stimulus

_LONGEST_CROWD = 1 << 15  # samples
_NOISY_LENGTHS = 128  # of the fast filter
_OFFSET = 40  # codes, by which the signal lies off its baseline, for the restorer to find


def event_stimuli(design: Design, seed: int) -> Iterator[Stimulus]:
    def case(name: str, text: str, codes: Codes) -> Stimulus:
        return stimulus(design, name, f"Synthetic: {text}.", codes)

    if not design.trigger:
        return
    maker = _Maker(design, seed)
    text = "pulses on a drifting baseline, at each limit of the trigger, and an overload"
    yield case("events", text, event_codes(design, seed))
    offset = case(
        "events_reset", "a pulse after a reset that finds the restorer at work", maker.one()
    )
    yield after_resets(offset, [Record(maker.one(-_OFFSET), offset.baseline)])
    if stale_samples(design.trigger) <= _LONGEST_CROWD:
        text = "pulses so dense that the baseline goes stale, and its recovery"
        yield case("events_crowded", text, maker.crowded())


def event_codes(design: Design, seed: int) -> Codes:
    """Return one channel's codes for the case ``events``."""
    maker = _Maker(design, seed)
    return np.concatenate(
        [maker.pulses(), maker.tails(), maker.limits(), maker.falls(), maker.overload()]
    )


class _Maker:
    def __init__(self, design: Design, seed: int) -> None:
        assert design.trigger
        self.design, self.trigger, self.random = design, design.trigger, PortableRandom(seed, 0, 2)
        self.settings = settings_of(quantise(design))
        self.gap = self.trigger.hold + 2 * self.trigger.fast_length + 16  # leaves some idle samples
        self.small, self.middling, self.large = synthetic.typical_heights(design)

    def pulses(self) -> Codes:
        """One comes while the baseline settles. Then come lone ones, and pairs."""
        lead, gap, threshold = synthetic.lead(self.design), self.gap, self.trigger.threshold
        first = lead + 2 * gap + self.trigger.settling
        heights = (self.small, 0.7 * threshold, self.middling, 1.5 * threshold, self.small)
        pulses = [(first + k * gap, height) for k, height in enumerate(heights)]
        end = pulses[-1][0] + gap
        for distance in (self.trigger.fast_length, self.trigger.pick_off // 2, gap // 2):
            pulses += [(end, self.small), (end + distance, self.small)]
            end += distance + gap
        signal = self._amplified(end, [(lead + gap, self.small), *pulses], self.design.rise)
        signal[lead:] -= np.linspace(0, _OFFSET, end - lead)
        return self._codes(signal + 2 * self.random.normal(end))

    def tails(self) -> Codes:
        """A small pulse on a high one's tail. Then noise as large as the threshold.

        In that noise, each sample that the trigger reads decides now and then.
        """
        length, threshold = self.trigger.fast_length, self.settings["threshold"]
        pulses = [(0, self.large), (self.gap, 1.2 * self.trigger.threshold)]
        on_a_tail = self._amplified(2 * self.gap, pulses, self.design.rise)
        noise = self.random.normal(min(_NOISY_LENGTHS * length, _LONGEST_CROWD))
        return self._codes(np.append(on_a_tail, noise * threshold / np.sqrt(2 * length)))

    def limits(self) -> Codes:
        """An impulse gives the fast filter a known height and time, whatever the amplifier."""
        length, settings = self.trigger.fast_length, self.settings
        parts: list[Floats] = [np.zeros(self.gap)]
        threshold = settings["threshold"]
        for height in (threshold, threshold + 1):
            parts.append(self._impulses([0], height))
        # The second impulse leaves the fast filter at half the threshold, or just above it.
        for left in (threshold // 2, threshold // 2 + 1):
            parts.append(self._impulses([0, length], threshold + 1))
            parts[-1][length] += left
        for age in (settings["pick_off"], settings["separation"]):
            parts += [self._impulses([0, age + length - k], threshold + 1) for k in (0, 1)]
        rises = range(2, 4 * settings["too_long"])
        slow = bisect_left(rises, settings["too_long"], key=self._samples_above) + rises.start
        parts += [self._ramp(slow - 1), self._ramp(slow)]
        # Behind an overload, one impulse comes an idle sample ahead of settling, and one with it.
        held = length - 1 + settings["hold"]
        early = held + settings["settling"] - 1
        if synthetic.headroom(self.design) > settings["fall"]:  # the way back from the rail
            early += length
        parts.append(self._impulses([0, early, early + held + 1], threshold + 1))
        parts[-1][0] = 1 << self.design.adc.bits
        return self._codes(np.concatenate(parts))

    def falls(self) -> Codes:
        """A pulse, and ahead of its event a step down that is just no fall, or is one."""
        length, parts = self.trigger.fast_length, []
        for depth in (self.settings["fall"], self.settings["fall"] + 1):
            signal = self._impulses([0], self.settings["threshold"] + 1)
            # The fast filter sums these steps.
            signal[2 * length : 3 * length] -= np.diff(np.arange(length + 1) * depth // length)
            parts += [signal, np.zeros(self.gap)]
        return self._codes(np.concatenate(parts))

    def overload(self) -> Codes:
        """A code just within each rail, and on it. Then a clipped pulse, and the recovery."""
        low, high = self.design.rails
        rest = np.full(self.gap, synthetic.resting_code(self.design))
        touches = [np.append(code, rest) for code in (high - 1, low + 1, low, high)]
        pulses = [(0, 2 * synthetic.headroom(self.design)), (2 * self.gap, self.small)]
        clipped = self._codes(self._amplified(3 * self.gap, pulses, self.design.rise))
        return np.concatenate([rest, *touches, clipped])

    def one(self, offset: int = _OFFSET) -> Codes:
        lead = synthetic.lead(self.design)
        pulse = (lead + 2 * self.gap, self.middling)
        signal = self._amplified(lead + 3 * self.gap, [pulse], self.design.rise)
        signal[lead:] += offset
        return self._codes(signal)

    def crowded(self) -> Codes:
        """Each pulse comes just ahead of the end of the last one's hold."""
        count = stale_samples(self.trigger) // self.settings["hold"] + 2
        times = [k * self.settings["hold"] for k in range(count)]
        crowd = self._impulses(times, self.settings["threshold"] + 1)
        ahead = self.one()
        return np.concatenate([ahead, self._codes(crowd), self.one(-_OFFSET)])

    def _impulses(self, times: list[int], height: int) -> Floats:
        signal = np.zeros(times[-1] + self.gap)
        signal[times] = height
        return signal

    def _ramp(self, rise: int) -> Floats:
        """Its fall, far enough behind, takes the fast filter below zero and so triggers nothing."""
        top = np.minimum(np.arange(1, rise + self.gap), rise) * self.large // rise
        return np.append(top, np.zeros(self.gap))

    def _samples_above(self, rise: int) -> int:
        fast = np.rint(fast_filter(self._ramp(rise), self.trigger.fast_length))
        threshold = self.settings["threshold"]
        from_trigger = np.maximum.accumulate(fast) > threshold
        return int(np.count_nonzero(from_trigger & (fast > threshold // 2)))

    def _amplified(self, length: int, pulses: Sequence[tuple[int, float]], rise: int) -> Floats:
        return amplify(self.design.inverse, synthetic.charge(length, pulses, rise))

    def _codes(self, signal: Floats) -> Codes:
        return synthetic.digitise(self.design, signal)
