"""What ``[trigger]`` says of the event stage, with defaults from the shaper and the rise."""

from collections.abc import Callable
from dataclasses import dataclass

from deconv48.design.diagnostics import Origin
from deconv48.design.schema import TriggerTable
from deconv48.fixed import bits_for

_SHORTEST_FAST_LENGTH = 4  # by default, to keep the noise down


@dataclass(frozen=True)
class Trigger:
    """The keys of ``[trigger]``. All but the first and the last are in samples."""

    threshold: float  # in codes of pulse height
    fast_length: int
    pick_off: int  # from the middle of a pulse's rise to its height
    hold: int  # from there until it has left the trapezoid
    longest: int  # that one pulse keeps the fast filter above the threshold
    baseline_time: int  # a power of two
    settling: int
    time_bits: int


def read_trigger(
    table: TriggerTable,
    shaper: tuple[int, int],
    rise: int,
    samples: Callable[[str, int | str], int],
    origin: Origin,
) -> Trigger:
    """``shaper`` is M and N. ``samples`` converts a key's time."""

    def value(key: str, default: int) -> int:
        given = getattr(table, key)
        return default if given is None else samples(f"trigger.{key}", given)

    span = sum(shaper)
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
    return Trigger(
        threshold=table.threshold,
        fast_length=fast_length,
        pick_off=pick_off,
        hold=hold,
        longest=value("longest", 2 * fast_length + rise - 2),
        baseline_time=baseline_time,
        settling=value("settling", baseline_time),
        time_bits=table.time_bits,
    )
