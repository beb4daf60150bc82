"""``run`` and ``pulse_heights``: a recording of any size through the bit-true model."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deconv48.api.arguments import Records, as_recording, optional_path
from deconv48.datapath import quantise
from deconv48.design import Design, as_design
from deconv48.errors import InputError, argument, spelling
from deconv48.kernel import Result
from deconv48.kernel.result import Trace
from deconv48.outputs import StrPath, atomic_file, check_replaceable
from deconv48.pulses.height_file import header_line, is_earlier_list, row_lines
from deconv48.pulses.heights import HeightFinder, PulseTable, joined
from deconv48.pulses.pipeline import BackgroundFile
from deconv48.pulses.processing import NodeTally, Processor
from deconv48.recordings.npz_output import NpzWriter, is_untouched_npz
from deconv48.recordings.recording import Block
from deconv48.results import JsonResult, Progress, no_progress
from deconv48.signals.cropping import Crop, cropped
from deconv48.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class PulseHeights(PulseTable):
    """The columns of ``run --energies``, with each channel's threshold and resolving time."""

    thresholds: Mapping[str, float]  # in codes
    resolving_samples: Mapping[str, int]
    overflow_count: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        warnings = "".join(f"; warning: {warning}" for warning in self.warnings)
        pulses = counted(len(self), "pulse")
        return f"<PulseHeights of {pulses}, {self.pile_up.sum()} piled up{warnings}>"


def pulse_heights(
    design: Design | StrPath,
    codes: Records,
    *,
    threshold: float | None = None,
    crop: Crop = None,
    threads: int | None = None,
    progress: Progress = no_progress,
) -> PulseHeights:
    """Find the pulses of a recording or an array, and read each one's bit-true height in codes.

    A short trapezoid triggers at ``threshold`` codes, or else at six sigma of its noise.
    ``threads`` is by default the number of cores.

    >>> pulse = np.r_[np.zeros(200), 1000 * np.exp(-np.arange(600) / 500)].round()
    >>> design = as_design("paper-kintex7").with_settings({"amplifier.decay": "500 samples"})
    >>> pulse_heights(design, pulse, threshold=50)["height"].round(-1).tolist()
    [1000.0]
    """
    design = as_design(design)
    processor = Processor(design, cropped(as_recording(codes), crop))
    finder = HeightFinder(processor, threshold)
    parts = [finder.count(part) for part in processor.results((), finder.find, threads, progress)]
    return PulseHeights(
        **vars(joined(parts)),
        thresholds=finder.thresholds,
        resolving_samples=finder.resolving_samples,
        overflow_count=processor.overflow_count,
        warnings=(*processor.warnings(), *finder.warnings()),
    )


@dataclass(frozen=True)
class HeightFile:
    output: Path
    pulses: int
    piled_up: int
    thresholds: Mapping[str, float]
    resolving_samples: Mapping[str, int]


@dataclass(frozen=True)
class Run(JsonResult):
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
    taps: Sequence[str] | str = (),
    energies: StrPath | None = None,
    threshold: float | None = None,
    crop: Crop = None,
    threads: int | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Run:
    """Write a recording's trapezoid and ``taps`` to an .npz, its pulses to ``energies``, or both.

    Memory stays bounded whatever the recording's size. Each record gets its channel's design.
    """
    design, target, listing = as_design(design), optional_path(output), optional_path(energies)
    if not target and (taps or not listing):
        wanted = f"for {spelling('--tap', 'taps=')}" if taps else f"or {argument('energies')}"
        raise InputError(f"give {spelling('-o FILE', 'an output')} {wanted}")
    processor = Processor(design, cropped(as_recording(recording), crop))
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
    names = list(dict.fromkeys(["trapezoid", *datapath.tapped(taps)])) if target else []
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
        trapezoid_lsb=datapath.lsb("trapezoid"),
        overflow_count=processor.overflow_count,
        nodes=processor.nodes,
        energies=HeightFile(
            listing, finder.pulses, finder.piled_up, finder.thresholds, finder.resolving_samples
        )
        if listing and finder
        else None,
        warnings=(*processor.warnings(), *(finder.warnings() if finder else ())),
    )
