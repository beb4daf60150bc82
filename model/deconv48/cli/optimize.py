"""``deconv48 optimize``"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table
from deconv48.cli.recording_flags import Reading, opened_if_given, reads_recordings
from deconv48.support.wording import counted, figure, with_unit


@reads_recordings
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
    guarantee: Annotated[
        float | None,
        Option(
            metavar="CODES", help="The error allowed for any input; by default budget.guarantee."
        ),
    ] = None,
    input: Annotated[
        Path | None, Option("--input", metavar="FILE", help="Also meet the error on a recording.")
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Find the cheapest datapath that meets a tolerance and the clock."""
    chosen = arg.design_from(design, settings, channel)
    with (
        opened_if_given(input, reading, channel, chosen.adc.signed) as recording,
        progress() as shown,
    ):
        result = deconv48.optimize(
            chosen,
            max_error,
            count_rate=count_rate,
            max_stream_error=max_stream_error,
            guarantee=guarantee,
            recording=recording,
            output=output,
            force=force,
            progress=shown,
        )
    finish(result, json, _optimize_lines(result), result.met)


def _optimize_lines(result: "deconv48.Optimization") -> Iterator[str]:
    yield from table(
        (
            "",
            "slices",
            "fabric bits",
            "est. LUTs",
            "est. MHz",
            "error (codes)",
            "any input",
            "words",
        ),
        (
            (
                ">" if p.chosen else "",
                p.dsp_slices,
                p.fabric_bits,
                p.luts,
                p.clock_estimate and p.clock_estimate / 1e6,
                p.error,
                p.error_bound,
                " ".join(p.formats.values()),
            )
            for p in result.front
        ),
    )
    best = result.best
    if best is None:
        yield "\nEvery datapath overflows on these signals; check budget.heights."
        return
    outcome = "The cheapest that meets" if result.met else "Nothing was found that meets"
    goal = result.goal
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
    yield (
        f"The {'chosen' if result.met else 'closest'} one takes "
        f"{counted(best.dsp_slices, 'slice')} and {best.fabric_bits} fabric bits."
    )
    yield from _error_lines(result)
    yield f"Wrote {result.output}." if result.met else "Nothing was written."


def _error_lines(result: "deconv48.Optimization") -> Iterator[str]:
    found = result.confirmation
    stream = f", and {figure(found.stream_error)} on the stream" if found.count_rate else ""
    yield (
        f"On whole pulses that the search did not see, its error is {figure(found.error)} codes"
        f"{stream}."
    )
    if result.recording:
        yield f"On {result.recording} it is {figure(found.recording_error)} codes."
    if result.max_error and (found.error or 0) <= result.max_error:
        yield _count_rate_line(result)
    if math.isfinite(found.error_bound or 0):
        yield f"For any input, the error is at most {figure(found.error_bound)} codes."
    else:
        yield "For other inputs the error has no bound; pass --guarantee to ask for one."
    if found.never_overflows:
        yield "No input can overflow it."
    else:
        yield "It is not proven free of overflow."


def _count_rate_line(result: "deconv48.Optimization") -> str:
    found = result.confirmation
    rate = f"{figure(found.count_rate_limit)} pulses a second of {figure(result.heights[0])} codes"
    has_its_own = result.best and result.best.design.tables.budget.stream_tolerance
    tolerance = "stream's tolerance" if has_its_own else "tolerance"
    if found.count_rate_limited_by == "pile_up":
        return f"The {tolerance} holds up to {rate}, beyond which most trapezoids overlap."
    if found.count_rate_limit:
        line = f"The {tolerance} holds, and nothing overflows, up to {rate}"
    else:
        line = f"The {tolerance} holds at no steady count rate"
    return f"{line}." if found.count_rate else f"{line}; pass --count-rate to ask for more."
