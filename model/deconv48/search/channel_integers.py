"""Chooses the integers of each channel of an array, and judges the channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

from deconv48.accuracy.channels import ArrayFigures, ChannelFigures, judge_channel
from deconv48.accuracy.verdict import working_tolerance
from deconv48.datapath import quantise
from deconv48.datapath.array.channels import (
    in_array,
    pinned_integers,
    rounded_integers,
    with_channels,
)
from deconv48.datapath.array.shared import (
    SharedDatapath,
    coefficient_setting,
    coefficients_by_setting,
)
from deconv48.datapath.array.sizing import Sizing, size_array
from deconv48.datapath.array.spread import (
    corners,
    reach_across,
    too_narrow,
    without_pinned_coefficients,
)
from deconv48.datapath.array.trigger import (
    check_trigger_fits,
    wired_settings,
    with_shared_trigger,
    with_trigger_of,
)
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.hardware.array.circuit import ArrayCircuit, ArraySpec, make_array
from deconv48.hardware.estimate.resources import part_capacity
from deconv48.search.coefficients import CoefficientModel, Pattern
from deconv48.search.goals import Weights
from deconv48.search.record_model import RecordModel
from deconv48.search.response_model import ResponseModel
from deconv48.signals import synthetic
from deconv48.support.results import Progress, no_progress


class Stream(NamedTuple):
    """An array's count rate in Hz, and the error in codes that it allows at that rate."""

    count_rate: float
    tolerance: float | None

    @classmethod
    def of(cls, design: Design) -> "Stream | None":
        table = design.tables.budget
        if not table.count_rate:
            return None
        return cls(table.count_rate, table.stream_tolerance or table.tolerance)


@dataclass(frozen=True)
class QuantisedArray:
    """In ``design``, ``nominal`` and each of ``channels``, every word and coefficient is pinned."""

    design: Design
    nominal: Design
    channels: tuple[Design, ...]
    spec: ArraySpec
    warnings: tuple[str, ...]

    @cached_property
    def circuit(self) -> ArrayCircuit:
        return make_array(self.spec)

    def figures(self, progress: Progress) -> ArrayFigures:
        """Judge each channel, and the amplifiers at the ends of the spread."""
        layout, shared = self.spec.layout, self.spec.shared

        def judged(name: str, design: Design) -> ChannelFigures:
            return replace(judge_channel(design, needs_proof=layout.loadable), name=name)

        channels: list[ChannelFigures] = []
        for name, design in zip(layout.names, self.channels, strict=True):
            progress("judging the channels", len(channels) / layout.channels)
            channels.append(judged(name, design))
        ends = corners(self.nominal, layout.spread)
        reach = (
            reach_across(self.nominal, shared.widest, layout.spread) if layout.loadable else None
        )
        narrow = tuple(too_narrow(shared.widest, reach)) if reach else ()
        used, capacity = self.circuit.estimate.resources, part_capacity(self.circuit.shell.device)
        return ArrayFigures(
            channels=layout.channels,
            interleave=layout.interleave,
            groups=layout.groups,
            coefficients="loadable" if layout.loadable else "constant",
            interface=layout.interface,
            bus=layout.bus,
            overflow_flags=layout.overflow_flags,
            spread=layout.spread,
            longest_window=shared.widest.window,
            longest_average=shared.widest.average,
            never_overflows_across_spread=not narrow if reach else None,
            too_narrow_for_spread=narrow,
            worst_channel=max(channels, key=lambda row: row.severity).name,
            by_channel=tuple(channels),
            corners=tuple(
                judged(name, channel_in_array(shared, end, together=True))
                for name, end in ends.items()
            ),
            share_of_part={name: getattr(used, name) / has for name, has in capacity.items()},
        )


_MOST_CACHED = 16
_cache: dict[Design, QuantisedArray] = {}  # not an lru_cache, whose key would include progress


def quantise_channels(design: Design, progress: Progress = no_progress) -> QuantisedArray:
    """Size an array's common words, and choose each channel's integers for them."""
    if (found := _cache.get(design)) is None:
        if len(_cache) >= _MOST_CACHED:
            _cache.clear()
        found = _cache[design] = _quantise_channels(design, progress)
    return found


def _quantise_channels(design: Design, progress: Progress) -> QuantisedArray:
    if (filters := design.without_trigger()) is not design:
        return _with_trigger(design, quantise_channels(filters, progress))
    sizing, layout = size_array(design), design.layout
    assert layout
    shared, channels = sizing.shared, list[Design]()
    if design.equations:  # which state their own integers
        spec = ArraySpec(layout, shared, tuple(settings_of(shared, own) for own in sizing.channels))
        return QuantisedArray(design, sizing.nominal, sizing.channels, spec, ())
    for own in sizing.channels:
        progress("choosing each channel's integers", len(channels) / layout.channels)
        channels.append(channel_in_array(shared, own, layout.loadable))
    nominal = channel_in_array(shared, sizing.nominal, layout.loadable)
    pinned = with_channels(design, nominal, dict(zip(layout.names, channels, strict=True)))
    warnings = channel_warnings(layout, shared, sizing.channels)
    if design.channels and not layout.loadable and size_array(pinned).shared != shared:
        # A coefficient that came out the same in all channels needs no table.
        return replace(quantise_channels(pinned), warnings=warnings)
    spec = ArraySpec(layout, shared, tuple(settings_of(shared, own) for own in channels))
    return QuantisedArray(pinned, nominal, tuple(channels), spec, warnings)


