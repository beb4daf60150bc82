"""``deconv48 budget``"""

from collections.abc import Iterator

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, paragraphs, progress, table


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
