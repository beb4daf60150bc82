"""From a recording to a complete design, with an amplifier for each channel if that is wanted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.codes import check_codes
from deconv48.datapath.structures import STRUCTURES
from deconv48.design import Adc, Design
from deconv48.design.design import apply_settings
from deconv48.design.diagnostics import Origin
from deconv48.design.schema import MAX_CHANNELS
from deconv48.design.tables import Settings
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses, find_pulses
from deconv48.fitting.checks import Check, check_design, corrected
from deconv48.fitting.event_trigger import split_trigger_settings, with_proposed_trigger
from deconv48.fitting.exponentials import FEWEST_TO_CHOOSE, FittedModels, fit_pulses
from deconv48.fitting.figures import ChannelFit, ChannelFits, FitFigures, amplifier_fit
from deconv48.fitting.proposal import (
    amplifier_table,
    channel_adc_table,
    design_tables,
    likely_adc,
    mismatch,
    seen_rails,
)
from deconv48.fitting.shaping import Shaping, choose_shaping
from deconv48.fitting.spectrum import find_peaks
from deconv48.fitting.trial import Estimate, Trial, lone_pulses
from deconv48.pulses.survey import Indices
from deconv48.recordings import Recording
from deconv48.signals.cropping import cropped, trimmed
from deconv48.signals.recorded import check_sample_rate
from deconv48.support import units
from deconv48.support.errors import InputError, argument
from deconv48.support.results import Progress

_MOST_SAMPLES = 1 << 23
_MOST_RECORDS = 1 << 14
_POOR_FLATNESS = 0.02
_POOR_DECAY = 0.1
_PLACEHOLDER_RATE = "100 MHz"


def fit_design(
    recording: Recording,
    settings: Settings,
    order: int | None,
    per_channel: bool,
    progress: Progress,
    events: bool = False,
) -> FitFigures:
    given_trigger: Settings = {}
    if events:
        settings, given_trigger = split_trigger_settings(settings)
    progress("reading", None)
    recording = trimmed(recording).in_codes(settings.get("adc.volts_per_code"))
    warnings, channels = list(recording.warnings), list(recording.channels)
    if per_channel and len(channels) < 2:
        raise InputError(
            f"{recording.path} has one channel here; "
            f"drop {argument('per_channel', True)} or {argument('channel')}"
        )
    rate, period = _sample_rate(recording, settings)
    structure = STRUCTURES.get(str(settings.get("datapath.structure")).lower())
    if order is None and structure:
        order = structure.most_decays
    fitter = _Fitter(recording, settings, order, rate, period)
    own, skipped = fitter.each_channel(progress) if per_channel else ({}, {})
    trial, checks = fitter.shared(own, progress)
    design, channel_fits, (_, pulses, found, shaping) = trial.design, None, trial.estimate
    if per_channel:
        design, channel_fits = fitter.with_channels(trial, own, skipped)
        checks = ()  # each channel has its own
    elif len(channels) > 1:
        warnings.append(
            f"{len(channels)} channels share this fit; "
            f"pass {argument('channel')} or {argument('per_channel', True)}"
        )
    event_fit = None
    if events:
        design, event_fit, doubts = with_proposed_trigger(
            design, recording, given_trigger, progress
        )
        warnings += doubts
    plain = design.without_layout()  # choosing an array's integers would take longer than the fit
    heights, resolving = trial.all_lone.height, trial.resolving_samples
    if design is not trial.design:
        progress("reading heights", None)
        heights, resolving = _heights(plain, recording)
    return FitFigures(
        **vars(amplifier_fit(trial.estimate, checks, period)),
        peaks=trial.peaks if design is trial.design else find_peaks(heights, shaping.noise),
        resolving_samples=resolving,
        heights=heights,
        design=design,
        sample_period=period,
        channels=channel_fits,
        events=event_fit,
        warnings=(
            *failed_checks(checks, channel_fits),
            *warnings,
            *fit_warnings(pulses, found, shaping, period),
            *design_warnings(plain),
        ),
        output=None,
        report=None,
        source=recording.label,
        aligned=pulses,
        fitted=found,
    )


class _Fitter:
    """Makes designs of one recording, with the user's settings on top."""

    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        order: int | None,
        rate: str | None,
        period: float | None,
    ) -> None:
        self.recording, self.settings, self.order = recording, settings, order
        self.rate, self.period = rate, period
        self.records = _read(recording)
        self.adc = _adc(recording, self.records, settings)
        self.rails = seen_rails(self.records, self.adc)

    def shared(
        self, own: dict[str, "_ChannelEstimate"], progress: Progress
    ) -> tuple[Trial, tuple[Check, ...]]:
        """Fit all records together or, where they are too unlike, take the channel with most."""
        recording = self.recording
        try:
            estimate = _estimate(self.records, self.rails, self.order, partial(progress, "fitting"))
        except InputError as error:
            if not own:
                raise self._refusal(error) from None
            name = max(own, key=lambda name: len(own[name].pulses.tails))
            recording = recording.select(name)
            estimate = own[name].estimate(recording)
        progress("testing the design", None)

        def run(estimate: Estimate) -> Trial:
            return Trial(estimate, self._design(estimate), recording, self.order is not None)

        return corrected(run(estimate), run)

    def each_channel(
        self, progress: Progress
    ) -> tuple[dict[str, "_ChannelEstimate"], dict[str, str]]:
        """Return the channels that can be fitted, and why each of the others cannot."""
        own, skipped, names = {}, {}, self.recording.channels
        for done, name in enumerate(names):
            progress(f"channel {name}", done / len(names))
            try:
                records = _read(self.recording.select(name))
                low, high = np.clip(seen_rails(records, self.adc), *self.rails).tolist()
                _, pulses, found, shaping = _estimate(records, (low, high), self.order)
                own[name] = _ChannelEstimate(pulses, found, shaping, (low, high))
            except InputError as error:
                skipped[name] = str(error)
        return own, skipped

    def with_channels(
        self, shared: Trial, own: dict[str, "_ChannelEstimate"], skipped: dict[str, str]
    ) -> tuple[Design, ChannelFits]:
        """Give each fitted channel a table of its own, and test it with the shared shaper."""
        tables = {
            name: {
                "amplifier": {"weights": [1.0], "plateau": 0.0}
                | amplifier_table(found.chosen.shape, self.period),
                "adc": channel_adc_table(shared.design, pulses, shaping, rails),
            }
            for name, (pulses, found, shaping, rails) in own.items()
        }
        design = _in_one_format(shared.design.with_settings({"channels": tables}), ["", *tables])
        rows, plain = [], design.without_layout()
        for name, channel in own.items():
            recording = self.recording.select(name)
            estimate = channel.estimate(recording)
            trial = Trial(estimate, plain.for_channel(name), recording, self.order is not None)
            shapes = channel.found.chosen.shape, shared.estimate.found.chosen.shape
            rows.append(
                ChannelFit(
                    **vars(amplifier_fit(estimate, check_design(trial), self.period)),
                    name=name,
                    first_order_decay=float(channel.found.models[0].shape.decays[0]),
                    with_shared=mismatch(design, *shapes),
                )
            )
        if 1 < len(tables) <= MAX_CHANNELS and not design.tables.hardware.coefficients:
            design = design.with_settings({"hardware.coefficients": "loadable"})
        decays = [row.first_order_decay for row in rows]
        spread = float(np.std(decays, ddof=1) / np.mean(decays)) if len(rows) > 1 else None
        return design, ChannelFits(tuple(rows), skipped, spread)

    def _design(self, estimate: Estimate) -> Design:
        _, pulses, found, shaping = estimate
        tables = design_tables(pulses, found.chosen.shape, shaping, self.adc, self.period)
        has_own_rails = self.rails != (self.adc.minimum, self.adc.maximum)
        tables["adc"] |= {
            "sample_rate": self.rate or _PLACEHOLDER_RATE,
            "volts_per_code": self.recording.volts_per_code,
            "rails": list(self.rails) if has_own_rails else None,
        }
        tables, origin = apply_settings(tables, Origin("the fitted design"), self.settings)
        design = Design(tables, origin=origin)
        check_sample_rate(design, self.recording)
        return design

    def _refusal(self, error: InputError) -> InputError:
        message, channels = f"{self.recording.path}: {error}", list(self.recording.channels)
        if len(channels) > 1:
            message += f" (it holds channels {', '.join(channels[:20])}: try {argument('channel')})"
        return InputError(message)


