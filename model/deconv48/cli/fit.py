"""``deconv48 fit``"""

from collections.abc import Iterable, Iterator
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, paragraphs, progress, table
from deconv48.cli.recording_flags import Reading, opened, reads_recordings
from deconv48.cli.settings import parse_settings


@reads_recordings
def fit(
    file: arg.RecordingFile,
    output: arg.OutputFile,
    channel: arg.Channel = None,
    order: Annotated[
        int | None, Option(min=1, max=4, metavar="N", help="Take this order, not the best.")
    ] = None,
    per_channel: Annotated[
        bool, Option("--per-channel", help="Give each channel its own amplifier.")
    ] = False,
    events: Annotated[
        bool, Option("--events", help="Also propose a trigger, so that the hardware gives events.")
    ] = False,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Make a design from recorded pulses."""
    changes = parse_settings(settings)
    signed = changes.get("adc.signed") is True
    with opened(file, reading, channel, signed) as recording, progress() as shown:
        result = deconv48.fit(
            recording,
            order=order,
            per_channel=per_channel,
            events=events,
            settings=changes,
            output=output,
            force=force,
            progress=shown,
        )
    finish(result, json, _fit_lines(result))


def _fit_lines(result: "deconv48.Fit") -> Iterator[str]:
    yield from paragraphs([result.pulses_sentence])
    if result.resets:
        yield "The steps do not decay, so the design has no deconvolution.\n"
    else:
        yield from _model_lines(result)
    sentences = (result.height_sentence, result.shaper_sentence)
    yield from paragraphs(filter(None, sentences))
    if result.checks:
        yield from (*_wrapped(f"Test {check.sentence}" for check in result.checks), "")
    if result.peaks:
        rows = [(round(peak.position), peak.fwhm, peak.pulses) for peak in result.peaks]
        yield from (*table(("peak (codes)", "FWHM", "pulses"), rows), "")
    yield from _channel_lines(result)
    if result.events:
        yield from paragraphs([result.events.sentence])
    yield f"Wrote {result.output} and {result.report}."


def _wrapped(sentences: Iterable[str]) -> Iterator[str]:
    return filter(None, paragraphs(sentences))


def _channel_lines(result: "deconv48.Fit") -> Iterator[str]:
    channels = result.channels
    if not channels:
        return
    header = ("channel", "pulses", "first-order decay", "order", "shared: height (%)", "tail (%)")
    rows = (
        (
            row.name,
            row.pulses,
            result.time(row.first_order_decay),
            row.order,
            100 * row.with_shared.height_error,
            100 * row.with_shared.tail,
            row.checks_summary,
        )
        for row in channels.fitted
    )
    yield from table((*header, "tests"), rows)
    yield from _wrapped(channels.corrections)
    for name, reason in channels.skipped.items():
        yield f"Channel {name} keeps the shared filter: {reason}."
    if channels.decay_spread is not None:
        yield f"The decays spread by {channels.decay_spread:.1%} rms."


def _model_lines(result: "deconv48.Fit") -> Iterator[str]:
    time = result.time
    yield from table(
        ("", "order", "decays", "plateau", "fit (%)", "step flat within (%)"),
        (
            (
                ">" if model.chosen else "",
                model.order,
                ", ".join(map(time, model.decay_samples)),
                model.plateau,
                f"{model.fit_percent:.2f}",
                100 * model.flatness if model.usable else "no usable inverse",
            )
            for model in result.models
        ),
    )
    pairs = zip(result.decay_samples, result.uncertainty.decay_samples, strict=True)
    yield (
        f"\nOrder {result.order}: " + ", ".join(f"{time(d)} ± {time(u)}" for d, u in pairs) + ".\n"
    )
