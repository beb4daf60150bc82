"""An old name, for callers that have yet to move to ``Implementation.budget``."""

from collections.abc import Callable
from importlib import import_module

from deconv48.accuracy.figures import BudgetFigures
from deconv48.design import Design
from deconv48.signals.recorded import Excerpt
from deconv48.support.results import Progress, no_progress


def whole_budget(
    design: Design,
    recorded: Excerpt | None = None,
    progress: Progress = no_progress,
    calibration: object = None,
    meanwhile: Callable[[], object] = lambda: None,
) -> BudgetFigures:
    implementation = import_module("deconv48.implementation").implement(design, progress)
    figures: BudgetFigures = implementation.budget(recorded, progress, meanwhile)
    return figures
