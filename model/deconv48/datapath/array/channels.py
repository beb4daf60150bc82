"""Brings one channel's design to an array's words and shifts."""

from collections.abc import Mapping
from dataclasses import asdict, replace

from deconv48.datapath.array.shared import (
    AVERAGE,
    BASELINE,
    INVERT,
    WINDOW,
    SharedDatapath,
    coefficients_by_setting,
)
from deconv48.datapath.array.sizing import ideal_coefficients, own_pins, stored_for
from deconv48.datapath.array.spread import without_pinned_coefficients
from deconv48.datapath.quantisation import quantise
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.design.tables import Tables
from deconv48.support.errors import InputError, suggest


class TooNarrowError(InputError):
    """A channel needs more than the array's words hold."""


def pinned_integers(shared: SharedDatapath, design: Design) -> dict[str, int] | None:
    """Return the coefficients that a design pins, if the array can hold just those values."""
    if without_pinned_coefficients(design) is design:
        return None
    common, own = coefficients_by_setting(shared.widest), coefficients_by_setting(quantise(design))
    if common.keys() != own.keys():
        return None
    stored = {name: stored_for(tap.value, common[name]) for name, tap in own.items()}
    held = coefficients_by_setting(shared.datapath(stored))
    if any(held[name].value != tap.value for name, tap in own.items()):
        return None
    return {name: stored[name] for name in shared.names if name in stored}


def rounded_integers(shared: SharedDatapath, design: Design) -> dict[str, int]:
    """Round each coefficient on its own. In a loadable array, those that are fixed are exact."""
    common, ideal = coefficients_by_setting(shared.widest), ideal_coefficients(design)
    if common.keys() != ideal.keys():
        raise TooNarrowError(
            f"it needs the coefficients {', '.join(ideal)}, and the array has {', '.join(common)}"
        )
    is_loadable = BASELINE in shared.names
    for name, tap in common.items():
        if is_loadable and name not in shared.names and ideal[name] != tap.value:
            raise TooNarrowError(
                f"{name} is {ideal[name]:.9g}, and the array has no register for it but a fixed "
                f"{tap.value}; build the array with this channel"
            )
    return {name: stored_for(ideal[name], common[name]) for name in shared.names if name in ideal}


def in_array(shared: SharedDatapath, design: Design, integers: Mapping[str, int]) -> Design:
    """Return the design with every word and coefficient pinned as the array has them."""
    values = {INVERT: int(design.polarity < 0), WINDOW: design.window - 1}
    values |= {AVERAGE: design.average - 1, **integers}
    taps = coefficients_by_setting(shared.widest)
    for setting in (setting for setting in shared.settings if setting.name in values):
        value = values[setting.name]
        if setting.minimum <= value <= setting.maximum:
            continue
        if setting.name not in taps:
            key = setting.name.partition("_")[0]
            raise TooNarrowError(
                f"its {key} is {value + 1} samples, and the array holds {setting.maximum + 1}; "
                f"build it with a larger hardware.longest_{key}"
            )
        asked, low, high = (
            float(replace(taps[setting.name], stored=stored).value)
            for stored in (value, setting.minimum, setting.maximum)
        )
        raise TooNarrowError(
            f"{setting.name} is {asked:.9g}, and its {setting.bits} bits hold {low:.9g} to "
            f"{high:.9g}; build the array with this channel, or with a larger hardware.spread"
        )
    datapath = shared.datapath({name: values[name] for name in shared.names if name in values})
    pins: Tables = {}
    for stage in datapath.stages:
        word = asdict(stage.output.format)
        pins |= {f"datapath.nodes.{stage.name}.{key}": value for key, value in word.items()}
        pins |= stage.pins
    # A coefficient that stores zero keeps its shift here, since the other channels share that.
    for section in datapath.sections:
        sides = {"feedforward": section.feedforward, "feedback": section.feedback}
        for side, own in sides.items():
            if own:
                pins[f"datapath.nodes.{section.name}.{side}"] = [asdict(tap) for tap in own]
    return design.with_settings(pins)


def with_channels(array: Design, nominal: Design, channels: Mapping[str, Design]) -> Design:
    """Return an array's design, with the pins of its nominal channel and of those with a table."""
    settings: Tables = {"datapath": nominal.to_dict()["datapath"]}
    tables = array.to_dict().get("channels", {})
    for name, table in tables.items():
        options = channels[name].to_dict()["datapath"]
        nodes = {
            node: own
            for node, pins in options["nodes"].items()
            if (own := {key: pins[key] for key in own_pins(node) if key in pins})
        }
        multiplier = {key: options[key] for key in ("multiplier",) if key in options}
        table["datapath"] = multiplier | {"nodes": nodes}
    return array.with_settings(settings | ({"channels": tables} if tables else {}))


def for_built_array(design: Design, nominal: Design, layout: Layout) -> list[Design]:
    """Return another design's channels, with the datapath of an array's ``nominal`` channel.

    Where the design states no tolerance or no guarantee, the array's applies.
    """
    for name in design.channels:
        if name not in layout.names:
            cure = suggest(name, layout.names)
            raise design.error(f"channels.{name}", f"the array has no such channel; {cure}")
    if (design.adc.bits, design.adc.signed) != (nominal.adc.bits, nominal.adc.signed):
        raise design.error(
            "adc.bits",
            f"the ADC is {design.adc}, and the array's is {nominal.adc}; make them agree",
        )
    options = without_pinned_coefficients(nominal).to_dict()["datapath"]
    options |= structure_of(nominal).same_stages([nominal])

    def moved(name: str) -> Design:
        channel = design.for_channel(name)
        own, built = channel.tables.budget, nominal.tables.budget
        limits = {
            "budget.tolerance": own.tolerance or built.tolerance,
            "budget.guarantee": own.guarantee or built.guarantee,
        }
        return channel.with_settings({"datapath": options, "hardware": None, **limits})

    plain = moved("")
    return [moved(name) if name in design.channels else plain for name in layout.names]
