"""Finds the words with which a design does best on each other device.

The design keeps its form: its structure, rounding, error feedback and the rest. Only the word
lengths and the integers change, and each product stays on one slice.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from deconv48.accuracy.device_words import DeviceWords, WordsOrigin
from deconv48.accuracy.limits import ErrorLimits
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.description import pinned_settings
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.devices import DEVICES, DeviceName
from deconv48.design.tables import Tables
from deconv48.hardware.passes.mapping import count_slices
from deconv48.search.goals import ONLY_PULSES, Goals, Weights
from deconv48.search.response_model import ResponseModel
from deconv48.support.errors import InputError

# Shorter samples leave more of a slice's sum to the coefficients.
_BITS_BELOW_THE_PORT = 4
_MOST_CONFIRMED = 2
_CLEARLY_BETTER = 0.7  # the share of the error for which longer settings are worth reading


def on_other_devices(design: Design, limits: ErrorLimits | None = None) -> dict[str, DeviceWords]:
    """Return the design's own words where they suit a device, and otherwise the best found.

    They suit it if they meet the limits, and take one slice for each product or no more slices
    than on the design's own device. Pass the design's ``limits`` to share their signals.
    """
    if design.channels:  # their tables would be checked anew for each choice of words
        design = design.with_settings({"channels": None})
    search = _Search(design, limits or ErrorLimits(design))
    return {name: search.best_on(name) for name in DEVICES if name != design.tables.datapath.device}


class _Search:
    def __init__(self, design: Design, limits: ErrorLimits) -> None:
        self._design, self._limits, self._own = design, limits, quantise(design)
        self._own_slices, self._weights = count_slices(self._own), Weights.of(design)
        self._failures: dict[Datapath, str | None] = {}
        self._errors: dict[Datapath, float] = {}

    def best_on(self, device: DeviceName) -> DeviceWords:
        own = self._own_words(device)
        own_fits = self._fits(own)
        if own_fits and self._passes(own):
            return own
        rounded = sorted(filter(self._fits, self._rounded(device)), key=self._error)
        if found := self._first_passing(rounded):
            return found
        best = own
        if rounded and not (own_fits and self._error(own) <= self._error(rounded[0])):
            best = rounded[0]
        together = sorted(filter(self._fits, self._together(rounded)), key=self._error)
        if found := self._first_passing(together):
            return found
        if together and self._error(together[0]) < _CLEARLY_BETTER * self._error(best):
            return together[0]
        return best

    def _own_words(self, device: DeviceName) -> DeviceWords:
        """Defaults follow the device, so it may take more settings to keep the words."""
        options, wanted = self._design.tables.datapath, replace(self._own, device=device)
        moved: Tables = {"datapath.device": device}
        lengths = moved | {
            f"datapath.{key}": getattr(options, key) for key in ("sample_bits", "coefficient_bits")
        }
        for settings in (moved, lengths):
            if (words := self._words(settings, "own")) and words.datapath == wanted:
                return words
        pins = pinned_settings(self._own)
        for node, form in pins.pop("datapath.nodes").items():
            pins |= {f"datapath.nodes.{node}.{key}": value for key, value in form.items()}
        return DeviceWords(wanted, lengths | pins, "own")

    def _rounded(self, device: DeviceName) -> Iterator[DeviceWords]:
        """Yield other word lengths, with each coefficient rounded on its own."""
        options, structure = self._design.tables.datapath, structure_of(self._design)
        released: Tables = {"datapath.device": device}
        for key in ("nodes", "multiplier", "multiplier_fraction_bits"):
            if getattr(options, key) not in (None, {}):
                released[f"datapath.{key}"] = None
        choices = self._lengths(device)
        if "sample_bits" in structure.unused_keys:
            choices = structure.alternatives()
        for choice in choices:
            settings = released | {f"datapath.{key}": value for key, value in choice.items()}
            words = self._words(settings, "words")
            if not words and options.differentiator == "modular":  # it may not fit shorter words
                words = self._words(settings | {"datapath.differentiator": "first"}, "words")
            if words:
                yield words

    def _lengths(self, device: DeviceName) -> Iterator[Tables]:
        own, ports = self._design.tables.datapath.coefficient_bits or 0, DEVICES[device]
        longest = ports.wide_port_bits
        shortest = max(longest - _BITS_BELOW_THE_PORT, ports.narrow_port_bits)
        for coefficient in sorted({max(own, ports.narrow_port_bits), ports.narrow_port_bits})[::-1]:
            for sample in range(longest, shortest - 1, -1) if self._weights else [longest]:
                if coefficient == own:
                    yield {"sample_bits": sample}
                else:
                    yield {"sample_bits": sample, "coefficient_bits": coefficient}

    def _together(self, rounded: list[DeviceWords]) -> Iterator[DeviceWords]:
        """Yield the same words with integers that are chosen together."""
        if not self._weights or not structure_of(self._design).section_pairs(self._design):
            return
        if self._design.tables.datapath.sections:  # the model knows no padding
            return
        model = ResponseModel(self._design, self._weights)
        pattern = model.all_multiplied
        for words in rounded:
            design = self._design.with_settings(words.settings)
            pairs = structure_of(design).section_pairs(design)
            bits = design.tables.datapath.coefficient_bits or 0
            chosen, _ = model.with_integers(words.datapath, pairs, pattern, bits)
            pins = {key: taps for stage in chosen.sections for key, taps in stage.pins.items()}
            if found := self._words({**words.settings, **pins}, "integers"):
                yield found

    def _words(self, settings: Tables, origin: WordsOrigin) -> DeviceWords | None:
        with suppress(InputError):
            return DeviceWords(quantise(self._design.with_settings(settings)), settings, origin)
        return None

    def _fits(self, words: DeviceWords) -> bool:
        taps = (tap for stage in words.datapath.stages for tap in stage.coefficients.values())
        products = sum(tap.stored.bit_count() > 1 for tap in taps)
        return count_slices(words.datapath) <= max(products, self._own_slices)

    def _first_passing(self, ranked: list[DeviceWords]) -> DeviceWords | None:
        allowed = self._weights.allowed if self._weights else math.inf
        hopeful = [words for words in ranked if self._error(words) <= 1.2 * allowed]
        return next(filter(self._passes, hopeful[:_MOST_CONFIRMED]), None)

    def _passes(self, words: DeviceWords) -> bool:
        datapath = self._on_own_device(words)
        if datapath not in self._failures:
            self._failures[datapath] = self._limits.first_failure(datapath)[0]
        return self._failures[datapath] is None

    def _error(self, words: DeviceWords) -> float:
        datapath = self._on_own_device(words)
        if datapath not in self._errors:
            self._errors[datapath] = self._goals.error(datapath)
        return self._errors[datapath]

    def _on_own_device(self, words: DeviceWords) -> Datapath:
        """The device changes no bit, so equal words are judged once."""
        return replace(words.datapath, device=self._own.device)

    @cached_property
    def _goals(self) -> Goals:
        return Goals(self._design, self._weights or ONLY_PULSES)
