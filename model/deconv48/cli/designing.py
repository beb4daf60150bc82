"""The commands that start from a design."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, paragraphs, progress, table
from deconv48.cli.reading import Reading, opened, opened_if_given, reads_recordings
from deconv48.wording import counted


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
    chosen = arg.design_from(design, settings, channel)
    with (
        opened_if_given(input, reading, channel, chosen.adc.signed) as recording,
        progress() as shown,
    ):
        result = deconv48.build(
            chosen, output, recording, seed=seed, extras=extras, force=force, progress=shown
        )
    is_loadable = bool(chosen.layout and chosen.layout.loadable)
    wrote = (
        f"Wrote {output / 'report.html'}, budget.json, design.toml, rtl/"
        f"{', registers/' * is_loadable} and {len(result.cases)} cases in vectors/."
    )
    finish(result, json, [*paragraphs(result.summary), wrote])


@reads_recordings
def run(
    design: arg.DesignName,
    file: arg.RecordingFile,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the traces, as .npz.")
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    tap: Annotated[
        list[str] | None, Option(metavar="NODE", help="Also store this node, or all; repeatable.")
    ] = None,
    energies: Annotated[
        Path | None, Option(metavar="FILE", help="Write each pulse's height, as CSV.")
    ] = None,
    threshold: Annotated[
        float | None,
        Option(min=1e-9, metavar="CODES", help="The least pulse; by default 6 sigma of the noise."),
    ] = None,
    threads: Annotated[
        int | None, Option(min=1, max=1024, metavar="N", help="By default, one for each core.")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Run a recording through the bit-true model, for its traces or its pulse heights."""
    chosen = arg.design_from(design, settings, channel)
    with opened(file, reading, channel, chosen.adc.signed) as recording, progress() as shown:
        result = deconv48.run(
            chosen,
            recording,
            output,
            taps=tap or (),
            energies=energies,
            threshold=threshold,
            threads=threads,
            force=force,
            progress=shown,
        )
    finish(result, json, _run_lines(result))


def _run_lines(result: "deconv48.Run") -> Iterator[str]:
    rows = [(name, n.minimum, n.maximum, n.overflow_count) for name, n in result.nodes.items()]
    yield from table(("node", "lowest (codes)", "highest", "overflows"), rows)
    yield ""
    if result.output:
        yield f"Wrote {result.output}: {result.records} x {result.samples} samples."
    if found := result.energies:
        threshold, time = max(found.thresholds.values()), max(found.resolving_samples.values())
        bound = " at most" * (len(found.thresholds) > 1)
        yield f"Threshold{bound} {threshold:g} codes; resolving time{bound} {time} samples."
        pulses = counted(found.pulses, "pulse")
        yield f"Wrote {found.output}: {pulses}, {found.piled_up} of them piled up."


def budget(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print the error budget; exit 1 if it misses the tolerance or the clock."""
    chosen = arg.design_from(design, settings, channel)
    with progress() as shown:
        result = deconv48.budget(chosen, progress=shown)
    finish(result, json, _budget_lines(result), result.passed)


def _budget_lines(figures: "deconv48.Budget") -> Iterator[str]:
    yield from paragraphs(figures.summary)
    yield from table(
        ["source", "measure", "step (codes)", *(f"trapezoid ({unit})" for unit in figures.scales)],
        (
            [
                row.source,
                row.measure,
                row.step.get("codes") if row.step else None,
                *row.trapezoid.values(),
            ]
            for row in figures.sources
        ),
    )
    yield ""
    yield from table(
        ("node", "holds (codes)", "worst input", "range"),
        ((row.node, -row.word.low, row.linear.reach, row.verdict) for row in figures.ranges),
    )
    yield ""
    yield from table(
        ("structure", "word", "other word", "first to pass", "all pass from"),
        (
            (scan.structure, scan.varied, scan.other_bits, scan.first_passing, scan.all_pass_from)
            for scan in figures.word_lengths.scans
        ),
    )
    if path := figures.critical_path:
        yield ""
        yield from table(
            ("longest path", "through", "estimate (ns)", "so far"),
            ((step.cell, step.through, step.delay, step.arrival) for step in path.steps),
        )
    if compared := figures.structures:
        yield ""
        yield from table(
            ("structure", "error (codes)", "slices", "fabric bits", "trapezoid bits"),
            (
                (p.structure, p.error, p.dsp_slices, p.fabric_bits, p.trapezoid_bits)
                for p in compared.points
            ),
        )
        if widths := compared.widths.get(figures.design.tables.datapath.structure):
            yield ""
            yield from table(
                ("node", "bits", "for any input", "for the highest pulse"),
                ((w.node, w.bits, w.for_any_input, w.for_highest_pulse) for w in widths),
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
    chosen = arg.design_from(design, settings, channel)
    with opened_if_given(input, reading, channel, chosen.adc.signed) as recording:
        result = deconv48.vectors(chosen, output, recording, seed=seed, extras=extras, force=force)
    finish(result, json, [f"Wrote {len(result.cases)} cases in {output}."])


def show(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print a design as a file, with every default written out."""
    result = deconv48.describe(arg.design_from(design, settings, channel))
    finish(result, json, result.design.to_toml().splitlines())


def paper(output: arg.OutputFolder, force: arg.Force = False, json: arg.Json = False) -> None:
    """Recompute the paper's claims and figures."""
    result = deconv48.paper_claims(output, force=force)
    rows = table(("result", "claim"), ((claim.status, claim.claim) for claim in result.claims))
    fitted = [
        f"The clock rates calibrate our {claim.ours}, so they are not reproduced."
        for claim in result.claims
        if claim.is_calibration
    ]
    finish(result, json, [*rows, "", *fitted, f"Wrote {output / 'report.html'} and claims.json."])
