"""Gives each channel an amplifier of its own. The channels share the shaper and the words."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.design.schema import MAX_CHANNELS
from deconv48.design.tables import Settings, Tables
from deconv48.fitting.checks import PEAK_WIDTH, Check, corrected
from deconv48.fitting.figures import ChannelFit, ChannelFits, amplifier_fit
from deconv48.fitting.fitter import Fitter
from deconv48.fitting.proposal import channel_table, mismatch
from deconv48.fitting.shaping import Shaper
from deconv48.fitting.trial import Estimate, Trial
from deconv48.support.errors import InputError
from deconv48.support.results import Progress


class _Channel(NamedTuple):
    estimate: Estimate
    rails: tuple[int, int]
    checks: tuple[Check, ...] = ()

    @property
    def failures(self) -> int:
        return sum(check.failed for check in self.checks)


class _Array(NamedTuple):
    """The channels, tested and corrected on the shaper of one shared estimate."""

    shared: Estimate
    channels: dict[str, _Channel]
    skipped: dict[str, str]

    @property
    def faults(self) -> tuple[int, float]:
        """For ranking: the tests that mean wrong heights, and then how far peaks are too wide."""
        failed = [check for own in self.channels.values() for check in own.checks if check.failed]
        excesses = [check.value or 0.0 for check in failed if check.name == PEAK_WIDTH]
        return len(self.skipped) + len(failed) - len(excesses), sum(excesses)


class ChannelFitter:
    """Estimates each channel at once. One that cannot be fitted is skipped, with the reason."""

    def __init__(self, fitter: Fitter, progress: Progress) -> None:
        self._fitter, self._progress = fitter, progress
        self._channels: dict[str, _Channel] = {}
        self._skipped: dict[str, str] = {}
        names = fitter.recording.channels
        for done, name in enumerate(names):
            progress(f"channel {name}", done / len(names))
            try:
                source = fitter.channel(name)
                estimate = fitter.estimate(source)
                quantise(fitter.design(estimate).without_layout())  # the words must hold it too
                self._channels[name] = _Channel(estimate, source.rails)
            except InputError as error:
                self._skipped[name] = str(error)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """Of the channels that can be fitted."""
        return {name: channel.estimate for name, channel in self._channels.items()}

    def fit(self, shared: Trial) -> tuple[Estimate, Design, ChannelFits]:
        """Return the shared estimate with the final shaper, the design and each channel's fit."""
        first = best = self._tested(shared.estimate)
        for shaper in self._wanted_shapers(shared, first):
            other = self._tested(shared.with_shaper(shaper))
            if other.faults < best.faults:
                best = _noting_new_shaper(other, first)
            if not any(best.faults):
                break
        design = self._design(best)
        return best.shared, design, self._figures(best, design)

    def _tested(self, shared: Estimate) -> _Array:
        design = self._fitter.design(shared).without_layout()
        started = {name: _on_shared_baseline(own, design) for name, own in self._channels.items()}
        design = design.with_settings(_shared_words(design, self._tables(design, started)))
        channels, skipped = {}, {}
        for done, (name, channel) in enumerate(started.items()):
            self._progress(f"testing channel {name}", done / len(started))
            try:
                channels[name] = self._corrected(name, channel, design)
            except InputError as error:
                skipped[name] = str(error)
        return _Array(shared, channels, skipped)

    def _corrected(self, name: str, channel: _Channel, shared: Design) -> _Channel:
        source, fixed = self._fitter.channel(name), self._fitter.fixed._replace(shaper=True)

        def run(estimate: Estimate) -> Trial:
            tables = self._tables(shared, {name: channel._replace(estimate=estimate)})
            design = shared.with_settings({"channels": tables}).for_channel(name)
            return Trial(source, estimate, design, fixed)

        trial, checks = corrected(channel.estimate, run)
        return _Channel(trial.estimate, channel.rails, checks)

    def _wanted_shapers(self, shared: Trial, array: _Array) -> Iterator[Shaper]:
        """Yield other shapers to share, if a channel does better with one of its own."""
        if self._fitter.fixed.shaper:
            return
        wanted = []
        for name, channel in array.channels.items():
            # A stray pulse or two in one channel must not set the shaper of all.
            if channel.failures and channel.estimate.found.held_out:
                with suppress(InputError):
                    alone = self._fitter.tested(self._fitter.channel(name), channel.estimate)
                    if sum(check.failed for check in alone.checks) < channel.failures:
                        wanted.append(alone.trial.shaper)
        if wanted:
            # Too long a flat top costs the others a little noise, and too short a one far more.
            average, flat_top, _ = max(wanted, key=lambda shaper: shaper.flat_top)
            longer = shared.shaper._replace(flat_top=flat_top)
            yield from dict.fromkeys(
                [shared.within_limits(longer), longer._replace(average=average)]
            )

    def _tables(self, shared: Design, channels: dict[str, _Channel]) -> dict[str, Tables]:
        period = self._fitter.period
        return {
            name: channel_table(shared, pulses, found.chosen.shape, shaping, rails, period)
            for name, ((pulses, found, shaping), rails, _) in channels.items()
        }

    def _design(self, array: _Array) -> Design:
        design = self._fitter.design(array.shared)
        tables = self._tables(design, array.channels)
        settings = {"channels": tables, **_shared_words(design, tables)}
        if 1 < len(tables) <= MAX_CHANNELS and not design.tables.hardware.coefficients:
            settings["hardware.coefficients"] = "loadable"
        return design.with_settings(settings)

    def _figures(self, array: _Array, design: Design) -> ChannelFits:
        shared_shape = array.shared.found.chosen.shape
        rows = [
            ChannelFit(
                **vars(amplifier_fit(estimate, checks, self._fitter.period)),
                name=name,
                first_order_decay=float(estimate.found.models[0].shape.decays[0]),
                with_shared=mismatch(design, estimate.found.chosen.shape, shared_shape),
            )
            for name, (estimate, _, checks) in array.channels.items()
        ]
        decays = [row.first_order_decay for row in rows]
        spread = float(np.std(decays, ddof=1) / np.mean(decays)) if len(rows) > 1 else None
        return ChannelFits(tuple(rows), self._skipped | array.skipped, spread)


