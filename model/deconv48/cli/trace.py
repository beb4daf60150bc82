"""``deconv48 trace``"""

from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish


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
