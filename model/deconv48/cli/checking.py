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
    lines = list(_check_lines(result.checks))
    if result.latency is not None:
        lines.append(f"The core's latency is {result.latency} clocks.")
    if keep:
        lines.append(f"The bench and its scripts are in {keep}.")
    finish(result, json, lines, result.passed)


def _check_lines(checks: Sequence["deconv48.Check"]) -> Iterator[str]:
    width = max(len(check.name) for check in checks)
    for check in checks:
        word = {"passed": "pass", "failed": "FAIL", "skipped": "skip"}[check.status]
        yield f"{word}  {check.name:{width}}  {check.message}"
    passed, skipped = sum(check.passed for check in checks), sum(c.skipped for c in checks)
    yield f"\n{passed} of {len(checks)} checks passed{f', and {skipped} skipped' * bool(skipped)}."


def draft(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="Your Verilog, SystemVerilog or VHDL.")
    ],
    top: Annotated[
        str | None, Option(metavar="NAME", help="The top, where the sources have several.")
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="The file to write, such as core.toml."),
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Draft the core.toml that describes your RTL to verify."""
    result = deconv48.draft_core(sources, top, output=output, force=force)
    finish(result, json, result.text.splitlines())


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
