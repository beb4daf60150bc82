"""``run``: a recording of any size through the bit-true model, into files."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.api.arguments import Records, as_recording, optional_path
from deconv48.datapath import quantise
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.kernel import Result
from deconv48.pulses.events import EventCounts, height_finder, with_threshold
from deconv48.pulses.height_file import header_line, is_earlier_list, row_lines
from deconv48.pulses.heights import PulseTable
from deconv48.pulses.processing import NodeTally, Processor
from deconv48.pulses.trace_file import Stored, TraceFile, stored_nodes
from deconv48.recordings.npz_output import is_untouched_npz
from deconv48.recordings.recording import Block
from deconv48.signals.cropping import Crop, cropped
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable
from deconv48.support.results import IN_JSON_IF_SET, JsonResult, Progress, no_progress


@dataclass(frozen=True)
class HeightFile:
    output: Path
    pulses: int
    piled_up: int
    thresholds: Mapping[str, float]
    resolving_samples: Mapping[str, int]
    counts: Mapping[str, EventCounts] | None = field(default=None, metadata=IN_JSON_IF_SET)


@dataclass(frozen=True)
class Run(JsonResult):
    """What was written, and each node's range and overflows over all records."""

    output: Path | None
    records: int
    samples: int
    trapezoid_lsb: float
    overflow_count: int
    nodes: Mapping[str, NodeTally]
    energies: HeightFile | None
    warnings: tuple[str, ...]


def run(
    design: Design | StrPath,
    recording: Records,
    output: StrPath | None = None,
    *,
    channel: int | str | None = None,
    taps: Sequence[str] | str = (),
    energies: StrPath | None = None,
    threshold: float | None = None,
    crop: Crop = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Run:
    """Write a recording's trapezoid and ``taps`` to an .npz, its pulses to ``energies``, or both.

    Memory stays bounded whatever the recording's size. If the design has ``[trigger]``, the
    pulses are exactly the hardware's events, and the .npz holds their words too.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file. Each record gets its channel's integers.
    recording
        A recording, or ADC codes of shape (n,) or (records, n).
    output
        The .npz file for the traces.
    channel
        The design's channel that all records belong to. By default they are matched by name.
    taps
        Further nodes to store there, or "all".
    energies
        The CSV file for the pulses.
    threshold
        The least pulse, in codes; by default ``trigger.threshold``, or six sigma of the noise.
    crop
        The samples of each record to keep, as a slice or "START:END". By default padding is cut.
    threads
        By default one for each CPU.
    force
        Replace files that deconv48 did not write.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    design, target, listing = as_design(design), optional_path(output), optional_path(energies)
    if not target and (taps or not listing):
        wanted = f"for {spelling('--tap', 'taps=')}" if taps else f"or {argument('energies')}"
        raise InputError(f"give {spelling('-o FILE', 'an output')} {wanted}")
    plain = implement(with_threshold(design, threshold)).for_recordings
    if channel is not None:
        plain = plain.for_channel(channel)
    processor = Processor(plain, cropped(as_recording(recording), crop))
    recording = processor.recording
    inputs = (*design.files, *recording.files)
    if target:
        check_replaceable(target, is_untouched_npz, force, inputs)
    if listing:
        check_replaceable(listing, is_earlier_list, force, inputs)
        if target and listing.resolve() == target.resolve():
            raise InputError(
                f"{target} is named for both outputs; give {argument('energies')} another name"
            )
    datapath = quantise(processor.first_design)
    names = stored_nodes(datapath, taps) if target else []
    finder = height_finder(processor, threshold) if listing else None

    with ExitStack() as files:
        traces = TraceFile(files, target, processor, names) if target else None
        if listing:
            csv = files.enter_context(files.enter_context(atomic_file(listing)).open("wb"))

        def use(block: Block, result: Result) -> tuple[Stored | None, PulseTable | None, bytes]:
            table = finder.find(block, result) if finder else None
            stored = traces.pick(block, result) if traces else None
            return stored, table, row_lines(table) if table else b""

        for stored, table, lines in processor.results(names, use, threads, progress):
            if traces and stored:
                traces.append(stored)
            if finder and table is not None:
                finder.count(table)
                csv.writelines([lines] if csv.tell() else [header_line(table), lines])
        if traces:
            traces.finish()
    return Run(
        output=target,
        records=recording.record_count,
        samples=recording.samples,
        trapezoid_lsb=datapath.lsb(datapath.output),
        overflow_count=processor.overflow_count,
        nodes=processor.nodes,
        energies=HeightFile(
            listing,
            finder.pulses,
            finder.piled_up,
            finder.thresholds,
            finder.resolving_samples,
            finder.counts,
        )
        if listing and finder
        else None,
        warnings=(*processor.warnings(), *(finder.warnings() if finder else ())),
    )
