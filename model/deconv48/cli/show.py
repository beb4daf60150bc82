"""``deconv48 show``"""

from dataclasses import asdict
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish


def show(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    equations: Annotated[
        bool, Option("--equations", help="Restate the datapath as equations, with the same bits.")
    ] = False,
    json: arg.Json = False,
) -> None:
    """Print a design as a file, with every default written out.

    Comments at its end give the filter as sos, and as zeros, poles and gain.
    """
    chosen = arg.design_from(design, settings, channel)
    result = deconv48.describe(deconv48.as_equations(chosen) if equations else chosen)
    lines = result.design.to_toml().splitlines()
    if trigger := result.design.trigger:
        keys = (f"#   {key} = {value}" for key, value in asdict(trigger).items())
        lines += ["", "# The trigger with its defaults; times are in samples:", *keys]
    for title, forms in (
        ("The inverse filter in SciPy's conventions, unquantised:", result.ideal),
        ("The same, as the datapath's integers have it:", result.quantised),
    ):
        if forms:
            lines += ["", f"# {title}", *(f"#   {line}" for line in forms.to_toml().splitlines())]
    finish(result, json, lines)
