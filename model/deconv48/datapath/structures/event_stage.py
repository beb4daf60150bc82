"""The event stage: the equations that ``[trigger]`` adds behind any built-in filter."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

from deconv48.datapath.bounds import stays_in_range
from deconv48.datapath.graph import Datapath
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Addend, WeightedSum
from deconv48.datapath.structures.equations import with_equations
from deconv48.design import Design
from deconv48.design.equations.lowering import read_equations
from deconv48.design.schema import MAX_NODE_BITS, MAX_TAIL_SHIFT
from deconv48.design.trigger import Trigger
from deconv48.filters.fast_filter import FAR_TAP, NEAR_TAP, FastPulse, fast_pulse

WHEN = "event"
FLAGS = ("pile_up", "clipped", "overflow", "unsettled")
FIELDS = ("height", "time", *FLAGS, "triggers", "live_time")
SETTINGS = ("threshold", "fall", "pick_off", "hold", "separation", "too_long", "settling")

_TRIGGER_COUNT_BITS, _LIVE_TIME_BITS = 16, 32
_STALE_BITS = 4  # a baseline that was held for 16 of its time constants is found anew

# Each setting is a line of its own, so that an array can load it. The 1 stands for any value, so a
# line that computes with a setting needs a type.
_EQUATIONS = """
threshold: u{words.threshold_bits} = 1
fall: u{words.threshold_bits} = 1
pick_off: u{words.age_bits} = 1
hold: u{words.age_bits} = 1
separation: u{words.age_bits} = 1
too_long: u{words.width_bits} = 1
settling: u{words.settling_bits} = 1

# The fast filter is a triangle. It needs no multiplier, and knows nothing of the baseline.
edge = {x} - {x_delayed}
slope = edge[n] - edge[n-L]
fast = fast[n-1] + slope[n]
{tail_lines}
# Hysteresis: a pulse lasts until it has fallen to half the threshold.
release: u{words.threshold_bits} = threshold >> 1
over: u1 = {lifted} > threshold
above: u1 = over or (above[n-1] and {lifted} > release)
trigger: u1 = above > above[n-1]
rising: u1 = over if slope >= 0 else trigger
at_rail: u1 = code <= LOW or code >= HIGH

# A fall that is steeper than any tail is a preamplifier's reset, or a negative pulse.
above_fall: s{fall_bits} = fast + fall
falls: u1 = above_fall < 0
upset: u1 = at_rail or falls

# The age counts from the fast filter's peak, which does not move with the pulse's height.
age: u{words.age_bits} = 0 if rising or upset else age[n-1] + busy[n-1]
busy: u1 = age != hold
pending: u1 = rising or (pending[n-1] and not event[n-1])
event: u1 = pending if age == pick_off else 0
width: u{words.width_bits} = width[n-1] + 1 if above else 0
pile_up: u1 = age[n-1] < separation if trigger else width == too_long or falls or pile_up[n-1]
clipped: u1 = at_rail or (busy and clipped[n-1])
overflow{overflow}

# The restorer starts from one sample of the trapezoid, and then averages it between pulses.
held: u{held_bits} = held[n-1] + 1 if busy else 0
averaged: u{words.settling_bits} = (
    0 if at_rail or held == STALE else averaged[n-1] + (unsettled[n-1] and not busy)
)
unsettled: u1 = averaged != settling
height: s{height_bits} = trapezoid - (restorer[n-1] >> S)
restorer: s{restorer_bits} = (
    restorer[n-1] if busy else trapezoid << S if averaged[n-1] == 0 else restorer[n-1] + height
)

