"""Finds the words and shifts that suit all channels of an array, and its spread."""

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
    coefficient_setting,
    coefficients_by_setting,
    with_coefficients,
)
from deconv48.datapath.array.spread import (
    corners,
    reach_across,
    too_narrow,
    without_pinned_coefficients,
)
from deconv48.datapath.graph import TRAPEZOID, Datapath
from deconv48.datapath.quantisation import quantise
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.structures import structure_of
from deconv48.datapath.structures.limits import MAX_SUM_BITS
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.design.tables import Tables
from deconv48.fixed import Format, bits_for, signed_bits

_COMMON_ADC_KEYS = ("sample_rate", "bits", "signed")
_NO_CHANNEL = ""
_MOST_INTEGER_BITS = 4  # of a coefficient, unless a channel needs more
_LARGEST_ARRAY = 1 << 21  # the vectors grow with it
_MOST_STAGES = 64  # the time to schedule them grows with the cube
_ANY_INPUT: Tables = {"adc.polarity": "positive", "adc.baseline": "auto"}


@dataclass(frozen=True)
class Sizing:
    shared: SharedDatapath
    nominal: Design  # a channel without a table of its own
    channels: tuple[Design, ...]  # by their number in the array


def _channel_designs(design: Design, names: Sequence[str]) -> list[Design]:
    """Return the nominal design and each channel's, all with the same number of sections."""
    nominal = design.for_channel(_NO_CHANNEL).without_layout()
    found = [nominal, *(_channel(design, nominal, name) for name in names)]
    padding = structure_of(nominal).same_stages(found)
    if not padding or len({len(own.inverse.sections) for own in found}) == 1:
        return found
    padded = {own: own.with_settings(_in_datapath(padding)) for own in set(found)}
    return [padded[own] for own in found]


def _in_datapath(options: Tables) -> Tables:
    return {f"datapath.{key}": value for key, value in options.items()}


