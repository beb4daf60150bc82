"""``deconv48 vectors``"""

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish
from deconv48.cli.recording_flags import Reading, opened_if_given, reads_recordings


@reads_recordings
def vectors(
    design: arg.DesignName,
    output: arg.OutputFolder,
    input: arg.InputFile = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    seed: arg.Seed = 0,
    extras: arg.Extras = "all",
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Write the vector cases alone."""
    chosen = arg.design_from(design, settings, channel)
    with opened_if_given(input, reading, channel, chosen.adc.signed) as recording:
        result = deconv48.vectors(chosen, output, recording, seed=seed, extras=extras, force=force)
    finish(result, json, [f"Wrote {len(result.cases)} cases in {output}."])