blind: u1 = above or upset
started: u1 = 1
time: u{words.time_bits} = time[n-1] + started[n-1]
triggers: u{trigger_count_bits} = triggers[n-1] + trigger
live_time: u{live_time_bits} = live_time[n-1] + (not blind[n-1])
"""

# Tails pull the fast filter below zero, and would hide small pulses. A negative pulse does so too,
# but not at both taps. There is no feedback, so nothing can lock up.
_TAIL_EQUATIONS = """
near = fast[n-NEAR]
far = near[n-FURTHER]
earlier = max(near, far)
tail = min(earlier, 0)
spared = tail >> K
lifted = fast - tail + spared
"""


@dataclass(frozen=True)
class EventWords:
    """All of the event stage that is no setting. The channels of an array share it."""

    fast_length: int
    tail_shift: int
    baseline_shift: int
    rails: tuple[int, int]
    watched: tuple[str, ...]  # the filter's nodes that may overflow
    threshold_bits: int
    age_bits: int
    width_bits: int
    settling_bits: int
    time_bits: int


def with_trigger(design: Design, filter: Datapath) -> Datapath:
    """Return the filter with the design's event stage, whose words just hold its settings."""
    settings = trigger_settings(design, filter)
    return with_event_stage(filter, event_words(design, filter, settings), settings)


def with_event_stage(filter: Datapath, words: EventWords, settings: Mapping[str, int]) -> Datapath:
    stages = [with_setting(stage, settings) for stage in _stages(filter, words)]
    return replace(
        filter,
        stages=(*filter.stages, *stages),
        further_outputs=FIELDS,
        when=WHEN,
        has_trigger=True,
    )


def trigger_settings(design: Design, filter: Datapath) -> dict[str, int]:
    """Return the integers that the event stage compares with."""
    trigger = trigger_of(design)
    # The fast filter peaks so long after the middle of the rise.
    peak = min(trigger.fast_length + fast_pulse_of(design).lag, trigger.pick_off) - 1
    per_code, largest = _fast_units_per_code(design, filter), _largest_fast(filter, trigger)
    if trigger.threshold * per_code >= largest:
        raise design.error(
            "trigger.threshold",
            f"is more than any pulse; give under {int(largest / per_code)} codes",
        )
    pick_off, hold = trigger.pick_off - peak, trigger.hold - peak
    return {
        "threshold": round(trigger.threshold * per_code),
        "fall": round(min(trigger.fall * per_code, largest)),
        "pick_off": pick_off,
        "hold": hold,
        # A pulse that comes sooner after another's peak has its pick-off within that one's hold.
        "separation": max(hold - pick_off - peak, pick_off + 1),
        "too_long": trigger.longest + 1,
        "settling": trigger.settling,
    }


def settings_of(datapath: Datapath) -> dict[str, int]:
    """Return the settings that a datapath's event stage has, if it has one."""
    stages = (stage for stage in datapath.event_stages if stage.name in SETTINGS)
    return {stage.name: stage.weights[0] for stage in stages}


def with_setting(stage: Stage, settings: Mapping[str, int]) -> Stage:
    """Return a setting's stage with its value from ``settings``, and any other as it is."""
    if stage.name not in SETTINGS or stage.name not in settings:
        return stage
    assert isinstance(stage, WeightedSum)
    value, (unit,) = settings[stage.name], stage.addends
    addend = Addend(unit.node, replace(unit.coefficient, stored=value))
    return replace(stage, addends=(addend,), text=f"{stage.name} = {value}")


def event_words(design: Design, filter: Datapath, settings: Mapping[str, int]) -> EventWords:
    trigger, trapezoid = trigger_of(design), filter.format(filter.output)
    shift = trigger.baseline_time.bit_length() - 1
    if trapezoid.bits + max(shift, 1) >= MAX_NODE_BITS:
        raise design.error(
            "trigger.baseline_time",
            f"adds {shift} bits to the trapezoid's {trapezoid.bits}, and the restorer may have "
            f"{MAX_NODE_BITS - 1}; shorten it, or round the trapezoid to fewer bits",
        )
    on_any_baseline = replace(filter, adc=replace(filter.adc, baseline=None))
    nodes = (node for node in filter.nodes if node not in filter.modular_nodes)
    return EventWords(
        fast_length=trigger.fast_length,
        tail_shift=trigger.tail_shift,
        baseline_shift=shift,
        rails=design.rails,
        watched=tuple(node for node in nodes if not stays_in_range(on_any_baseline, node)),
        threshold_bits=_largest_fast(filter, trigger).bit_length(),
        age_bits=max(settings[name] for name in ("pick_off", "hold", "separation")).bit_length(),
        width_bits=settings["too_long"].bit_length(),
        settling_bits=settings["settling"].bit_length(),
        time_bits=trigger.time_bits,
    )


