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
    """Attributes are named like the keys of ``budget.json``. A notebook shows it as a page."""

    @property
    def word_table(self) -> WordTable:
        """The text of the report's table of ``words``."""
        return word_table(self)

    @property
    def competition_table(self) -> CompetitionTable:
        """The text of the report's table of ``competition``."""
        return competition_table(self)

    def __repr__(self) -> str:
        return f"<Budget of {self.name!r}: {self.summary[0]}>"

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
