"""Finds the words and shifts that suit all channels of a core, and its spread."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from fractions import Fraction
from functools import lru_cache

from deconv48.datapath.array.shared import (
    AVERAGE,
    BASELINE,
    INVERT,
    WINDOW,
    RegisterField,
    SharedDatapath,
    coefficients_by_setting,
    with_coefficients,
)
from deconv48.datapath.array.spread import (
    corners,
    reach_across,
    too_narrow,
    without_pinned_coefficients,
)
from deconv48.datapath.ideal import ideal_factors
from deconv48.datapath.one_decay import POLE_ZERO_NODES, ideal_multiplier
from deconv48.datapath.quantisation import MAX_SUM_BITS, quantise
from deconv48.datapath.stages import Average, Coefficient, Datapath, Section
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.design.tables import Tables
from deconv48.fixed import Format, bits_for, signed_bits

_COMMON_ADC_KEYS = ("sample_rate", "bits", "signed")
_NO_CHANNEL = ""
_MOST_INTEGER_BITS = 4  # of a coefficient, unless a channel needs more
_LARGEST_CORE = 1 << 21  # the vectors grow with it


@dataclass(frozen=True)
class Sizing:
    shared: SharedDatapath
    nominal: Design  # a channel without a table of its own
    channels: tuple[Design, ...]  # by their number in the core


def _channel_designs(design: Design, names: Sequence[str]) -> list[Design]:
    """Return the nominal design and each channel's, all with the same number of sections."""
    nominal = design.for_channel(_NO_CHANNEL)
    found = [nominal, *(_channel(design, nominal, name) for name in names)]
    counts = {len(own.inverse.sections) for own in found}
    if len(counts) == 1 or nominal.tables.datapath.structure != "cascade":
        return found
    most = max(*counts, nominal.tables.datapath.sections or 0)
    padded = {own: own.with_settings({"datapath.sections": most}) for own in set(found)}
    return [padded[own] for own in found]


def _channel(design: Design, nominal: Design, name: str) -> Design:
    if name not in design.channels:
        return nominal
    own, table = design.for_channel(name), design.tables.channels[name]
    for key in _COMMON_ADC_KEYS:
        if getattr(own.tables.adc, key) != getattr(nominal.tables.adc, key):
            raise design.error(
                f"channels.{name}.adc.{key}", "is common to a core's channels; set it in [adc]"
            )
    if _common_options(own) != _common_options(nominal):
        raise design.error(
            f"channels.{name}.datapath",
            "a core's channels share their words and rules, and can pin only coefficients; "
            "move the rest to [datapath]",
        )
    # The design's own pins were chosen for another amplifier.
    is_stale = own.inverse != nominal.inverse and not _pins_coefficients(table.get("datapath", {}))
    return without_pinned_coefficients(own) if is_stale else own


def _pins_coefficients(options: Tables) -> bool:
    nodes = options.get("nodes", {}).values()
    return "multiplier" in options or any("feedforward" in node for node in nodes)


def own_pins(node: str) -> tuple[str, ...]:
    """Return the keys of a node's table in which channels may differ."""
    return ("fraction_bits",) if node == "trapezoid" else ("feedforward", "feedback")


def _common_options(design: Design) -> Tables:
    options = design.tables.datapath.model_dump(exclude_none=True, exclude={"multiplier"})
    for name, node in options.pop("nodes").items():
        options |= {f"{name}.{key}": pin for key, pin in node.items() if key not in own_pins(name)}
    return options


def ideal_coefficients(design: Design) -> dict[str, float]:
    """Return the unrounded coefficients, by the names of their settings."""
    if node := POLE_ZERO_NODES.get(design.tables.datapath.structure):
        return {f"{node}_k": ideal_multiplier(design)}
    found: dict[str, float] = {}
    for name, factor in ideal_factors(design).items():
        found |= {f"{name}_b{age}": b for age, b in enumerate(factor.numerator)}
        found |= {f"{name}_a{age}": -a for age, a in enumerate(factor.denominator) if age}
    return found


def stored_for(value: float | Fraction, form: Coefficient) -> int:
    return round((Fraction(value) - form.whole) * 2**form.shift)


