"""``deconv48 build``"""

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.budget import budget_lines
from deconv48.cli.printing import finish, progress
from deconv48.cli.recording_flags import Reading, opened_if_given, reads_recordings
from deconv48.cli.vectors import FullWorstError


@reads_recordings
def build(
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
    """Write a design's report, error budget, vectors and RTL."""
    chosen = arg.design_from(design, settings, channel)
    with (
        opened_if_given(input, reading, channel, chosen.adc.signed) as recording,
        progress() as shown,
    ):
        result = deconv48.build(
            chosen,
            output,
            recording,
            seed=seed,
            extras=extras,
            full_worst_error=full_worst_error,
            force=force,
            progress=shown,
        )
    folders = "rtl/, registers/" if chosen.layout and chosen.layout.loadable else "rtl/"
    wrote = (
        f"Wrote {output / 'report.html'}, budget.json, design.toml, {folders} "
        f"and {len(result.cases)} cases in vectors/."
    )
    finish(result, json, [*budget_lines(result.budget), wrote])
