"""``budget``: what a design's arithmetic costs in accuracy."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from deconv48.accuracy.competition_table import CompetitionTable, competition_table
from deconv48.accuracy.equations.figures import EquationsFigures
from deconv48.accuracy.equations.summary import LINE_HEADINGS, LineRow, line_rows, table_note
from deconv48.accuracy.events.summary import EventTable, event_table
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.word_table import WordTable, word_table
from deconv48.api.arguments import Records, optional_excerpt
from deconv48.api.notebook import HasPage
from deconv48.design import Design, as_design
from deconv48.implementation import implement
from deconv48.support.outputs import StrPath
from deconv48.support.results import Progress, no_progress

if TYPE_CHECKING:
    from deconv48.verification.vectors.writer import VectorSet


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
    clock_estimate, critical_path, resources, channels_per_part, scarcest_resource, fan_out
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
    events
        With ``[trigger]``: the throughput and the heights' errors against count rate.
    design, source
        The design or that channel, and the whole design.
    """

    @property
    def word_table(self) -> WordTable:
        """The text of the report's table of ``words``."""
        return word_table(self)

    @property
    def competition_table(self) -> CompetitionTable:
        """The text of the report's table of ``competition``."""
        return competition_table(self)

    @property
    def event_table(self) -> EventTable | None:
        """The text of the report's table of ``events``, if there are any."""
        return event_table(self.events) if self.events else None

    def to_html(self) -> str:
        """Return the report as one page."""
        return report_page(self, None)


@dataclass(frozen=True, eq=False, repr=False)
class EquationsBudget(EquationsFigures, HasPage):
    """The budget of typed equations. Attributes are named like the keys of its ``budget.json``.

    Parameters
    ----------
    format_version, name, device, passed, summary, warnings
        As in a :class:`Budget`.
    dsp_slices, latency_cycles, fabric_bits, formats, measured, measurement, design, source
        As in a :class:`Budget`.
    clock_estimate, critical_path, resources, channels_per_part, scarcest_resource, fan_out
        Estimated from the netlist.
    verdicts
        The verdict on the design's own device, which is also ``verdict``.
    ranges, never_overflows
        For each node: its proven range, whether its type holds that, and the narrowest that does.
    rounding_bounds, rounding_bound
        How far each node, and the output, can lie from the same equations with nothing rounded.
        Infinite where that is unproven.
    trapezoid_fit
        The node, delay and scale that come closest to the float trapezoid, if the design states an
        amplifier and a shaper.
    error_bound
        The most error on any input: against that trapezoid in codes, or else ``rounding_bound``.
    channel
        The worst of an array's channels, if they differ. The figures are then that channel's.
    """

    @property
    def line_table(self) -> list[LineRow]:
        """The text of the report's table of lines, with its headings first."""
        return [LINE_HEADINGS, *line_rows(self)]

    @property
    def line_note(self) -> str:
        """What the figures of that table hold for."""
        return table_note(self)

    def to_html(self) -> str:
        """Return the report as one page."""
        return report_page(self, None)


def budget(
    design: Design | StrPath, recording: Records | None = None, *, progress: Progress = no_progress
) -> Budget | EquationsBudget:
    """Return the error budget: the verdict, and why each word is as wide as it is.

    For an array, the errors are the worst channel's and the cost is the whole array's. A design of
    equations gives an :class:`EquationsBudget`.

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
    return as_budget(implement(design, progress).budget(recorded, progress))


def as_budget(figures: BudgetFigures | EquationsFigures) -> Budget | EquationsBudget:
    if isinstance(figures, EquationsFigures):
        return EquationsBudget(**vars(figures))
    return Budget(**vars(figures))


def report_page(figures: BudgetFigures | EquationsFigures, vectors: "VectorSet | None") -> str:
    if isinstance(figures, EquationsFigures):
        from deconv48.report.equations_page import equations_page

        return equations_page(figures, vectors)
    from deconv48.report.budget_page import budget_page

    return budget_page(figures, vectors)
