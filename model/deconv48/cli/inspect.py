"""``deconv48 inspect``"""

from collections.abc import Iterator

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table
from deconv48.cli.recording_flags import Reading, opened, reads_recordings
from deconv48.support.wording import figure, with_unit


@reads_recordings
def inspect(
    file: arg.RecordingFile,
    channel: arg.Channel = None,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Show what a recording holds."""
    with opened(file, reading, channel) as recording, progress() as shown:
        result = deconv48.inspect(recording, progress=shown)
    finish(result, json, _inspect_lines(result))


def _inspect_lines(result: "deconv48.Inspection") -> Iterator[str]:
    period = result.sample_period
    unit = {"V": " V", "mV": " mV", "code": " codes", None: ""}[result.unit]
    yield f"format       {result.format}"
    yield f"records      {result.records} of {result.samples} samples"
    yield f"sample rate  {with_unit(1 / period, 'S/s') if period else 'not stated'}"
    yield f"range        {figure(result.minimum, 6)} to {figure(result.maximum, 6)}{unit}\n"
    yield from table(
        ("channel", "records", "baseline", "noise", "polarity", "height"),
        (
            (
                getattr(row, "name", "-"),
                row.records,
                row.baseline,
                row.noise,
                row.polarity,
                row.height,
            )
            for row in result.channels or [result]
        ),
    )
