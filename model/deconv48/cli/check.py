"""``deconv48 check``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import check_lines, finish, progress
from deconv48.cli.settings import parse_settings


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
    finish(result, json, check_lines(result.checks), result.passed)