@lru_cache(maxsize=16)
def size_array(design: Design) -> Sizing:
    layout = design.layout
    assert layout
    nominal, *channels = _channel_designs(design, layout.names)
    members = [nominal, *channels]
    window, average = _longest(design, layout, members)
    if (size := layout.channels * layout.interleave * (window + average)) > _LARGEST_CORE:
        raise design.error(
            "hardware.channels",
            f"times the interleave and the longest M + N is {size}, and the limit is "
            f"{_LARGEST_CORE}; share the channels out among several cores",
        )
    amplifiers = [*members, *corners(nominal, layout.spread).values()]
    if layout.loadable:
        unpinned = map(without_pinned_coefficients, dict.fromkeys(amplifiers))
        amplifiers += [own.with_settings({"datapath.guard_bits": "auto"}) for own in unpinned]
    common: Tables = {"shaper": {"window": window, "average": average}, "adc.polarity": "positive"}
    common |= {"adc.baseline": "auto", "budget": None, **_trapezoid_pin(nominal, average)}
    if nominal.tables.datapath.structure == "cascade":
        common["datapath.sections"] = len(ideal_factors(nominal)) - 1
    variants = list(dict.fromkeys(own.with_settings(common) for own in dict.fromkeys(amplifiers)))
    for name, own in zip(layout.names, channels, strict=True):
        if ideal_coefficients(own).keys() != ideal_coefficients(nominal).keys():
            raise design.error(
                f"channels.{name}.amplifier",
                "needs sections of other orders than [amplifier], and a core's channels share "
                "theirs; model all with as many zeros and poles, real or complex alike",
            )
    if nominal.tables.datapath.structure == "stein":
        shift = min(coefficients_by_setting(quantise(own))["mwd_k"].shift for own in variants)
        if nominal.tables.datapath.multiplier_fraction_bits is None:
            pin = {"datapath.multiplier_fraction_bits": shift}
            variants = [own.with_settings(pin) for own in variants]
    formats = _common_formats(variants)
    shared = _share(layout, variants, formats, members)
    if layout.loadable and (wider := _widened(nominal, shared.widest, layout.spread)):
        shared = _share(layout, variants, formats | wider, members)
    for stage in shared.widest.deconvolution:
        taps = stage.coefficients.values()
        finest = max(tap.shift for tap in taps)
        if stage.sum_bits > MAX_SUM_BITS or any(abs(tap.scaled(finest)) >> 62 for tap in taps):
            raise design.error(
                f"datapath.nodes.{stage.name}",
                "its channels' coefficients span too many bits; lower datapath.coefficient_bits",
            )
    return Sizing(shared, nominal, tuple(channels))


def _longest(design: Design, layout: Layout, channels: Sequence[Design]) -> tuple[int, int]:
    """A loadable length is rounded up to a power of two, which its memory holds anyway."""
    used = max(own.window for own in channels), max(own.average for own in channels)
    if not layout.loadable:
        return used
    window, average = design.longest_shaper
    for key, stated, needed in zip(("window", "average"), (window, average), used, strict=True):
        if stated and needed > stated:
            raise design.error(
                f"hardware.longest_{key}",
                f"is {stated} samples, and a channel has {needed}; give that or more",
            )
    lengths = window or used[0], average or max(window or 0, used[1])
    return 1 << bits_for(lengths[0]), 1 << bits_for(lengths[1])


def _trapezoid_pin(nominal: Design, average: int) -> Tables:
    """A pinned binary point moves with N, unless the word would then be too narrow for the sum."""
    key, node = "datapath.nodes.trapezoid.fraction_bits", nominal.tables.datapath.nodes
    if "trapezoid" not in node or node["trapezoid"].fraction_bits is None:
        return {key: None} if "trapezoid" in node else {}
    last = quantise(nominal).stages[-1]
    form = last.output.format
    is_for_own_n = form.integer_bits == last.source.integer_bits and not quantise(nominal).pole_zero
    if is_for_own_n or not isinstance(last, Average):
        return {key: form.fraction_bits}
    return {key: form.fraction_bits + replace(last, length=average).shift - last.shift}


