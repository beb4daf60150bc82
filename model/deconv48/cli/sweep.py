"""``deconv48 sweep``"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, paragraphs, progress
from deconv48.cli.settings import parse_settings


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY", help="A study file.")],
    output: arg.OutputFolder,
    workers: Annotated[
        int | None,
        Option(min=1, max=4096, metavar="N", help="Local processes; by default one for each CPU."),
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Use this Dask cluster instead.")
    ] = None,
    settings: arg.Settings = None,
    force: arg.Force = False,
    json: arg.Json = False,
) -> None:
    """Run a quantisation study; after a kill, run it again to resume."""
    with progress() as shown:
        result = deconv48.sweep(
            study,
            output,
            settings=parse_settings(settings),
            workers=workers,
            scheduler=scheduler,
            force=force,
            progress=shown,
        )
    resumed = f", {result.resumed} of them from an earlier run" if result.resumed else ""
    line = f"Wrote {output / 'results.csv'} and report.html: {result.points} points{resumed}."
    finish(result, json, [*paragraphs(result.summary), line], result.failed < result.points)
