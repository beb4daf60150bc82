"""``deconv48 registers``"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table


def registers(
    design: arg.DesignName,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="DIR", help="The folder for the JSON, CSV and C header."),
    ] = None,
    core: Annotated[
        str | None,
        Option(metavar="DIR|DESIGN", help="The array to load; by default the design's own."),
    ] = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Work out the writes that load each channel; exit 1 if one is refused."""
    chosen = arg.design_from(design, settings, None)
    with progress() as shown:
        result = deconv48.registers(chosen, output, core=core, force=force, progress=shown)
    finish(result, json, _lines(result, output), result.passed)


def _lines(result: "deconv48.Registers", output: Path | None) -> Iterator[str]:
    yield from table(
        ("address", "register", "bits", "meaning"),
        (
            (f"0x{own.address:02X}", own.name, own.bits, own.meaning)
            for own in result.map + result.status
        ),
    )
    yield ""
    yield from table(
        (
            *("channel", "name", "error (codes)", "on the stream", "any input"),
            *("holds up to (1/s)", "codes per unit", "settles in", "writes"),
        ),
        (
            (
                *(own.channel, own.name, own.error, own.stream_error, own.error_bound),
                *(own.count_rate_limit, own.trapezoid_lsb, own.settling_samples, len(own.writes)),
            )
            for own in result.channels
        ),
    )
    yield ""
    if result.passed:
        yield _settling_advice(result)
    refused: dict[str, list[str]] = {}
    for own in result.channels:
        for problem in own.problems:
            refused.setdefault(problem, []).append(own.name)
    for problem, (first, *others) in refused.items():
        more = f", and {len(others)} more" if others else ""
        yield f"Channel {first} is refused{more}: {problem}."
    if not result.passed:
        if output:
            yield "Nothing was written."
    elif output:
        yield f"No setting can overflow. Wrote the writes as JSON, CSV and a C header in {output}."
    else:
        yield "No setting can overflow. Pass -o DIR or --json for the writes."


def _settling_advice(result: "deconv48.Registers") -> str:
    counts = [own.settling_samples for own in result.channels]
    if None in counts:
        return "A channel with no settling time never forgets a pulse that a commit cuts into."
    return (
        "After its commit, discard as many of a channel's results as it takes samples to settle: "
        f"up to {max(filter(None, counts), default=0)}."
    )
