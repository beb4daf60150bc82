"""``deconv48 draft``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish


def draft(
    sources: Annotated[
        list[Path], Argument(metavar="SOURCE...", help="Your Verilog, SystemVerilog or VHDL.")
    ],
    top: Annotated[
        str | None, Option(metavar="NAME", help="The top, where the sources have several.")
    ] = None,
    design: Annotated[
        str | None,
        Option("--design", metavar="DESIGN", help="Match ports to its constants and outputs."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("-o", "--output", metavar="FILE", help="The file to write, such as core.toml."),
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Draft the core.toml that describes your RTL to verify."""
    result = deconv48.draft_core(sources, top, design=design, output=output, force=force)
    finish(result, json, result.text.splitlines())
