"""Chooses the integers of each channel of an array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from deconv48.accuracy.verdict import working_tolerance
from deconv48.datapath import quantise
from deconv48.datapath.array.channels import (
    in_array,
    pinned_integers,
    rounded_integers,
    with_channels,
)
from deconv48.datapath.array.shared import SharedDatapath, coefficients_by_setting
from deconv48.datapath.array.sizing import size_array
from deconv48.datapath.array.spread import without_pinned_coefficients
from deconv48.datapath.ideal import section_pairs
from deconv48.design import Design
from deconv48.design.layout import Layout
from deconv48.hardware.array.circuit import ArrayCircuit, ArraySpec, make_array
from deconv48.search.coefficients import CoefficientModel, Pattern, Slot
from deconv48.signals import synthetic
from deconv48.support.results import Progress, no_progress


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

    @property
    def core(self) -> ArrayCircuit:
        return self.circuit


_MOST_CACHED = 16
_cache: dict[Design, QuantisedArray] = {}  # not an lru_cache, whose key would include progress


def quantise_channels(design: Design, progress: Progress = no_progress) -> QuantisedArray:
    """Size an array's common words, and choose each channel's integers for them."""
    if (found := _cache.get(design)) is None:
        if len(_cache) >= _MOST_CACHED:
            _cache.clear()
        found = _cache[design] = _quantise_channels(design, progress)
    return found


Calibration = QuantisedArray
calibrate = quantise_channels


def _quantise_channels(design: Design, progress: Progress) -> QuantisedArray:
    sizing, layout = size_array(design), design.layout
    assert layout
    shared, channels = sizing.shared, list[Design]()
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


def channel_warnings(
    layout: Layout, shared: SharedDatapath, channels: Sequence[Design]
) -> tuple[str, ...]:
    def lacks_baseline(own: Design) -> bool:
        return layout.loadable and own.adc.baseline is None and own.tables.adc.resting_code is None

    def loses_pins(own: Design) -> bool:
        return without_pinned_coefficients(own) is not own and pinned_integers(shared, own) is None

    doubts = {
        lacks_baseline: 'the baseline of {} is "auto", which a core cannot find by itself, so the '
        "register gets a guess; set adc.resting_code, or write the measured baseline",
        loses_pins: "the coefficients pinned for {} do not fit the core's common shifts, and were "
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


@lru_cache(maxsize=512)
def channel_in_array(shared: SharedDatapath, design: Design, together: bool) -> Design:
    """Keep the integers that the design pins. Otherwise choose them ``together``, or round each."""
    if (pinned := pinned_integers(shared, design)) is not None:
        return in_array(shared, design, pinned)
    integers = rounded_integers(shared, design)
    rounded = in_array(shared, design, integers)
    if not together or design.tables.datapath.structure != "cascade":
        return rounded
    model = CoefficientModel(design, working_tolerance(design))
    taps = coefficients_by_setting(quantise(rounded))
    names = [_setting_name(design, slot) for slot in model.slots]
    fixed = {k: taps[name] for k, name in enumerate(names) if name not in integers}
    # A root that is exactly one stays there, in a channel that has such a root.
    fixed |= {k: taps[name] for k, name in enumerate(names) if model.ideal[k] == taps[name].value}
    limits = {setting.name: setting for setting in shared.settings}
    bits = max(setting.bits for setting in shared.settings)
    words = model.integers(Pattern(model.ideal, fixed, 0), [taps[name] for name in names], bits)
    found = {name: word.stored for name, word in zip(names, words, strict=True) if name in integers}
    if all(limits[name].read(stored) == stored for name, stored in found.items()):
        return in_array(shared, design, integers | found)
    return rounded


def _setting_name(design: Design, slot: Slot) -> str:
    section, is_denominator = divmod(slot.polynomial, 2)
    if section == len(design.inverse.sections):
        return "gain_b0"
    number = 1 + [pair[is_denominator] for pair in section_pairs(design)].index(section)
    return f"section{number}_{'ba'[is_denominator]}{slot.power}"
