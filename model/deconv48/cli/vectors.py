"""``deconv48 vectors``"""

from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish
from deconv48.cli.recording_flags import Reading, opened_if_given, reads_recordings

FullWorstError = Annotated[
    bool,
    Option(
        "--full-worst-error",
        help="Let the case worst_error take up to 2^18 samples, to come near error_bound.",
    ),
]


@reads_recordings
def vectors(
    design: arg.DesignName,
    output: arg.OutputFolder,
    input: arg.InputFile = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    seed: arg.Seed = 0,
    extras: arg.Extras = "all",
    full_worst_error: FullWorstError = False,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Write the vector cases alone."""
    chosen = arg.design_from(design, settings, channel)
    with opened_if_given(input, reading, channel, chosen.adc.signed) as recording:
        result = deconv48.vectors(
            chosen,
            output,
            recording,
            seed=seed,
            extras=extras,
            full_worst_error=full_worst_error,
            force=force,
        )
    finish(result, json, [f"Wrote {len(result.cases)} cases in {output}."])
