"""``budget``: what a design's arithmetic costs in accuracy."""

from dataclasses import dataclass

from deconv48.accuracy.competition_table import CompetitionTable, competition_table
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.word_table import WordTable, word_table
from deconv48.api.arguments import Records, optional_excerpt
from deconv48.api.notebook import HasPage
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress


@dataclass(frozen=True, eq=False, repr=False)
class Budget(BudgetFigures, HasPage):
    """Attributes are named like the keys of ``budget.json``. A notebook shows it as a page.

    Parameters
    ----------
    format_version
        That of ``budget.json``.
    name, device
        The design's.
    passed, summary, warnings
        The verdict; the findings in paragraphs, with the verdict first; and any doubts.
    verdicts
        The verdict on each device, with the settings that give it. ``verdict`` is the design's own.
    words
        For each node and coefficient: its range, and the design with a bit less or more in it.
    competition
        Peak shift and width against count rate, from the arithmetic, the noise, the ADC's step and
        a mismatched amplifier.
    error_bound, rounding_bound, never_overflows
        What holds for any input: the most error in codes, the part that rounding can add, and
        whether no node can overflow.
    dsp_slices, latency_cycles, fabric_bits
        Counted on the netlist.
    clock_estimate, critical_path, resources, channels_per_part, scarcest_resource
        Estimated from the netlist.
    clock_cure
        Other ``[hardware]`` settings that meet the clock, if it is missed and there are any.
    scales, formats, places
        What a code is worth in each unit, each node's word, and the nodes of the step and the
        trapezoid.
    measured, measurement, pulses
        Each node's figures on a recording or on synthetic pulses, their traces, and the recording's
        pulse heights.
    discretisation, coefficients, rounding, noise, sources
        Each source of error, and all of them side by side.
    ranges, overflow_onset, witnesses
        Each node's worst case, where overflow begins, and the inputs that cause it.
    roots, quiet
        How far zeros and poles moved; dead bands and limit cycles.
    physics
        Flat-top slope, gain error, linearity and ballistic deficit.
    word_lengths
        Scans of ``sample_bits`` and ``coefficient_bits``.
    structures
        Jordanov's and Stein's structures beside the Cascade, if the amplifier has one decay.
    core
        An array's channels and spread. The other errors are then those of its worst channel.
    design
        The design, or that channel.
    """

    @property
    def word_table(self) -> WordTable:
        """The text of the report's table of ``words``."""
        return word_table(self)

    @property
    def competition_table(self) -> CompetitionTable:
        """The text of the report's table of ``competition``."""
        return competition_table(self)

    def __repr__(self) -> str:
        verdict, *_ = self.summary[0].split(". ")
        return f"<Budget of {self.name!r}: {verdict}.>"

    def to_html(self) -> str:
        """Return the report as one page."""
        from deconv48.report.budget_page import budget_page

        return budget_page(self, None)


def budget(
    design: Design | StrPath, recording: Records | None = None, *, progress: Progress = no_progress
) -> Budget:
    """Return the error budget: the verdict, and why each word is as wide as it is.

    For an array, the errors are the worst channel's and the cost is the whole array's.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file.
    recording
        Records to measure on, instead of synthetic pulses.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    design = as_design(design)
    recorded = optional_excerpt(design, recording)
    return Budget(**vars(implement(design, progress).budget(recorded, progress)))
