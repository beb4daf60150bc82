"""The commands that hold RTL, or a stored build, against the model."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress
from deconv48.cli.settings import parse_settings

BuildFolder = Annotated[Path, Argument(metavar="DIR", help="A folder that build has written.")]


def verify(
    folder: BuildFolder,
    sim: Annotated[
        str | None,
        Option(
            metavar="ghdl|icarus|verilator", help="The simulator; by default one that is installed."
        ),
    ] = None,
    variant: Annotated[
        str, Option(metavar="behavioural|slices", help="The RTL to run.")
    ] = "behavioural",
    case: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run this case only; repeatable.")
    ] = None,
    junit: arg.JUnit = None,
    json: arg.Json = False,
) -> None:
    """Run a build's RTL against its vectors in an HDL simulator."""
    with progress() as shown:
        result = deconv48.verify(
            folder, sim, variant=variant, cases=case or (), junit=junit, progress=shown
        )
    finish(result, json, _check_lines(result.checks), result.passed)


def _check_lines(checks: Sequence["deconv48.Check"]) -> Iterator[str]:
    width = max(len(check.name) for check in checks)
    for check in checks:
        yield (f"{'pass' if check.passed else 'FAIL'}  {check.name:{width}}  {check.message}")
    passed = sum(check.passed for check in checks)
    yield f"\n{passed} of {len(checks)} checks passed."


def trace(
    case: arg.CaseFolder,
    output: arg.OutputFile,
    node: Annotated[
        list[str] | None, Option(metavar="NAME", help="Show this node, not all; repeatable.")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Write a case's nodes, clock by clock, as a VCD."""
    result = deconv48.trace(case, output, nodes=node or "all", force=force)
    finish(result, json, [f"Wrote {output}: {result.clocks} clocks."])


def check(
    folder: Annotated[Path, Argument(metavar="DIR", help="A stored build, or a vector set.")],
    design: Annotated[
        str | None,
        Option(metavar="DESIGN", help="Today's design; by default the one stored in DIR."),
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    junit: arg.JUnit = None,
    json: arg.Json = False,
) -> None:
    """Hold a stored build against today's model; exit 1 on drift."""
    changes = parse_settings(settings)
    with progress() as shown:
        result = deconv48.check(
            folder, design, channel=channel, settings=changes, junit=junit, progress=shown
        )
    finish(result, json, _check_lines(result.checks), result.passed)
