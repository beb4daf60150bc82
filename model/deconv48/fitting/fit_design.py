"""From a recording to a complete design, with an amplifier for each channel if that is wanted."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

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
from deconv48.pulses.events import has_flag, height_finder
from deconv48.pulses.heights import joined
from deconv48.pulses.processing import Processor
from deconv48.pulses.survey import Indices
from deconv48.recordings import Recording
from deconv48.signals.cropping import cropped, trimmed
from deconv48.signals.recorded import check_sample_rate
from deconv48.support import units
from deconv48.support.errors import InputError, argument
from deconv48.support.results import Progress, no_progress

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
    records = _read(recording)
    adc = _adc(recording, records, settings)
    rate, period = _sample_rate(recording, settings)
    structure = STRUCTURES.get(str(settings.get("datapath.structure")).lower())
    if order is None and structure:
        order = structure.most_decays
    rails = seen_rails(records, adc)
    try:
        pulses, found, shaping = _fit(records, rails, order, partial(progress, "fitting"))
    except InputError as error:
        message = f"{recording.path}: {error}"
        if len(channels) > 1:
            message += f" (it holds channels {', '.join(channels[:20])}: try {argument('channel')})"
        raise InputError(message) from None

    tables = design_tables(pulses, found.chosen.shape, shaping, adc, period)
    tables["adc"] |= {
        "sample_rate": rate or _PLACEHOLDER_RATE,
        "volts_per_code": recording.volts_per_code,
        "rails": None if rails == (adc.minimum, adc.maximum) else list(rails),
    }
    tables, origin = apply_settings(tables, Origin("the fitted design"), settings)
    design, channel_fits = Design(tables, origin=origin), None
    check_sample_rate(design, recording)
    if per_channel:
        design, channel_fits = _fit_channels(recording, design, found, order, period, progress)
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
    progress("reading heights", None)
    plain = design.without_layout()  # choosing an array's integers would take longer than the fit
    heights, resolving = _heights(plain, recording)
    return FitFigures(
        **vars(amplifier_fit(pulses, found, shaping, period)),
        peaks=find_peaks(heights, shaping.noise),
        resolving_samples=resolving,
        heights=heights,
        design=design,
        sample_period=period,
        channels=channel_fits,
        events=event_fit,
        warnings=(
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


def _sample_rate(recording: Recording, settings: Settings) -> tuple[str | None, float | None]:
    """Return the rate as a design states it and the period in seconds, if they are known."""
    rate = settings.get("adc.sample_rate")
    if not rate and recording.sample_period:
        rate = f"{1e-6 / recording.sample_period:.9g} MHz"
    return rate, float(1 / units.quantity(str(rate), units.RATE)) if rate else None


def _fit(
    records: Floats, rails: tuple[int, int], order: int | None, progress: Callable[[float], object]
) -> tuple[Pulses, FittedModels, Shaping]:
    progress(0)
    pulses = find_pulses(records, rails)
    found = fit_pulses(pulses, order, lambda share: progress(0.4 + 0.4 * share))
    progress(0.8)
    return pulses, found, choose_shaping(records, pulses, found.chosen.shape)


def _heights(design: Design, recording: Recording) -> tuple[Floats, int]:
    """Return the heights without a flag in the fitted part, and the longest resolving time."""
    start = cropped(replace(recording, rows=_fitted_rows(recording)), slice(_MOST_SAMPLES))
    try:
        processor = Processor(design, start)
        finder = height_finder(processor, None)
        table = joined(list(processor.results((), finder.find, None, no_progress)))
    except InputError:  # the channels cannot share a run, as run itself will explain
        return _heights(design.for_channel(""), recording) if design.channels else (np.zeros(0), 0)
    heights = table.height[~has_flag(table) & np.isfinite(table.height)]
    return heights, max(finder.resolving_samples.values())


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


def _fit_channels(
    recording: Recording,
    design: Design,
    shared: FittedModels,
    order: int | None,
    period: float | None,
    progress: Progress,
) -> tuple[Design, ChannelFits]:
    """Give each channel that can be fitted a table of its own; the rest keep the shared filter."""
    rows, skipped, tables = [], {}, {}
    for done, name in enumerate(recording.channels):
        progress(f"channel {name}", done / len(recording.channels))
        try:
            records = _read(recording.select(name))
            low, high = np.clip(seen_rails(records, design.adc), *design.rails).tolist()
            pulses, found, shaping = _fit(records, (low, high), order, lambda _: None)
        except InputError as error:
            skipped[name] = str(error)
            continue
        shape = found.chosen.shape
        tables[name] = {
            "amplifier": {"weights": [1.0], "plateau": 0.0} | amplifier_table(shape, period),
            "adc": channel_adc_table(design, pulses, shaping, (low, high)),
        }
        rows.append(
            ChannelFit(
                **vars(amplifier_fit(pulses, found, shaping, period)),
                name=name,
                first_order_decay=float(found.models[0].shape.decays[0]),
                with_shared=mismatch(design, shape, shared.chosen.shape),
            )
        )
    design = _in_one_format(design.with_settings({"channels": tables}), ["", *tables])
    if 1 < len(tables) <= MAX_CHANNELS and not design.tables.hardware.coefficients:
        design = design.with_settings({"hardware.coefficients": "loadable"})
    decays = [row.first_order_decay for row in rows]
    spread = float(np.std(decays, ddof=1) / np.mean(decays)) if len(rows) > 1 else None
    return design, ChannelFits(tuple(rows), skipped, spread)


def _in_one_format(design: Design, names: list[str]) -> Design:
    """One run stores all channels in one format, which the most demanding channel sets."""
    counts = {len(design.for_channel(name).inverse.sections) for name in names}
    if len(counts) > 1:
        design = design.with_settings({"datapath.sections": max(counts)})
    paths = [quantise(design.for_channel(name).without_layout()) for name in names]
    if widths := [s.output.format.integer_bits for path in paths for s in path.sections]:
        design = design.with_settings({"datapath.guard_bits": max(widths) - design.adc.bits})
    return design
