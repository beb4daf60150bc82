"""``deconv48 verify``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import check_lines, finish, progress


def verify(
    folder: Annotated[
        Path, Argument(metavar="DIR", help="A build, or with --core also a vector set.")
    ],
    core: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="Describes your own RTL, to run instead of the build's; see draft."
        ),
    ] = None,
    tolerance: Annotated[
        float | None,
        Option(
            metavar="CODES", help="Judge against the float chain, at any scale, not bit for bit."
        ),
    ] = None,
    keep: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the generated bench, for other simulators.")
    ] = None,
    sim: Annotated[
        str | None,
        Option(
            "--sim",
            "--simulator",
            metavar="ghdl|icarus|verilator",
            help="By default, one that is installed and suits the sources.",
        ),
    ] = None,
    variant: Annotated[
        str, Option(metavar="behavioural|slices", help="Which of the build's RTL to run.")
    ] = "behavioural",
    case: Annotated[
        list[str] | None, Option(metavar="NAME", help="Run this case only; repeatable.")
    ] = None,
    junit: arg.JUnit = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Play a build's vectors through your RTL, or through its own."""
    with progress() as shown:
        result = deconv48.verify(
            folder,
            sim,
            core=core,
            tolerance=tolerance,
            keep=keep,
            variant=variant,
            cases=case or (),
            junit=junit,
            force=force,
            progress=shown,
        )
    lines = list(check_lines(result.checks))
    if result.latency is not None:
        lines.append(f"The DUT's latency is {result.latency} clocks.")
    if keep:
        lines.append(f"The bench and its scripts are in {keep}.")
    finish(result, json, lines, result.passed)
