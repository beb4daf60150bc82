"""``deconv48 show``"""

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish


def show(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print a design as a file, with every default written out."""
    result = deconv48.describe(arg.design_from(design, settings, channel))
    finish(result, json, result.design.to_toml().splitlines())
