"""``deconv48 run``"""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Option

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish, progress, table
from deconv48.cli.recording_flags import Reading, opened, reads_recordings
from deconv48.support.wording import counted, with_unit


@reads_recordings
def run(
    design: arg.DesignName,
    file: arg.RecordingFile,
    output: Annotated[
        Path | None, Option("-o", "--output", metavar="FILE", help="Write the traces, as .npz.")
    ] = None,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    tap: Annotated[
        list[str] | None, Option(metavar="NODE", help="Also store this node, or all; repeatable.")
    ] = None,
    energies: Annotated[
        Path | None, Option(metavar="FILE", help="Write each pulse's height, as CSV.")
    ] = None,
    threshold: Annotated[
        float | None,
        Option(
            min=1e-9, metavar="CODES", help="The least pulse; by default the design's, or 6 sigma."
        ),
    ] = None,
    threads: Annotated[
        int | None, Option(min=1, max=1024, metavar="N", help="By default, one for each CPU.")
    ] = None,
    force: arg.Force = False,
    json: arg.Json = False,
    *,
    reading: Reading,
) -> None:
    """Run a recording through the bit-true model, for its traces or its pulse heights."""
    chosen = arg.whole_design_from(design, settings, channel)
    with opened(file, reading, channel, chosen.adc.signed) as recording, progress() as shown:
        result = deconv48.run(
            chosen,
            recording,
            output,
            channel=channel if chosen.layout else None,
            taps=tap or (),
            energies=energies,
            threshold=threshold,
            threads=threads,
            force=force,
            progress=shown,
        )
    finish(result, json, _run_lines(result, "units" if chosen.equations else "codes"))


def _run_lines(result: "deconv48.Run", unit: str) -> Iterator[str]:
    rows = [(name, n.minimum, n.maximum, n.overflow_count) for name, n in result.nodes.items()]
    yield from table(("node", f"lowest ({unit})", "highest", "overflows"), rows)
    yield ""
    if result.output:
        yield f"Wrote {result.output}: {result.records} x {result.samples} samples."
    if found := result.energies:
        threshold, time = max(found.thresholds.values()), max(found.resolving_samples.values())
        bound = " at most" if len(found.thresholds) > 1 else ""
        yield f"Threshold{bound} {threshold:g} codes; resolving time{bound} {time} samples."
        yield from _count_lines(result)
        pulses = counted(found.pulses, "pulse")
        yield f"Wrote {found.output}: {pulses}, {found.piled_up} of them piled up."


def _count_lines(result: "deconv48.Run") -> Iterator[str]:
    if not (result.energies and result.energies.counts):
        return
    rows = [
        (
            name or "all",
            own.events,
            own.triggers,
            f"{100 * own.live_samples / own.samples:.2f}" if own.samples else None,
            with_unit(own.count_rate, "Hz") if own.count_rate else None,
        )
        for name, own in result.energies.counts.items()
    ]
    header = ("channel", "events", "triggers", "live (%)", "corrected rate")
    yield from ("", *table(header, rows), "")