def _common_formats(variants: Sequence[Design]) -> dict[str, Format]:
    """The nodes that are left out follow from those ahead of them."""
    paths = [quantise(own) for own in variants]
    formats = {}
    for node in paths[0].nodes if paths[0].pole_zero else [s.name for s in paths[0].sections]:
        fraction = min(path.format(node).fraction_bits for path in paths)
        integer = max(path.format(node).integer_bits for path in paths)
        formats[node] = Format(integer + fraction, fraction)
    return formats


def _widened(nominal: Design, widest: Datapath, spread: float) -> dict[str, Format]:
    """Give sections the integer bits that the proof needs, unless their nodes are pinned."""
    options, reach = nominal.tables.datapath, reach_across(nominal, widest, spread)
    if not reach:
        return {}
    wider = {}
    for node in too_narrow(widest, reach):
        is_pinned = node in options.nodes and options.nodes[node].fraction_bits is not None
        if isinstance(widest.stage(node), Section) and not is_pinned and reach[node] < math.inf:
            # The margin is for the coarser rounding that this brings.
            bits, integer = widest.format(node).bits, 1 + math.ceil(math.log2(reach[node] * 1.01))
            wider[node] = Format(bits, bits - integer)
    return wider


def _share(
    layout: Layout,
    variants: Sequence[Design],
    formats: dict[str, Format],
    channels: Sequence[Design],
) -> SharedDatapath:
    pins: Tables = {
        f"datapath.nodes.{node}.{key}": value
        for node, form in formats.items()
        for key, value in asdict(form).items()
    }
    widest = quantise(variants[0].with_settings(pins))
    if layout.loadable and layout.overflow_flags:
        # To see an overflow takes the same spare bits of the slice's sum as to saturate.
        watched = (s.name for s in widest.sections if s.name not in widest.modular_nodes)
        pins |= {f"datapath.nodes.{name}.overflow": "saturate" for name in watched}
    rounded = [coefficients_by_setting(quantise(own.with_settings(pins))) for own in variants]
    ideal = [ideal_coefficients(own) for own in variants]
    settings, taps = _other_settings(layout, widest, channels), {}
    for name in rounded[0]:
        own = [each[name] for each in rounded]
        is_exact = all(each[name] == own[0].whole for each in ideal)
        if len(set(own)) == 1 and (is_exact or not layout.loadable):
            taps[name] = own[0]
            continue
        values = [*(tap.value for tap in own), *(Fraction(each[name]) for each in ideal)]
        form, bits = _common_word(variants[0], own, values)
        settings.append(RegisterField(name, bits, signed=True))
        extreme = settings[-1].maximum if form.whole > 0 else settings[-1].minimum
        taps[name] = replace(form, stored=extreme)
    stages = [with_coefficients(stage, taps) for stage in widest.stages]
    return SharedDatapath(replace(widest, stages=tuple(stages)), tuple(settings))


def _common_word(
    design: Design, taps: Sequence[Coefficient], values: Sequence[Fraction]
) -> tuple[Coefficient, int]:
    """Return a whole part and a shift with which all values fit a multiplier, and their width."""
    options = design.tables.datapath
    bits = options.coefficient_bits or 0
    multiplied = [tap for tap in taps if tap.shift or tap.stored]
    whole = (multiplied or taps)[0].whole
    form = Coefficient(whole, 0, min((tap.shift for tap in multiplied), default=bits - 1))

    def needed() -> int:
        return max(2, signed_bits(*(stored_for(value, form) for value in values)))

    if options.structure in POLE_ZERO_NODES:
        return form, needed()
    bits = max(bits, *(tap.bits for tap in taps))
    while form.shift and needed() > bits:
        form = replace(form, shift=form.shift - 1)
    return form, max(min(bits, form.shift + _MOST_INTEGER_BITS), needed())


def _other_settings(layout: Layout, widest: Datapath, channels: Sequence[Design]) -> list[RegisterField]:
    """Without a register for it, the baseline is a port."""
    adc = widest.adc
    candidates = {
        RegisterField(BASELINE, adc.bits, adc.signed): {0},
        RegisterField(INVERT, 1, False): {own.polarity for own in channels} | {1},
        RegisterField(WINDOW, bits_for(widest.window), False): {own.window for own in channels},
        RegisterField(AVERAGE, bits_for(widest.average), False): {own.average for own in channels},
    }
    return [setting for setting, used in candidates.items() if layout.loadable or len(used) > 1]
