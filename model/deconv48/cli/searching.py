"""The commands that search many designs."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from deconv48.cli import options as arg
from deconv48.cli.printing import Summary, finish, progress, table


def optimize(
    design: arg.DesignName,
    output: arg.OutputFile,
    max_error: Annotated[
        float | None,
        Option(metavar="CODES", help="The trapezoid error allowed; by default budget.tolerance."),
    ] = None,
    count_rate: Annotated[
        float | None, Option(metavar="PER_SECOND", help="Also meet it on a stream of pulses.")
    ] = None,
    max_stream_error: Annotated[
        float | None, Option(metavar="CODES", help="Another tolerance for that stream.")
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Find the cheapest datapath that meets a tolerance."""
    from deconv48.jobs.optimize import optimize

    goals = {"tolerance": max_error, "count_rate": count_rate, "stream_tolerance": max_stream_error}
    stated = {f"budget.{key}": value for key, value in goals.items() if value is not None}
    chosen = arg.design_from(design, settings, channel).with_settings(stated)
    with progress("searching") as meter:
        summary = optimize(chosen, output, force, meter.describe)
    finish(summary, json, _optimize_lines, summary["met"])


def _optimize_lines(summary: Summary) -> Iterator[str]:
    from deconv48.analysis.wording import figure

    yield from table(
        ("", "slices", "fabric bits", "error (codes)", "words"),
        (
            (
                ">" * p["chosen"],
                p["dsp_slices"],
                p["fabric_bits"],
                p["error"],
                " ".join(p["formats"].values()),
            )
            for p in summary["front"]
        ),
    )
    best, found = summary["best"], summary["confirmation"]
    if best is None:
        yield "\nEvery datapath overflows on these signals; check budget.heights."
        return
    outcome = "The cheapest that meets" if summary["met"] else "Nothing was found that meets"
    yield (
        f"\n{outcome} {figure(summary['max_error'])} codes, among {summary['evaluated']} datapaths."
    )
    stream = f", and {figure(found['stream_error'])} on the stream" if found["count_rate"] else ""
    yield (
        f"The {'chosen' if summary['met'] else 'closest'} one "
        f"takes {best['dsp_slices']} slices and "
        f"{best['fabric_bits']} fabric bits. On signals that the search did not see, its error is "
        f"{figure(found['error'])} codes{stream}."
    )
    if not found["count_rate"]:
        yield "Only single pulses were stated; pass --count-rate to hold it to a stream too."
    yield (
        "No input can overflow it."
        if found["never_overflows"]
        else "It is not proven free of overflow."
    )
    yield f"Wrote {summary['output']}." if summary["met"] else "Nothing was written."


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY", help="A study file.")],
    output: arg.OutputFolder,
    workers: Annotated[
        int | None,
        Option(min=1, max=4096, metavar="N", help="Local processes; by default one for each core."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Run a quantisation study; after a kill, run it again to resume."""
    from deconv48.analysis.sweep.study import read_study
    from deconv48.design.loading import parse_settings
    from deconv48.jobs.sweep import sweep

    read = read_study(study, parse_settings(settings or []))
    with progress("sweeping", len(read.points)) as meter:
        summary = sweep(
            read,
            study.parent,
            output,
            workers=workers,
            scheduler=scheduler,
            force=force,
            advance=meter.advance,
        )
    resumed = f", {summary['resumed']} of them from an earlier run" * (summary["resumed"] > 0)
    line = f"Wrote {output / 'results.csv'} and report.html: {summary['points']} points{resumed}."
    finish(summary, json, lambda _: [line], summary["failed"] < summary["points"])
