"""``fit``: a complete design from recorded pulses."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from deconv48 import units
from deconv48.analysis.proposal import amplifier_table, design_tables, likely_adc, mismatch
from deconv48.datapath import quantise
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.codes import check_codes
from deconv48.design import Adc, Design
from deconv48.design.design import apply_settings
from deconv48.design.diagnostics import Origin
from deconv48.errors import InputError
from deconv48.filters.fitting import FEWEST_TO_CHOOSE, Fit, Model, fit_pulses
from deconv48.filters.pulses import REASONS, Pulses, describe_left_out, find_pulses
from deconv48.filters.response import Floats
from deconv48.jobs.design_files import check_design_target, write_design
from deconv48.jobs.inputs import check_sample_rate, in_codes
from deconv48.outputs import atomic_file, check_replaceable, write_text
from deconv48.recordings import Recording
from deconv48.report.fit_page import fit_page
from deconv48.report.page import is_our_page

_MOST_SAMPLES = 1 << 23
_POOR_FLATNESS = 0.02
_PLACEHOLDER_RATE = "100 MHz"


def fit(
    recording: Recording,
    output: Path,
    settings: Mapping[str, Any],
    *,
    order: int | None = None,
    per_channel: bool = False,
    force: bool = False,
    announce: Callable[[str], None] = lambda text: None,
) -> dict[str, Any]:
    page = output.with_name(f"{output.stem}.fit.html")
    check_design_target(output, force, [recording.path])
    check_replaceable(page, is_our_page, force, [recording.path])
    recording = in_codes(recording, settings.get("adc.volts_per_code"))
    warnings, channels = list(recording.warnings), list(recording.channels)
    records = _read(recording)
    adc = _adc(recording, records, settings)
    rate = settings.get("adc.sample_rate") or (
        recording.sample_period and f"{1e-6 / recording.sample_period:.9g} MHz"
    )
    period = float(1 / units.quantity(str(rate), units.RATE)) if rate else None
    try:
        pulses = find_pulses(records, (adc.minimum, adc.maximum))
        found = fit_pulses(pulses, order)
    except InputError as error:
        several = f" (it holds channels {', '.join(channels[:20])}: try --channel)" * (
            len(channels) > 1
        )
        raise InputError(f"{recording.path}: {error}{several}") from None

    tables = design_tables(pulses, found.chosen.shape, adc, period)
    tables["adc"] |= {
        "sample_rate": rate or _PLACEHOLDER_RATE,
        "volts_per_code": recording.volts_per_code,
    }
    name = "".join(filter(str.isprintable, output.stem))[:200] or "fit"
    tables, origin = apply_settings({"name": name} | tables, Origin("the fitted design"), settings)
    design = Design(tables, _origin=origin)
    check_sample_rate(design, recording)
    summary = {"output": output, "report": page, "sample_period": period} | _describe(
        pulses, found, period
    )
    if per_channel:
        if len(channels) < 2:
            raise InputError(
                f"{recording.path} has one channel here; drop --per-channel or --channel"
            )
        design, summary["channels"] = _fit_channels(
            recording, design, found, order, period, announce
        )
    elif len(channels) > 1:
        warnings.append(f"{len(channels)} channels share this fit; pass --channel or --per-channel")
    notes = [] if rate else [
        f"the file states no sample rate, so decays are in samples and {_PLACEHOLDER_RATE} is a "
        "placeholder that changes no bit; pass --sample-rate for true times"
    ]  # fmt: skip
    if found.chosen.flatness > _POOR_FLATNESS:
        notes.append(
            f"the step is flat only within {found.chosen.flatness:.1%}; "
            f"see the residuals in {page.name}"
        )
    if not found.held_out:
        notes.append(
            f"with under {FEWEST_TO_CHOOSE} pulses none can be held "
            "out, so the order was not chosen"
        )
    summary |= {
        "design": design.to_dict(),
        "warnings": [*warnings, *notes, *design_warnings(design)],
    }
    source = recording.path.name + (f", channel {channels[0]}" if len(channels) == 1 else "")
    html = fit_page(source, summary, pulses, found)
    comments = [
        f"Made by deconv48 fit from {len(pulses.tails)} pulses of {source}; left out: "
        f"{describe_left_out(pulses.left_out)}.",
        "adc.bits and adc.signed are inferred from the codes seen: check them against your ADC.",
        *(f"Note: {note}." for note in notes),
    ]
    with atomic_file(page) as path:
        write_text(path, html)
        write_design(output, design, comments)
    return summary


def _read(recording: Recording) -> Floats:
    records = recording.read(max(1, _MOST_SAMPLES // recording.samples), _MOST_SAMPLES)
    try:
        check_codes(records, Adc(33), recording.place)
    except InputError as error:
        raise InputError(str(error).replace("signed 33-bit", "32-bit")) from None
    return records.astype(float)


def _adc(recording: Recording, records: Floats, settings: Mapping[str, Any]) -> Adc:
    """Every sample of the file must fit, and not only those that are fitted."""
    ranges = [(block.samples.min(), block.samples.max()) for block in recording.blocks()]
    likely = likely_adc(float(np.nanmin(ranges)), float(np.nanmax(ranges)))
    bits, signed = settings.get("adc.bits", likely.bits), settings.get("adc.signed", likely.signed)
    if not isinstance(bits, int) or not 2 <= bits <= 32:
        return likely  # the design will name the wrong key
    check_codes(records, Adc(bits, bool(signed)), recording.place)
    return Adc(bits, bool(signed))


def _describe(pulses: Pulses, found: Fit, period: float | None) -> dict[str, Any]:
    def model(entry: Model) -> dict[str, Any]:
        shape = entry.shape
        return {
            "order": entry.order,
            "decay_samples": shape.decays,
            "decay_seconds": shape.decays * period if period else None,
            "weights": shape.weights,
            "plateau": shape.plateau if entry.has_plateau else None,
            "fit_percent": entry.fit_percent,
            "flatness": entry.flatness,
            "usable": entry.usable,
            "chosen": entry is found.chosen,
        }

    spread = found.uncertainty
    return model(found.chosen) | {
        "uncertainty": {
            "decay_samples": spread.decays,
            "weights": spread.weights,
            "plateau": spread.plateau,
        },
        "pulses": len(pulses.tails),
        "left_out": {reason: pulses.left_out[reason] for reason in REASONS},
        "rise_samples": pulses.survey.rise,
        "fitted_from_sample": pulses.settled,
        "held_out": found.held_out,
        "models": [model(entry) for entry in found.models],
    }


def _fit_channels(
    recording: Recording,
    design: Design,
    shared: Fit,
    order: int | None,
    period: float | None,
    announce: Callable[[str], None],
) -> tuple[Design, dict[str, Any]]:
    """Give each channel that can be fitted a table of its own; the rest keep the shared filter."""
    rows, skipped, tables = [], {}, {}
    for name in recording.channels:
        announce(f"channel {name}")
        try:
            pulses = find_pulses(
                _read(recording.select(name)), (design.adc.minimum, design.adc.maximum)
            )
            found = fit_pulses(pulses, order)
        except InputError as error:
            skipped[name] = str(error)
            continue
        own = design_tables(pulses, found.chosen.shape, design.adc, period)["adc"]
        amplifier = {"weights": [1.0], "plateau": 0.0} | amplifier_table(found.chosen.shape, period)
        tables[name] = {
            "amplifier": amplifier,
            "adc": {key: own[key] for key in ("polarity", "baseline")},
        }
        first_order = found.models[0].shape.decays[0]
        cost = mismatch(design, found.chosen.shape, shared.chosen.shape)
        rows.append(
            {"name": name, "first_order_decay": first_order, "with_shared": cost}
            | _describe(pulses, found, period)
        )
    design = design.with_settings({"channels": tables})
    # One run stores all channels in one format, which the most demanding channel sets.
    paths = [quantise(design.for_channel(name)) for name in ["", *tables]]
    guard = (
        max(s.output.format.integer_bits for path in paths for s in path.sections) - design.adc.bits
    )
    decays = [row["first_order_decay"] for row in rows]
    spread = float(np.std(decays, ddof=1) / np.mean(decays)) if len(rows) > 1 else None
    return design.with_settings({"datapath.guard_bits": guard}), {
        "fitted": rows,
        "skipped": skipped,
        "decay_spread": spread,
    }
