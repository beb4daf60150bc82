"""The one event stage that an array's channels share, and the settings in which they differ."""

from collections.abc import Sequence
from dataclasses import replace

from deconv48.datapath import quantise
from deconv48.datapath.array.channels import TooNarrowError
from deconv48.datapath.array.shared import RegisterField, SharedDatapath, may_overflow
from deconv48.datapath.array.sizing import Sizing
from deconv48.datapath.graph import Datapath
from deconv48.datapath.structures.event_stage import (
    SETTINGS,
    EventWords,
    event_words,
    safe_tail_shift,
    trigger_settings,
    with_event_stage,
)
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.design.trigger import WIRED_KEYS

_WIDTHS = ("threshold_bits", "age_bits", "width_bits", "settling_bits")
_LEAST_LOADABLE_WIDTH_BITS = 6  # so that a loadable array takes slower pulses than its own
_KEY_OF_SETTING = {"separation": "hold", "too_long": "longest"}


def with_shared_trigger(design: Design, filters: Sizing) -> Sizing:
    """Add the event stage of an array's ``design`` to the sizing of its filters."""
    layout = design.layout
    assert layout
    _check_common_keys(design)
    nominal = design.for_channel("")
    given = [design.for_channel(n) if n in design.channels else nominal for n in layout.names]
    triggers = [own.trigger for own in (nominal, *given) if own.trigger]
    common = {
        "trigger.fast_length": min(trigger.fast_length for trigger in triggers),
        "trigger.tail_shift": min(trigger.tail_shift for trigger in triggers),
        "trigger.baseline_time": max(trigger.baseline_time for trigger in triggers),
    }
    pairs = list(zip((filters.nominal, *filters.channels), (nominal, *given), strict=True))
    joined = {pair: with_trigger_of(*pair, common) for pair in dict.fromkeys(pairs)}
    first, *channels = (joined[pair] for pair in pairs)
    shared = _shared(filters.shared, list(joined.values()), layout.loadable)
    return Sizing(shared, first, tuple(channels))


def with_trigger_of(filter: Design, other: Design, changes: Tables | None = None) -> Design:
    """Return a design that has no ``[trigger]`` with that of another."""
    return filter.with_settings({"trigger": other.to_dict()["trigger"], **(changes or {})})


def wired_settings(nominal: Design) -> Tables:
    """Return the keys of ``[trigger]`` that an array has no registers for."""
    return {f"trigger.{key}": getattr(nominal.trigger, key) for key in WIRED_KEYS}


def with_trigger_for(array: Design, channel: Design) -> Design:
    """Return another design's channel with an event stage that the built ``array`` can have.

    ``array`` is its nominal channel, whose ``[trigger]`` stands in for one that is missing.
    """
    if not array.trigger:
        if channel.trigger:
            cure = "remove this table, or build the array with it"
            raise channel.error("trigger", f"the array has no event stage; {cure}")
        return channel
    for key in WIRED_KEYS:
        built = getattr(array.trigger, key)
        is_stated = getattr(channel.tables.trigger, key, None) is not None
        if is_stated and getattr(channel.trigger, key) != built:
            raise channel.error(
                f"trigger.{key}",
                f"has no register, and the array's is {built}; give that, or no value",
            )
    if channel.tables.adc.rails and channel.rails != array.rails:
        cure = "give those, or build the array with yours"
        raise channel.error("adc.rails", f"the array's event stage has {list(array.rails)}; {cure}")
    common = {"trigger.time_bits": array.trigger.time_bits, "adc.rails": list(array.rails)}
    if channel.trigger:
        loaded = channel.with_settings(common | wired_settings(array))
    else:
        loaded = with_trigger_of(channel, array, common)
    if (safe := safe_tail_shift(loaded)) < min(array.trigger.tail_shift, safe_tail_shift(array)):
        raise channel.error(
            "amplifier",
            "decays too fast for the array's event stage, so high pulses could trigger twice; "
            f"build the array with trigger.tail_shift = {safe}",
        )
    return loaded


def check_trigger_fits(shared: SharedDatapath, channel: Design) -> None:
    """Raise TooNarrowError if one of the channel's settings is too large for its register."""
    values = trigger_settings(channel, shared.widest.without_trigger)
    for setting in shared.trigger_settings:
        if values[setting.name] > setting.maximum:
            key = _KEY_OF_SETTING.get(setting.name, setting.name)
            raise TooNarrowError(
                f"{setting.name} is {values[setting.name]}, and its {setting.bits} bits hold up to "
                f"{setting.maximum}; lower trigger.{key}, or build the array with this channel"
            )


def _check_common_keys(design: Design) -> None:
    for name, table in design.tables.channels.items():
        if "trigger" in table and not design.trigger:
            raise design.error(
                f"channels.{name}.trigger",
                "an array's channels share one event stage; add a [trigger] table for all of them",
            )
    if not design.trigger:
        return
    for name, table in design.tables.channels.items():
        own = design.for_channel(name)
        for key in (*WIRED_KEYS, "time_bits"):
            is_stated = key in table.get("trigger", {})
            if is_stated and getattr(own.trigger, key) != getattr(design.trigger, key):
                raise design.error(
                    f"channels.{name}.trigger.{key}",
                    "is common to an array's channels; set it in [trigger]",
                )
        if own.rails != design.rails:
            raise design.error(
                f"channels.{name}.adc.rails",
                "are common to the channels of an array with a trigger; set them in [adc]",
            )


def _shared(filter: SharedDatapath, members: Sequence[Design], loadable: bool) -> SharedDatapath:
    widest = filter.widest
    settings = [trigger_settings(own, widest) for own in members]
    if loadable:
        words = _loadable_words(widest, members)
    else:
        words = _joined([_own_words(own, quantise(own.without_trigger())) for own in members])
    built = with_event_stage(widest, words, settings[0])
    fields = tuple(
        RegisterField(name, built.format(name).bits - 1, signed=False)
        for name in SETTINGS
        if loadable or len({own[name] for own in settings}) > 1
    )
    largest = settings[0] | {field.name: field.maximum for field in fields}
    return SharedDatapath(with_event_stage(widest, words, largest), (*filter.settings, *fields))


def _own_words(design: Design, filter: Datapath) -> EventWords:
    return event_words(design, filter, trigger_settings(design, filter))


def _loadable_words(widest: Datapath, members: Sequence[Design]) -> EventWords:
    """The words also hold the defaults of the longest shaper, and watch all that may overflow."""
    shaper = {"window": widest.window, "average": widest.average}
    defaults = {"shaper": shaper, "trigger.pick_off": None, "trigger.hold": None}
    longest = members[0].with_settings(defaults)
    words = _joined([_own_words(own, widest) for own in (*members, longest)])
    return replace(
        words,
        watched=may_overflow(widest),
        width_bits=max(words.width_bits, _LEAST_LOADABLE_WIDTH_BITS),
    )


def _joined(words: Sequence[EventWords]) -> EventWords:
    """Return the words that suit each of several channels."""
    watched = tuple(dict.fromkeys(node for own in words for node in own.watched))
    widths = {name: max(getattr(own, name) for own in words) for name in _WIDTHS}
    return replace(words[0], watched=watched, **widths)
