"""``run`` and ``pulse_heights``: a recording of any size through the bit-true model."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from deconv48.api.arguments import Records, as_design, as_recording, optional_path
from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.errors import InputError, argument
from deconv48.outputs import StrPath, atomic_file, check_replaceable
from deconv48.pulses.height_file import is_earlier_list, write_rows
from deconv48.pulses.heights import HeightFinder, PulseTable, joined
from deconv48.pulses.processing import NodeTally, Processor
from deconv48.recordings.npz_output import NpzWriter, is_untouched_npz
from deconv48.results import JsonResult, Progress, no_progress
from deconv48.signals.cropping import Crop, cropped


@dataclass(frozen=True, eq=False, repr=False)
class PulseHeights(PulseTable):
    """The columns of ``run --energies``, with each channel's trigger threshold in codes."""

    thresholds: Mapping[str, float]
    overflow_count: int
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        warnings = "".join(f"; warning: {warning}" for warning in self.warnings)
        return f"<PulseHeights of {len(self)} pulses, {self.pile_up.sum()} piled up{warnings}>"


def pulse_heights(
    design: Design | StrPath,
    codes: Records,
    *,
    threshold: float | None = None,
    crop: Crop = None,
    threads: int = 1,
    progress: Progress = no_progress,
) -> PulseHeights:
    """Find the pulses of a recording or an array, and read each one's bit-true height in codes.

    A short trapezoid triggers at ``threshold`` codes, or else at six sigma of its noise.

    >>> pulse = np.r_[np.zeros(200), 1000 * np.exp(-np.arange(600) / 500)].round()
    >>> design = as_design("paper-kintex7").with_settings({"amplifier.decay": "500 samples"})
    >>> pulse_heights(design, pulse, threshold=50)["height"].round(-1).tolist()
    [1000.0]
    """
    design = as_design(design)
    processor = Processor(design, cropped(as_recording(codes), crop))
    finder = HeightFinder(design, processor.recording, threshold)
    parts = [
        finder.find(block, processor.designs_of(block), result)
        for block, result in processor.results((), threads, progress)
    ]
    return PulseHeights(
        **vars(joined(parts)),
        thresholds=finder.thresholds,
        overflow_count=processor.overflow_count,
        warnings=(*processor.warnings(), *finder.warnings()),
    )


@dataclass(frozen=True)
class HeightFile:
    output: Path
    pulses: int
    piled_up: int
    thresholds: Mapping[str, float]


@dataclass(frozen=True)
class Run(JsonResult):
    output: Path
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
    output: StrPath,
    *,
    taps: Sequence[str] | str = (),
    energies: StrPath | None = None,
    threshold: float | None = None,
    crop: Crop = None,
    threads: int = 1,
    force: bool = False,
    progress: Progress = no_progress,
) -> Run:
    """Write a recording's trapezoid and ``taps`` to an .npz, and its pulses to ``energies``.

    Memory stays bounded whatever the recording's size. Each record gets its channel's design.
    """
    design, output, listing = as_design(design), Path(output), optional_path(energies)
    processor = Processor(design, cropped(as_recording(recording), crop))
    recording = processor.recording
    inputs = (*design.files, *recording.files)
    check_replaceable(output, is_untouched_npz, force, inputs)
    if listing:
        check_replaceable(listing, is_earlier_list, force, inputs)
        if listing.resolve() == output.resolve():
            raise InputError(
                f"{output} is named for both outputs; give {argument('energies')} another name"
            )
    datapath, finder = quantise(processor.first_design), HeightFinder(design, recording, threshold)
    names = list(dict.fromkeys(["trapezoid", *datapath.tapped(taps)]))
    scales = {f"{name}_lsb": datapath.lsb(name) for name in names}
    with ExitStack() as files:
        npz = files.enter_context(
            NpzWriter(files.enter_context(atomic_file(output)), recording.shape)
        )
        if listing:
            staged = files.enter_context(atomic_file(listing))
            csv = files.enter_context(staged.open("w", encoding="utf-8", newline=""))
        for block, result in processor.results(names, threads, progress):
            for name in names:
                npz.append(name, result.traces[name])
            if listing:
                write_rows(csv, finder.find(block, processor.designs_of(block), result))
        baselines = np.concatenate(processor.baselines)
        npz.finish({**scales, "baseline": baselines, "overflow_count": processor.overflow_count})
    return Run(
        output=output,
        records=recording.record_count,
        samples=recording.samples,
        trapezoid_lsb=scales["trapezoid_lsb"],
        overflow_count=processor.overflow_count,
        nodes=processor.nodes,
        energies=HeightFile(listing, finder.pulses, finder.piled_up, finder.thresholds)
        if listing
        else None,
        warnings=(*processor.warnings(), *(finder.warnings() if listing else ())),
    )