class _ChannelEstimate(NamedTuple):
    """It keeps no records, since those of many channels would not fit in memory."""

    pulses: Pulses
    found: FittedModels
    shaping: Shaping
    rails: tuple[int, int]

    def estimate(self, recording: Recording) -> Estimate:
        return Estimate(_read(recording), self.pulses, self.found, self.shaping)


def _sample_rate(recording: Recording, settings: Settings) -> tuple[str | None, float | None]:
    """Return the rate as a design states it and the period in seconds, if they are known."""
    rate = settings.get("adc.sample_rate")
    if not rate and recording.sample_period:
        rate = f"{1e-6 / recording.sample_period:.9g} MHz"
    return rate, float(1 / units.quantity(str(rate), units.RATE)) if rate else None


def _estimate(
    records: Floats,
    rails: tuple[int, int],
    order: int | None,
    progress: Callable[[float], object] = lambda _: None,
) -> Estimate:
    progress(0)
    pulses = find_pulses(records, rails)
    found = fit_pulses(pulses, order, lambda share: progress(0.4 + 0.4 * share))
    progress(0.8)
    return Estimate(records, pulses, found, choose_shaping(records, pulses, found.chosen.shape))


def _heights(design: Design, recording: Recording) -> tuple[Floats, int]:
    """Return the heights without a flag in the fitted part, and the longest resolving time."""
    start = cropped(replace(recording, rows=_fitted_rows(recording)), slice(_MOST_SAMPLES))
    try:
        pulses, resolving = lone_pulses(design, start)
    except InputError:  # the channels cannot share a run, as run itself will explain
        return _heights(design.for_channel(""), recording) if design.channels else (np.zeros(0), 0)
    return pulses.height, resolving