def _on_shared_baseline(channel: _Channel, shared: Design) -> _Channel:
    """The shared length of an automatic baseline suits the shared shaper, so start from that."""
    pulses, _, shaping = channel.estimate
    samples = shared.adc.baseline_samples
    both_automatic = shared.adc.baseline is None and shaping.baseline_samples
    if not (both_automatic and pulses.timing and pulses.timing.quiet >= samples):
        return channel
    shaping = replace(shaping, baseline_samples=samples)
    return channel._replace(estimate=channel.estimate._replace(shaping=shaping))


def _noting_new_shaper(array: _Array, before: _Array) -> _Array:
    """Mark the tests as corrected that only the new shaper passes."""
    channels = {}
    for name, channel in array.channels.items():
        earlier = before.channels.get(name, channel).checks
        checks = tuple(
            replace(new, correction=f"changed the shared shaper, since {old.finding}")
            if old.failed and new.passed
            else new
            for new, old in zip(channel.checks, earlier, strict=True)
        )
        channels[name] = channel._replace(checks=checks)
    return array._replace(channels=channels)


def _shared_words(shared: Design, tables: dict[str, Tables]) -> Settings:
    """One run stores all channels in one format, which the most demanding channel sets."""
    design = shared.without_layout().with_settings({"channels": tables})
    names, settings = ["", *tables], {}
    counts = {len(design.for_channel(name).inverse.sections) for name in names}
    if len(counts) > 1:
        settings["datapath.sections"] = max(counts)
    paths = [quantise(design.for_channel(name, settings)) for name in names]
    if widths := [s.output.format.integer_bits for path in paths for s in path.sections]:
        settings["datapath.guard_bits"] = max(widths) - design.adc.bits
    return settings
