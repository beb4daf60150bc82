"""``run``: a recording of any size through the bit-true model, into files."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deconv48.api.arguments import Records, as_recording, optional_path
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.graph import TRAPEZOID
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.kernel import Result
from deconv48.kernel.result import Trace
from deconv48.pulses.height_file import header_line, is_earlier_list, row_lines
from deconv48.pulses.heights import HeightFinder, PulseTable
from deconv48.pulses.processing import NodeTally, Processor
from deconv48.recordings.npz_output import NpzWriter, is_untouched_npz
from deconv48.recordings.recording import Block
from deconv48.signals.cropping import Crop, cropped
from deconv48.support.errors import InputError, argument, spelling
from deconv48.support.outputs import StrPath, atomic_file, check_replaceable
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.support.threads import BackgroundFile


@dataclass(frozen=True)
class HeightFile:
    output: Path
    pulses: int
    piled_up: int
    thresholds: Mapping[str, float]
    resolving_samples: Mapping[str, int]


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

    Memory stays bounded whatever the recording's size.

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
        The least pulse, in codes; by default six sigma of the trigger's noise.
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
    plain = implement(design).for_recordings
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
    names = _stored_nodes(datapath, taps) if target else []
    finder = HeightFinder(processor, threshold) if listing else None

    def use(block: Block, result: Result) -> tuple[list[Trace], PulseTable | None, bytes]:
        table = finder.find(block, result) if finder else None
        return [result.traces[name] for name in names], table, row_lines(table) if table else b""

    with ExitStack() as files:
        if target:
            staged = files.enter_context(BackgroundFile(files.enter_context(atomic_file(target))))
            npz = files.enter_context(NpzWriter(staged, recording.shape))
        if listing:
            csv = files.enter_context(files.enter_context(atomic_file(listing)).open("wb"))
        for traces, table, lines in processor.results(names, use, threads, progress):
            for name, trace in zip(names, traces, strict=True):
                npz.append(name, trace)
            if finder and table is not None:
                finder.count(table)
                csv.writelines([lines] if csv.tell() else [header_line(table), lines])
        if target:
            scales = {f"{name}_lsb": datapath.lsb(name) for name in names}
            baseline, overflows = np.concatenate(processor.baselines), processor.overflow_count
            npz.finish({**scales, "baseline": baseline, "overflow_count": overflows})
    return Run(
        output=target,
        records=recording.record_count,
        samples=recording.samples,
        trapezoid_lsb=datapath.lsb(datapath.output),
        overflow_count=processor.overflow_count,
        nodes=processor.nodes,
        energies=HeightFile(
            listing, finder.pulses, finder.piled_up, finder.thresholds, finder.resolving_samples
        )
        if listing and finder
        else None,
        warnings=(*processor.warnings(), *(finder.warnings() if finder else ())),
    )


def _stored_nodes(datapath: Datapath, taps: Sequence[str] | str) -> list[str]:
    """Return the names of the traces in the .npz: every result, and the taps."""
    others = [node for node in datapath.results if node != datapath.stage(TRAPEZOID).name]
    names = list(dict.fromkeys([TRAPEZOID, *others, *datapath.tapped(taps)]))
    small_arrays = {"baseline", "overflow_count", *(f"{name}_lsb" for name in names)}
    for name in (name for name in names if name in small_arrays and name in datapath.nodes):
        raise InputError(
            f"the .npz has another array named {name}; rename that line of datapath.equations"
        )
    return names
