"""``pulse_heights``: each pulse of a recording, with its bit-true height."""

from collections.abc import Mapping
from dataclasses import dataclass

from deconv48.api.arguments import Records, as_recording
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.pulses.events import EventCounts, height_finder, with_threshold
from deconv48.pulses.heights import PulseTable, joined
from deconv48.pulses.processing import Processor
from deconv48.signals.cropping import Crop, cropped
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress
from deconv48.support.wording import counted


@dataclass(frozen=True, eq=False, repr=False)
class PulseHeights(PulseTable):
    """The columns of ``run --energies``, with each channel's threshold and resolving time."""

    thresholds: Mapping[str, float]  # in codes
    resolving_samples: Mapping[str, int]
    overflow_count: int
    warnings: tuple[str, ...]
    counts: Mapping[str, EventCounts] | None = None  # for each channel, with [trigger]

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
    """Find the pulses of a recording, and read each one's bit-true height in codes.

    If the design has ``[trigger]``, the pulses are exactly the hardware's events.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file. Each record gets its channel's integers.
    codes
        A recording, or ADC codes of shape (n,) or (records, n).
    threshold
        The least pulse, in codes; by default ``trigger.threshold``, or six sigma of the noise.
    crop
        The samples of each record to keep, as a slice or "START:END". By default padding is cut.
    threads
        By default one for each CPU.
    progress
        Called with what is being done, and the share that is finished or None.

    Examples
    --------
    >>> import numpy as np
    >>> pulse = np.r_[np.zeros(200), 1000 * np.exp(-np.arange(600) / 500)].round()
    >>> import deconv48
    >>> design = deconv48.load("paper-kintex7", {"amplifier.decay": "500 samples"})
    >>> pulse_heights(design, pulse, threshold=50)["height"].round(-1).tolist()
    [1000.0]
    """
    plain = implement(with_threshold(as_design(design), threshold)).for_recordings
    processor = Processor(plain, cropped(as_recording(codes), crop))
    finder = height_finder(processor, threshold)
    parts = [finder.count(part) for part in processor.results((), finder.find, threads, progress)]
    return PulseHeights(
        **vars(joined(parts)),
        thresholds=finder.thresholds,
        resolving_samples=finder.resolving_samples,
        counts=finder.counts,
        overflow_count=processor.overflow_count,
        warnings=(*processor.warnings(), *finder.warnings()),
    )
