"""The commands that start from a design."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

from deconv48.cli import options as arg
from deconv48.cli.printing import Summary, finish, progress, table
from deconv48.cli.reading import Reading, opened, opened_if_given, reads_recordings


@reads_recordings
def build(
    design: arg.DesignName,
    output: arg.OutputFolder,
    input: arg.InputFile = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    seed: arg.Seed = 0,
    extras: arg.Extras = "all",
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Write a design's report, error budget, vectors and RTL."""
    from deconv48.jobs.build import build

    chosen, files = arg.design_from(design, settings, channel), arg.extras_from(extras)
    with (
        opened_if_given(input, reading, channel, chosen.adc.signed) as recording,
        progress("budget") as meter,
    ):
        summary = build(
            chosen, output, recording, seed=seed, extras=files, force=force, announce=meter.describe
        )
    wrote = (
        f"Wrote {output / 'report.html'}, budget.json, design.toml, rtl/ and "
        f"{len(summary['cases'])} cases in vectors/."
    )
    finish(summary, json, lambda _: [*summary["summary"], "", wrote])


@reads_recordings
def run(
    design: arg.DesignName,
    file: arg.RecordingFile,
    output: arg.OutputFile,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    tap: Annotated[
        list[str] | None, Option(metavar="NODE", help="Also store this node, or all; repeatable.")
    ] = None,
    energies: Annotated[
        Path | None, Option(metavar="FILE", help="Also write each pulse's height, as CSV.")
    ] = None,
    threshold: Annotated[
        float | None,
        Option(min=1e-9, metavar="CODES", help="The least pulse; by default 6 sigma of the noise."),
    ] = None,
    threads: Annotated[int, Option(min=1, max=1024, metavar="N", help="Threads over records.")] = 1,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Run a recording through the bit-true model, into an .npz."""
    from deconv48.jobs.run import run

    chosen = arg.design_from(design, settings, channel)
    with (
        opened(file, reading, channel, chosen.adc.signed) as recording,
        progress("running", recording.records * recording.samples) as meter,
    ):
        summary = run(
            chosen,
            recording,
            output,
            taps=tap or (),
            energies=energies,
            threshold=threshold,
            threads=threads,
            force=force,
            advance=meter.advance,
        )
    finish(summary, json, _run_lines)


def _run_lines(summary: Summary) -> Iterator[str]:
    rows = [
        (name, n["minimum"], n["maximum"], n["overflow_count"])
        for name, n in summary["nodes"].items()
    ]
    yield from table(("node", "lowest (codes)", "highest", "overflows"), rows)
    yield f"\nWrote {summary['output']}: {summary['records']} x {summary['samples']} samples."
    if found := summary["energies"]:
        yield (
            f"Wrote {found['output']}: {found['pulses']} pulses, "
            f"{found['piled_up']} of them piled up."
        )


def budget(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print the error budget; exit 1 if it misses the tolerance."""
    from deconv48.analysis.budget import draw_up

    chosen = arg.design_from(design, settings, channel)
    with progress("budget") as meter:
        figures = draw_up(chosen, announce=meter.describe).figures
    finish(figures, json, _budget_lines, figures["passed"])


def _budget_lines(figures: Summary) -> Iterator[str]:
    yield from (*figures["summary"], "")
    units = list(figures["scales"])
    yield from table(
        ["source", "measure", "step (codes)", *(f"trapezoid ({unit})" for unit in units)],
        (
            [
                row["source"],
                row["measure"],
                row["step"] and row["step"]["codes"],
                *row["trapezoid"].values(),
            ]
            for row in figures["sources"]
        ),
    )
    yield ""
    yield from table(
        ("node", "holds (codes)", "worst input", "range"),
        (
            (r["node"], -r["word"][0], max(map(abs, r["linear"])), r["verdict"])
            for r in figures["ranges"]
        ),
    )
    yield ""
    yield from table(
        ("structure", "word", "other word", "first to pass", "all pass from"),
        (
            [
                scan[key]
                for key in ("structure", "varied", "other_bits", "first_passing", "all_pass_from")
            ]
            for scan in figures["word_lengths"]["scans"]
        ),
    )


@reads_recordings
def vectors(
    design: arg.DesignName,
    output: arg.OutputFolder,
    input: arg.InputFile = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    seed: arg.Seed = 0,
    extras: arg.Extras = "all",
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Write the vector cases alone."""
    from deconv48.jobs.build import vectors

    chosen, files = arg.design_from(design, settings, channel), arg.extras_from(extras)
    with opened_if_given(input, reading, channel, chosen.adc.signed) as recording:
        summary = vectors(chosen, output, recording, seed=seed, extras=files, force=force)
    finish(summary, json, lambda _: [f"Wrote {len(summary['cases'])} cases in {output}."])


def show(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print a design as a file, with every default written out."""
    from deconv48.datapath import quantise
    from deconv48.datapath.checks import design_warnings
    from deconv48.datapath.description import describe

    chosen = arg.design_from(design, settings, channel)
    summary = {"design": chosen.to_dict(), "datapath": describe(quantise(chosen))}
    finish(
        summary | {"warnings": design_warnings(chosen)},
        json,
        lambda _: chosen.to_toml().splitlines(),
    )


def paper(output: arg.OutputFolder, force: arg.Force = False, json: arg.Json = False) -> None:
    """Recompute the paper's claims and figures."""
    from deconv48.jobs.paper import paper

    summary = paper(output, force)
    rows = table(
        ("result", "claim"), ((claim["status"], claim["claim"]) for claim in summary["claims"])
    )
    finish(summary, json, lambda _: [*rows, "", f"Wrote {output / 'report.html'} and claims.json."])