def _with_trigger(design: Design, filters: QuantisedArray) -> QuantisedArray:
    """The event stage changes none of the filters' words or integers."""
    spec = filters.spec
    sizing = with_shared_trigger(design, Sizing(spec.shared, filters.nominal, filters.channels))
    tables = filters.design.to_dict().get("channels", {})
    for name, table in design.to_dict().get("channels", {}).items():
        if "trigger" in table:
            tables.setdefault(name, {})["trigger"] = table["trigger"]
    changes = wired_settings(sizing.nominal) | ({"channels": tables} if tables else {})
    built_in = tuple(settings_of(sizing.shared, own) for own in sizing.channels)
    return QuantisedArray(
        design=with_trigger_of(filters.design, design, changes),
        nominal=sizing.nominal,
        channels=sizing.channels,
        spec=ArraySpec(spec.layout, sizing.shared, built_in),
        warnings=filters.warnings,
    )


def channel_warnings(
    layout: Layout, shared: SharedDatapath, channels: Sequence[Design]
) -> tuple[str, ...]:
    def lacks_baseline(own: Design) -> bool:
        return layout.loadable and own.adc.baseline is None and own.tables.adc.resting_code is None

    def loses_pins(own: Design) -> bool:
        own = own.without_trigger()
        return without_pinned_coefficients(own) is not own and pinned_integers(shared, own) is None

    doubts = {
        lacks_baseline: 'the baseline of {} is "auto", which an array cannot find by itself, so '
        "the register gets a guess; set adc.resting_code, or write the measured baseline",
        loses_pins: "the coefficients pinned for {} do not fit the array's common shifts, and were "
        "chosen anew",
    }
    warnings = []
    for applies, message in doubts.items():
        doubtful = set(filter(applies, set(channels)))
        names = [name for name, own in zip(layout.names, channels, strict=True) if own in doubtful]
        if names:
            warnings.append(
                message.format(f"{len(names)} channels" if names[1:] else f"channel {names[0]}")
            )
    return tuple(warnings)


def settings_of(shared: SharedDatapath, channel: Design) -> dict[str, int]:
    return shared.values(quantise(channel), synthetic.resting_code(channel))


def on_each_stream(design: Design, stream: Stream | None) -> list[Design]:
    """Return the design on the array's stream, and then on its own if it states another."""
    if stream is None or stream == Stream.of(design):
        return [design]
    table = design.tables.budget
    settings = {
        "budget.count_rate": stream.count_rate,
        "budget.stream_tolerance": stream.tolerance or table.stream_tolerance,
    }
    on_the_arrays = design.with_settings(settings)
    return [on_the_arrays, design] if table.count_rate else [on_the_arrays]


@lru_cache(maxsize=512)
def channel_in_array(
    shared: SharedDatapath, design: Design, together: bool, stream: Stream | None = None
) -> Design:
    """Keep the integers that the design pins. Otherwise choose them ``together``, or round each.

    Together, they are fitted to the start of a pulse. Only if those miss the design's limits, or
    those of a further ``stream``, do others that meet them take their place.
    """
    if design.trigger:
        check_trigger_fits(shared, design)
        filter = channel_in_array(
            shared.without_trigger, design.without_trigger(), together, stream
        )
        return with_trigger_of(filter, design)
    if (pinned := pinned_integers(shared, design)) is not None:
        return in_array(shared, design, pinned)
    rounded = in_array(shared, design, rounded_integers(shared, design))
    if not together or not structure_of(design).section_pairs(design):
        return rounded
    first = _fitted(shared, rounded, RecordModel(design, working_tolerance(design)))
    if not Weights.of(on_each_stream(design, stream)[0]) or _meets_limits(first, stream):
        return first
    others = (_fitted(shared, rounded, model) for model in _response_models(design, stream))
    return next((other for other in others if _meets_limits(other, stream)), first)


def _response_models(design: Design, stream: Stream | None) -> Iterator[ResponseModel]:
    for held in on_each_stream(design, stream):
        if weights := Weights.of(held):
            yield ResponseModel(held, weights)


def _meets_limits(channel: Design, stream: Stream | None) -> bool:
    judged = (judge_channel(held, needs_proof=True) for held in on_each_stream(channel, stream))
    return not any(figures.problems for figures in judged)


def _fitted(shared: SharedDatapath, rounded: Design, model: CoefficientModel) -> Design:
    """Return the channel with the model's best integers, unless a register is too short."""
    pairs = structure_of(rounded).section_pairs(rounded)
    taps = coefficients_by_setting(quantise(rounded))
    fields = {setting.name: setting for setting in shared.settings}
    names = [coefficient_setting(slot.node(pairs), slot.label) for slot in model.slots]
    # A root that is exactly one stays there, in a channel that has such a root.
    fixed = {
        k: taps[name]
        for k, name in enumerate(names)
        if name not in fields or model.ideal[k] == taps[name].value
    }
    bits = max(setting.bits for setting in shared.settings)
    words = model.integers(Pattern(model.ideal, fixed, 0), [taps[name] for name in names], bits)
    found = {name: word.stored for name, word in zip(names, words, strict=True) if name in fields}
    if any(fields[name].read(stored) != stored for name, stored in found.items()):
        return rounded
    return in_array(shared, rounded, rounded_integers(shared, model.design) | found)
