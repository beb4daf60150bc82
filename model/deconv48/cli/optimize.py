"""``deconv48 optimize``"""

from collections.abc import Iterator
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table
from deconv48.support.wording import counted, figure, with_unit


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
    """Find the cheapest datapath that meets a tolerance and the clock."""
    chosen = arg.design_from(design, settings, channel)
    with progress() as shown:
        result = deconv48.optimize(
            chosen,
            max_error,
            count_rate=count_rate,
            max_stream_error=max_stream_error,
            output=output,
            force=force,
            progress=shown,
        )
    finish(result, json, _optimize_lines(result), result.met)


def _optimize_lines(result: "deconv48.Optimization") -> Iterator[str]:
    yield from table(
        ("", "slices", "fabric bits", "est. LUTs", "est. MHz", "error (codes)", "words"),
        (
            (
                ">" if p.chosen else "",
                p.dsp_slices,
                p.fabric_bits,
                p.luts,
                p.clock_estimate and p.clock_estimate / 1e6,
                p.error,
                " ".join(p.formats.values()),
            )
            for p in result.front
        ),
    )
    best, found = result.best, result.confirmation
    if best is None:
        yield "\nEvery datapath overflows on these signals; check budget.heights."
        return
    outcome = "The cheapest that meets" if result.met else "Nothing was found that meets"
    goal = f"{figure(result.max_error)} codes"
    if result.judged_clock and best.clock_estimate:
        goal += f" at {with_unit(result.judged_clock, 'Hz')}"
    yield f"\n{outcome} {goal}, among {result.evaluated} datapaths."
    if result.misses_clock:
        yield (
            f"The fastest is estimated at {with_unit(best.clock_estimate or 0, 'Hz')}; "
            "deconv48 budget spells out a design's longest path."
        )
    if result.keeps_structure:
        yield (
            f"All keep the structure {result.structure}, and differ only in fraction bits. "
            "To search the Cascade, set datapath.structure to cascade."
        )
    stream = f", and {figure(found.stream_error)} on the stream" if found.count_rate else ""
    yield (
        f"The {'chosen' if result.met else 'closest'} one "
        f"takes {counted(best.dsp_slices, 'slice')} and "
        f"{best.fabric_bits} fabric bits. On signals that the search did not see, its error is "
        f"{figure(found.error)} codes{stream}."
    )
    if not found.count_rate:
        yield "Only single pulses were stated; pass --count-rate to hold it to a stream too."
    yield (
        "No input can overflow it."
        if found.never_overflows
        else "It is not proven free of overflow."
    )
    yield f"Wrote {result.output}." if result.met else "Nothing was written."