def _channel(design: Design, nominal: Design, name: str) -> Design:
    if name not in design.channels:
        return nominal
    own, table = design.for_channel(name).without_layout(), design.tables.channels[name]
    for key in _COMMON_ADC_KEYS:
        if getattr(own.tables.adc, key) != getattr(nominal.tables.adc, key):
            raise design.error(
                f"channels.{name}.adc.{key}", "is common to an array's channels; set it in [adc]"
            )
    if nominal.equations and own.tables.datapath != nominal.tables.datapath:
        raise design.error(
            f"channels.{name}.datapath",
            "an array's channels share their equations and constants; move these to [datapath], "
            "or build an array for each set of them",
        )
    if _common_options(own) != _common_options(nominal):
        raise design.error(
            f"channels.{name}.datapath",
            "an array's channels share their words and rules, and can pin only coefficients; "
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
    return ("fraction_bits",) if node == TRAPEZOID else ("feedforward", "feedback")


def _common_options(design: Design) -> Tables:
    options = design.tables.datapath.model_dump(exclude_none=True, exclude={"multiplier"})
    for name, node in options.pop("nodes").items():
        options |= {f"{name}.{key}": pin for key, pin in node.items() if key not in own_pins(name)}
    return options


def ideal_coefficients(design: Design) -> dict[str, float]:
    """Return the unrounded coefficients, by the names of their settings."""
    return {
        coefficient_setting(node, label): value
        for node, values in structure_of(design).ideal_coefficients(design).items()
        for label, value in values.items()
    }


def stored_for(value: float | Fraction, form: Coefficient) -> int:
    return round((Fraction(value) - form.whole) * 2**form.shift)


@lru_cache(maxsize=16)
def size_array(design: Design) -> Sizing:
    layout = design.layout
    assert layout
    nominal, *channels = members = _channel_designs(design, layout.names)
    if design.equations:
        return Sizing(_shared_equations(design, layout, members), nominal, tuple(channels))
    _check_gain(design, nominal)
    window, average = _longest(design, layout, members)
    _check_size(design, layout, window + average, "the longest M + N")
    variants = _variants(layout, members, window, average)
    _check_same_orders(design, layout, nominal, channels)
    shifts = structure_of(nominal).same_shifts(variants, map(quantise, variants))
    if shifts:
        variants = [own.with_settings(_in_datapath(shifts)) for own in variants]

    formats = _common_formats(variants)
    shared = _share(layout, variants, formats, members)
    if layout.loadable and (wider := _widened(nominal, shared.widest, layout.spread)):
        shared = _share(layout, variants, formats | wider, members)
    _check_sums(design, shared.widest)
    return Sizing(shared, nominal, tuple(channels))


def _shared_equations(design: Design, layout: Layout, members: Sequence[Design]) -> SharedDatapath:
    """Typed equations leave no word to choose. Their channels differ in polarity at most."""
    datapath = quantise(members[0].with_settings(_ANY_INPUT))
    plain = "remove hardware.channels, interleave, interface and overflow_flags for a plain filter"
    if layout.loadable:
        raise design.error(
            "hardware.coefficients",
            'the constants of equations cannot be "loadable", since their words are sized for '
            'these values; give "constant"',
        )
    if datapath.when:
        raise design.error(
            "datapath.when", f"an array gives no events of equations; remove this, or {plain}"
        )
    if datapath.further_outputs:
        raise design.error("datapath.outputs", f"an array has one output; name one, or {plain}")
    if (stages := len(datapath.upstream(datapath.output))) > _MOST_STAGES:
        raise design.error(
            "datapath.equations",
            f"have {stages} sums and selections, and an array's limit is {_MOST_STAGES}; "
            f"simplify them, or {plain}",
        )
    delays = sum(stage.samples for stage in datapath.stages)
    _check_size(design, layout, delays, "the sum of the equations' delays")
    inverts = any(own.polarity < 0 for own in members)
    return SharedDatapath(datapath, (RegisterField(INVERT, 1, False),) if inverts else ())


def _variants(layout: Layout, members: Sequence[Design], window: int, average: int) -> list[Design]:
    """Return a design for each amplifier that the words must suit. They differ in nothing else.

    The first is the nominal one. All have the longest shaper, and take any baseline.
    """
    nominal = members[0]
    amplifiers = list(dict.fromkeys([*members, *corners(nominal, layout.spread).values()]))
    if layout.loadable:
        unpinned = [without_pinned_coefficients(own) for own in amplifiers]
        amplifiers += [own.with_settings({"datapath.guard_bits": "auto"}) for own in unpinned]
    common: Tables = {
        "shaper": {"window": window, "average": average},
        **_ANY_INPUT,
        "budget": None,
        **_trapezoid_pin(nominal, average),
        **_in_datapath(structure_of(nominal).same_stages([nominal])),
    }
    return list(dict.fromkeys(own.with_settings(common) for own in dict.fromkeys(amplifiers)))


def _check_gain(design: Design, nominal: Design) -> None:
    has_effect = "gain_position" not in structure_of(nominal).unused_keys
    if has_effect and nominal.tables.datapath.gain_position == "none":
        raise design.error(
            "datapath.gain_position",
            '"none" is for the plain filter of one channel, since the gain is what gives all '
            'channels and settings of an array one LSB; give "first" or "last"',
        )


def _check_size(design: Design, layout: Layout, samples: int, what: str) -> None:
    size = layout.channels * layout.interleave * samples
    if size > _LARGEST_ARRAY:
        raise design.error(
            "hardware.channels",
            f"times the interleave and {what} is {size}, and the limit is "
            f"{_LARGEST_ARRAY}; share the channels out among several arrays",
        )


def _check_same_orders(
    design: Design, layout: Layout, nominal: Design, channels: Sequence[Design]
) -> None:
    for name, own in zip(layout.names, channels, strict=True):
        if ideal_coefficients(own).keys() != ideal_coefficients(nominal).keys():
            raise design.error(
                f"channels.{name}.amplifier",
                "needs sections of other orders than [amplifier], and an array's channels share "
                "theirs; model all with as many zeros and poles, real or complex alike",
            )


def _check_sums(design: Design, widest: Datapath) -> None:
    for stage in widest.deconvolution:
        taps = stage.coefficients.values()
        finest = max(tap.shift for tap in taps)
        if stage.sum_bits > MAX_SUM_BITS or any(abs(tap.scaled(finest)) >> 62 for tap in taps):
            raise design.error(
                f"datapath.nodes.{stage.name}",
                "its channels' coefficients span too many bits; lower datapath.coefficient_bits",
            )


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
    key = f"datapath.nodes.{TRAPEZOID}.fraction_bits"
    pins = nominal.tables.datapath.nodes.get(TRAPEZOID)
    if pins is None:
        return {}
    if pins.fraction_bits is None:
        return {key: None}
    stage = quantise(nominal).stage(TRAPEZOID)
    holds_any_mean = stage.output.format.integer_bits == stage.inputs[0].integer_bits
    if holds_any_mean and not structure_of(nominal).sizes_words_by_bounds:
        return {key: pins.fraction_bits}
    return {key: stage.with_samples(average).output.format.fraction_bits}


def _common_formats(variants: Sequence[Design]) -> dict[str, Format]:
    """The nodes that are left out follow from those ahead of them."""
    paths = [quantise(own) for own in variants]
    sizes_each = structure_of(variants[0]).sizes_words_by_bounds
    formats = {}
    for stage in paths[0].stages if sizes_each else paths[0].sections:
        fraction = min(path.format(stage.name).fraction_bits for path in paths)
        integer = max(path.format(stage.name).integer_bits for path in paths)
        formats[stage.name] = Format(integer + fraction, fraction)
    return formats


def _widened(nominal: Design, widest: Datapath, spread: float) -> dict[str, Format]:
    """Give sections the integer bits that the proof needs, unless their nodes are pinned."""
    options, reach = nominal.tables.datapath, reach_across(nominal, widest, spread)
    if not reach:
        return {}
    wider = {}
    for node in too_narrow(widest, reach):
        is_pinned = node in options.nodes and options.nodes[node].fraction_bits is not None
        if widest.stage(node) in widest.sections and not is_pinned and reach[node] < math.inf:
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

    if structure_of(design).sizes_words_by_bounds:
        return form, needed()
    bits = max(bits, *(tap.bits for tap in taps))
    while form.shift and needed() > bits:
        form = replace(form, shift=form.shift - 1)
    return form, max(min(bits, form.shift + _MOST_INTEGER_BITS), needed())


def _other_settings(
    layout: Layout, widest: Datapath, channels: Sequence[Design]
) -> list[RegisterField]:
    """Without a register for it, the baseline is a port."""
    adc = widest.adc
    candidates = {
        RegisterField(BASELINE, adc.bits, adc.signed): {0},
        RegisterField(INVERT, 1, False): {own.polarity for own in channels} | {1},
        RegisterField(WINDOW, bits_for(widest.window), False): {own.window for own in channels},
        RegisterField(AVERAGE, bits_for(widest.average), False): {own.average for own in channels},
    }
    return [setting for setting, used in candidates.items() if layout.loadable or len(used) > 1]