def stale_samples(trigger: Trigger) -> int:
    """Return the samples for which the restorer may be held, before it starts anew."""
    return (trigger.baseline_time << _STALE_BITS) - 1


def trigger_of(design: Design) -> Trigger:
    assert design.trigger
    return design.trigger


def fast_pulse_of(design: Design) -> FastPulse:
    return fast_pulse(design.inverse, design.rise, trigger_of(design).fast_length)


def fast_gain(design: Design) -> float:
    """Return the fast filter's peak for a pulse of one code, with the design's rise."""
    return fast_pulse_of(design).gain


def safe_tail_shift(design: Design) -> int:
    """Return the largest ``tail_shift`` with which no tail of the design's pulses can trigger."""
    return fast_pulse_of(design).largest_tail_shift(MAX_TAIL_SHIFT)


def _input_shift(filter: Datapath) -> int:
    """The fast filter has no use for the input's fraction bits, which are all zero."""
    return max(filter.stages[0].output.format.fraction_bits, 0)


def _largest_fast(filter: Datapath, trigger: Trigger) -> int:
    bits = min(filter.stages[0].output.format.bits - _input_shift(filter), filter.adc.bits)
    return trigger.fast_length * ((1 << bits) - 1)


def _fast_units_per_code(design: Design, filter: Datapath) -> float:
    return fast_gain(design) / (filter.lsb(filter.nodes[0]) * (1 << _input_shift(filter)))


@lru_cache(maxsize=64)
def _stages(filter: Datapath, words: EventWords) -> tuple[Stage, ...]:
    """Return the event stage with ranges that hold for any settings."""
    bits, shift = filter.format(filter.output).bits, _input_shift(filter)
    x, x_delayed = ("x[n]", "x[n-L]") if not shift else ("level[n]", "level[n-L]")
    held_bits = words.baseline_shift + _STALE_BITS
    text = _EQUATIONS.format(
        words=words,
        x=x,
        x_delayed=x_delayed,
        tail_lines=_TAIL_EQUATIONS if words.tail_shift else "",
        lifted="lifted" if words.tail_shift else "fast",
        overflow=f" = overflowed({', '.join(words.watched)})" if words.watched else ": u1 = 0",
        fall_bits=words.threshold_bits + 2,
        held_bits=held_bits,
        height_bits=bits + 1,
        restorer_bits=bits + words.baseline_shift,
        trigger_count_bits=_TRIGGER_COUNT_BITS,
        live_time_bits=_LIVE_TIME_BITS,
    )
    if shift:
        text = f"level = x >> {shift}{text}"
    constants = {
        "L": words.fast_length,
        "NEAR": NEAR_TAP * words.fast_length,
        "FURTHER": (FAR_TAP - NEAR_TAP) * words.fast_length,
        "K": words.tail_shift,
        "S": words.baseline_shift,
        "STALE": (1 << held_bits) - 1,
        **dict(zip(("LOW", "HIGH"), words.rails, strict=True)),
    }
    equations = read_equations(text, tuple(constants.items()), filter.nodes)
    stages = with_equations(filter, equations).stages[len(filter.stages) :]
    return tuple(map(_for_any_settings, stages))


def _for_any_settings(stage: Stage) -> Stage:
    if stage.name in SETTINGS or stage.proven_range:
        return replace(stage, proven_range=(stage.output.minimum, stage.output.maximum))
    return stage
