"""From a recording to a complete design, with an amplifier for each channel if that is wanted."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from deconv48.datapath.checks import design_warnings
from deconv48.design import Design
from deconv48.design.tables import Settings
from deconv48.filters.response import Floats
from deconv48.fitting.aligned_pulses import Pulses
from deconv48.fitting.channels import ChannelFitter
from deconv48.fitting.checks import Tested
from deconv48.fitting.event_trigger import split_trigger_settings, with_proposed_trigger
from deconv48.fitting.exponentials import FEWEST_TO_CHOOSE, FittedModels
from deconv48.fitting.figures import FitFigures, amplifier_fit, failed_checks
from deconv48.fitting.fitter import PLACEHOLDER_RATE, Fitter
from deconv48.fitting.shaping import Shaping
from deconv48.fitting.spectrum import find_peaks
from deconv48.fitting.trial import run_design
from deconv48.recordings import Recording
from deconv48.signals.cropping import trimmed
from deconv48.support.errors import InputError, argument
from deconv48.support.results import Progress

_POOR_FLATNESS = 0.02
_POOR_DECAY = 0.1
_MOST_CLIPPED = 1 / 3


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
    warnings, names = list(recording.warnings), list(recording.channels)
    if per_channel and len(names) < 2:
        raise InputError(
            f"{recording.path} has one channel here; "
            f"drop {argument('per_channel', True)} or {argument('channel')}"
        )
    if len(names) > 1 and not per_channel:
        warnings.append(
            f"{len(names)} channels share this fit; "
            f"pass {argument('channel')} or {argument('per_channel', True)}"
        )

    fitter = Fitter(recording, settings, order)
    channels = ChannelFitter(fitter, progress) if per_channel else None
    trial, checks = _shared_fit(fitter, channels, progress)
    estimate, design, channel_fits = trial.estimate, trial.design, None
    heights, resolving = trial.heights, trial.resolving_samples
    if channels:
        estimate, design, channel_fits = channels.fit(trial)
        if channel_fits.fitted:
            checks = ()  # each channel has its own
        progress("reading heights", None)
        heights, resolving = _heights(design, fitter.whole.recording)

    offline_heights, event_fit = heights, None
    if events:
        design, event_fit, doubts = with_proposed_trigger(
            design, recording, given_trigger, "budget.noise" in settings, progress
        )
        warnings += doubts
        heights, resolving = _heights(design, fitter.whole.recording)

    pulses, found, shaping = estimate
    return FitFigures(
        **vars(amplifier_fit(estimate, checks, fitter.period)),
        peaks=trial.peaks if heights is trial.heights else find_peaks(heights, shaping.noise),
        resolving_samples=resolving,
        heights=heights,
        offline_heights=offline_heights,
        design=design,
        sample_period=fitter.period,
        channels=channel_fits,
        events=event_fit,
        warnings=(
            *failed_checks(checks, channel_fits),
            *warnings,
            *fit_warnings(pulses, found, shaping, fitter.period),
            *design_warnings(design.without_layout()),
        ),
        output=None,
        report=None,
        source=recording.label,
        aligned=pulses,
        fitted=found,
    )


def _shared_fit(fitter: Fitter, channels: ChannelFitter | None, progress: Progress) -> Tested:
    """Fit the records together or, where channels are too unlike, the one with most pulses."""
    own = channels.estimates if channels else {}
    source = fitter.pooled(list(own))  # a broken channel must not set the shaper of the others
    try:
        estimate = fitter.estimate(source, partial(progress, "fitting"))
    except InputError as error:
        if not own:
            raise _refusal(fitter.recording, error) from None
        name = max(own, key=lambda name: len(own[name].pulses.tails))
        source, estimate = fitter.channel(name), own[name]
    progress("testing the design", None)
    return fitter.tested(source, estimate)


def _refusal(recording: Recording, error: InputError) -> InputError:
    message, names = f"{recording.path}: {error}", list(recording.channels)
    if len(names) > 1:
        message += f" (it holds channels {', '.join(names[:20])}: try {argument('channel')})"
    return InputError(message)


def _heights(design: Design, recording: Recording) -> tuple[Floats, int]:
    """Return the heights without a flag, and the longest resolving time."""
    try:
        table, resolving = run_design(design, recording)
    except InputError:  # the channels cannot share a run, as run itself will explain
        return _heights(design.for_channel(""), recording) if design.channels else (np.zeros(0), 0)
    return table.height, resolving


def fit_warnings(
    pulses: Pulses, found: FittedModels, shaping: Shaping, period: float | None
) -> Iterator[str]:
    """Yield what whoever uses the design later should know too."""
    if period is None:
        yield (
            "the recording states no sample rate, "
            f"so decays are in samples and {PLACEHOLDER_RATE} "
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
    if (clipped := pulses.left_out["clipped"]) > _MOST_CLIPPED * pulses.total:
        yield f"{clipped} of {pulses.total} pulses are clipped; lower the gain or move the offset"
    if not found.held_out:
        yield (
            f"with under {FEWEST_TO_CHOOSE} pulses none can be held out, "
            "so the order was not chosen"
        )
