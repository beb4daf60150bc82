"""The commands that start from a recording."""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

from deconv48.cli import options as arg
from deconv48.cli.printing import Summary, finish, progress, table
from deconv48.cli.reading import Reading, opened, reads_recordings


@reads_recordings
def inspect(
    file: arg.RecordingFile,
    channel: arg.Channel = None,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Show what a recording holds."""
    from deconv48.jobs.inspect import inspect

    with (
        opened(file, reading, channel) as recording,
        progress("reading", recording.records * recording.samples) as meter,
    ):
        summary = inspect(recording, meter.advance)
    finish(summary, json, _inspect_lines)


def _inspect_lines(summary: Summary) -> Iterator[str]:
    from deconv48.analysis.wording import figure, with_unit

    period, unit = (
        summary["sample_period"],
        {"V": " V", "code": " codes", None: ""}[summary["unit"]],
    )
    yield f"format       {summary['format']}"
    yield f"records      {summary['records']} of {summary['samples']} samples"
    yield f"sample rate  {with_unit(1 / period, 'S/s') if period else 'not stated'}"
    yield f"range        {figure(summary['minimum'], 6)} to {figure(summary['maximum'], 6)}{unit}\n"
    keys = ("records", "baseline", "noise", "polarity", "height")
    rows = summary["channels"] or [summary | {"name": "-"}]
    yield from table(
        ("channel", *keys), ([row["name"], *(row[key] for key in keys)] for row in rows)
    )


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
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Make a design from recorded pulses."""
    from deconv48.design.loading import parse_settings
    from deconv48.jobs.fit import fit

    changes = parse_settings(settings or [])
    with (
        opened(file, reading, channel, changes.get("adc.signed") is True) as recording,
        progress("fitting") as meter,
    ):
        summary = fit(
            recording,
            output,
            changes,
            order=order,
            per_channel=per_channel,
            force=force,
            announce=meter.describe,
        )
    finish(summary, json, _fit_lines)


def _fit_lines(summary: Summary) -> Iterator[str]:
    from deconv48.analysis.wording import figure, with_unit

    def time(samples: float) -> str:
        period = summary["sample_period"]
        return with_unit(samples * period, "s") if period else f"{figure(samples)} samples"

    left_out = ", ".join(
        f"{n} {why.replace('_', ' ')}" for why, n in summary["left_out"].items() if n
    )
    yield f"Pulses used: {summary['pulses']}; left out: {left_out or 'none'}.\n"
    yield from table(
        ("", "order", "decays", "plateau", "fit (%)", "step flat within (%)"),
        (
            (
                ">" * model["chosen"],
                model["order"],
                ", ".join(map(time, model["decay_samples"])),
                model["plateau"],
                f"{model['fit_percent']:.2f}",
                100 * model["flatness"] if model["usable"] else "no usable inverse",
            )
            for model in summary["models"]
        ),
    )
    pairs = zip(summary["decay_samples"], summary["uncertainty"]["decay_samples"], strict=True)
    yield (
        f"\nOrder {summary['order']}: "
        + ", ".join(f"{time(d)} ± {time(u)}" for d, u in pairs)
        + "."
    )
    if channels := summary.get("channels"):
        yield ""
        yield from table(
            ("channel", "pulses", "first-order decay", "order", "shared: height (%)", "tail (%)"),
            (
                [
                    row["name"],
                    row["pulses"],
                    time(row["first_order_decay"]),
                    row["order"],
                    *(100 * share for share in row["with_shared"].values()),
                ]
                for row in channels["fitted"]
            ),
        )
        yield from (
            f"Channel {name} keeps the shared filter: {why}."
            for name, why in channels["skipped"].items()
        )
        if channels["decay_spread"] is not None:
            yield f"The decays spread by {channels['decay_spread']:.1%} rms."
    yield f"Wrote {summary['output']} and {summary['report']}."
