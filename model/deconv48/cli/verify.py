"""``deconv48 verify``"""

import re
import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import check_lines, finish, paragraphs, progress
from deconv48.support.wording import counted


def _sample_count(text: str) -> int:
    """
    >>> _sample_count("2^22"), _sample_count("4e6"), _sample_count("1_000")
    (4194304, 4000000, 1000)
    """
    if power := re.fullmatch(r"2(?:\^|\*\*)(\d{1,2})", text):
        return 1 << int(power[1])
    if decimal := re.fullmatch(r"(\d[\d_]{0,20})(?:e(\d{1,2}))?", text):
        return int(decimal[1].replace("_", "") + "0" * int(decimal[2] or 0))
    raise BadParameter(f"{text!r} is no number of samples; give one such as 4000000, 4e6 or 2^22")


def _as_folder(case: Path) -> str:
    return shlex.quote(str(case) if len(case.parts) > 1 else f"./{case}")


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
        list[str] | None,
        Option(metavar="NAME", help="Run this case only, or the case in this folder; repeatable."),
    ] = None,
    soak: Annotated[
        int | None,
        Option(
            metavar="SAMPLES",
            parser=_sample_count,
            help="Add a random run of this length, such as 4000000 or 2^22.",
        ),
    ] = None,
    seed: Annotated[
        int | None, Option(metavar="S", help="Chooses the soak's run. The default is 0.")
    ] = None,
    failures: Annotated[
        Path | None,
        Option(metavar="DIR", help="Gets a case if the soak fails. The default is soak_failures."),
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
            soak=soak,
            seed=seed,
            failures=failures,
            junit=junit,
            force=force,
            progress=shown,
        )
    lines = list(check_lines(result.checks))
    if result.passed and result.coverage:
        lines += list(paragraphs([result.coverage.describe()]))[:-1]
    if result.soak and result.soak.case:
        lines.append(
            f"To play the soak's failure again, pass --case {_as_folder(result.soak.case)}"
        )
    if result.latency is not None:
        lines.append(f"The DUT's latency is {counted(result.latency, 'clock')}.")
    if keep:
        lines.append(f"The bench and its scripts are in {keep}.")
    finish(result, json, lines, result.passed)
