"""What ``[trigger]`` says of the event stage, with defaults that suit the design's pulses."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from deconv48.design.diagnostics import Origin
from deconv48.design.schema import MAX_SHAPER_SAMPLES, MAX_TAIL_SHIFT, TriggerTable
from deconv48.filters.fast_filter import fast_pulse, tail_of
from deconv48.filters.inverse import InverseFilter
from deconv48.filters.response import Floats
from deconv48.fixed import bits_for

# These keys decide wiring. An array has no registers for them, so its channels share them.
WIRED_KEYS = ("fast_length", "tail_shift", "baseline_time")

_SHORTEST_FAST_LENGTH = 4  # by default, to keep the noise down
_TAIL_MARGIN = 1.5  # for an amplifier that decays faster than its design says
_FORGOTTEN = 0.001  # the share of an overload that a pole may have left when the hold ends
_SETTLING_WITH_MEMORY = 8  # time constants of the restorer


class Pulse(NamedTuple):
    """What shapes a pulse, from the detector to the trapezoid."""

    rise: int
    inverse: InverseFilter
    adc_bits: int
    window: int
    average: int


@dataclass(frozen=True)
class Trigger:
    """The keys of ``[trigger]``. Its lengths and times are in samples."""

    threshold: float  # in codes of pulse height
    fall: float  # in codes too: a step down by more than this is no tail
    fast_length: int
    tail_shift: int
    pick_off: int  # from the middle of a pulse's rise to its height
    hold: int  # from there until it has left the trapezoid
    longest: int  # that one pulse keeps the trigger on
    baseline_time: int  # a power of two
    settling: int
    time_bits: int

    @property
    def cancelled_share(self) -> float:
        """Of a tail."""
        return 1 - 2.0**-self.tail_shift

    @property
    def noise_factor(self) -> float:
        """The most by which white noise at the tail's two taps widens that of the fast filter."""
        return math.sqrt(1 + self.cancelled_share**2 / 2)

    def lifted(self, fast: Floats) -> Floats:
        """Return the fast filter without its tails, which is compared with the threshold."""
        return fast - self.cancelled_share * tail_of(fast, self.fast_length)


def read_trigger(
    table: TriggerTable, pulse: Pulse, samples: Callable[[str, int | str], int], origin: Origin
) -> Trigger:
    """``samples`` converts a key's time."""

    def value(key: str, default: int) -> int:
        given = getattr(table, key)
        return default if given is None else samples(f"trigger.{key}", given)

    span, rise = pulse.window + pulse.average, pulse.rise
    pick_off = value("pick_off", max(span // 2 - 1, 1))
    fast_length = value("fast_length", min(max(rise // 2 + 1, _SHORTEST_FAST_LENGTH), pick_off))
    hold = value("hold", max(span + rise, pick_off) + fast_length)
    baseline_time = value("baseline_time", 1 << bits_for(4 * span))
    if fast_length > pick_off:
        raise origin.error(
            "trigger.fast_length",
            f"would find a pulse only after its pick-off; give {pick_off} samples or fewer",
        )
    if hold <= pick_off:
        raise origin.error("trigger.hold", f"ends ahead of the pick-off; give over {pick_off}")
    if baseline_time.bit_count() != 1:
        lower = 1 << baseline_time.bit_length() - 1
        raise origin.error(
            "trigger.baseline_time",
            f"is {baseline_time} samples, and no power of two; give {lower} or {2 * lower}",
        )
    if not pulse.inverse.gain > 0:
        raise origin.error(
            "trigger",
            "needs an amplifier of positive gain; change its sign, and adc.polarity with it",
        )

    fast, highest = fast_pulse(pulse.inverse, rise, fast_length), 2**pulse.adc_bits
    steepest_tail = _TAIL_MARGIN * fast.depth * highest
    widest = max(2 * fast_length + rise - 2, fast.samples_above(table.threshold / 2 / highest))
    tail_shift = table.tail_shift
    if tail_shift is None:
        tail_shift = fast.largest_tail_shift(MAX_TAIL_SHIFT, _TAIL_MARGIN)
    return Trigger(
        threshold=table.threshold,
        fall=table.fall or math.ceil(2 * table.threshold + steepest_tail),
        fast_length=fast_length,
        tail_shift=tail_shift,
        pick_off=pick_off,
        hold=hold,
        longest=value("longest", widest),
        baseline_time=baseline_time,
        settling=value("settling", _settling(pulse.inverse, hold, baseline_time)),
        time_bits=table.time_bits,
    )


def _settling(inverse: InverseFilter, hold: int, baseline_time: int) -> int:
    """A filter with poles remembers an overload, and the restorer has to forget it in turn."""
    if any(pole != 1 and abs(pole) ** hold > _FORGOTTEN for pole in inverse.poles):
        return max(min(_SETTLING_WITH_MEMORY * baseline_time, MAX_SHAPER_SAMPLES), baseline_time)
    return baseline_time