def failed_checks(checks: tuple[Check, ...], channels: ChannelFits | None) -> Iterator[str]:
    yield from (check.warning for check in checks if check.passed is False)
    for row in channels.fitted if channels else ():
        yield from (f"in channel {row.name} {text}" for text in failed_checks(row.checks, None))


def fit_warnings(
    pulses: Pulses, found: FittedModels, shaping: Shaping, period: float | None
) -> Iterator[str]:
    """Yield what whoever uses the design later should know too."""
    if period is None:
        yield (
            "the recording states no sample rate, "
            f"so decays are in samples and {_PLACEHOLDER_RATE} "
            f"is a placeholder that changes no bit; pass {argument('sample_rate')} for true times"
        )
    if found.resets:
        yield (
            "the steps do not decay, as from a reset preamplifier, so the design has no "
            f"deconvolution; the drift between them adds {shaping.offset:.2g} codes to each height"
        )
        return
    if (error := found.uncertainty.decays[0] / found.chosen.shape.decays[0]) > _POOR_DECAY:
        yield f"the slowest decay is uncertain by {error:.0%}; record more pulses, or longer ones"
    if pulses.baseline_spread > pulses.survey.noise:
        yield (
            f"the records' baselines differ by {pulses.baseline_spread:.3g} codes rms, and too few "
            "start without a pulse to take their own; that widens the peaks"
        )
    if found.chosen.flatness > _POOR_FLATNESS:
        yield (
            f"the step is flat only within {found.chosen.flatness:.1%}; "
            "see the residuals on the fit's page"
        )
    if not found.held_out:
        yield (
            f"with under {FEWEST_TO_CHOOSE} pulses none can be held out, "
            "so the order was not chosen"
        )


def _fitted_rows(recording: Recording) -> Indices:
    return recording.rows[: np.clip(_MOST_SAMPLES // recording.samples, 1, _MOST_RECORDS)]


def _read(recording: Recording) -> Floats:
    records = recording.read(len(_fitted_rows(recording)), _MOST_SAMPLES)
    try:
        check_codes(records, Adc(33), recording.place)
    except InputError as error:
        raise InputError(str(error).replace("signed 33-bit", "32-bit")) from None
    return records.astype(float)


def _adc(recording: Recording, records: Floats, settings: Settings) -> Adc:
    """Every sample of the file must fit, and not only those that are fitted."""
    ranges = [(block.samples.min(), block.samples.max()) for block in recording.blocks()]
    likely = likely_adc(float(np.nanmin(ranges)), float(np.nanmax(ranges)))
    bits, signed = settings.get("adc.bits", likely.bits), settings.get("adc.signed", likely.signed)
    if not isinstance(bits, int) or not 2 <= bits <= 32:
        return likely  # the design will name the wrong key
    check_codes(records, Adc(bits, bool(signed)), recording.place)
    return Adc(bits, bool(signed))


def _in_one_format(design: Design, names: list[str]) -> Design:
    """One run stores all channels in one format, which the most demanding channel sets."""
    counts = {len(design.for_channel(name).inverse.sections) for name in names}
    if len(counts) > 1:
        design = design.with_settings({"datapath.sections": max(counts)})
    paths = [quantise(design.for_channel(name).without_layout()) for name in names]
    if widths := [s.output.format.integer_bits for path in paths for s in path.sections]:
        design = design.with_settings({"datapath.guard_bits": max(widths) - design.adc.bits})
    return design
