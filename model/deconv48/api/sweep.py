"""``sweep``: a quantisation study."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from deconv48.api.arguments import optional_path
from deconv48.design.tables import Settings, UserValue
from deconv48.report.page import prepare_page
from deconv48.studies.outcome import SmallestWord, outcome_of
from deconv48.studies.running import columns_of, journal, run_points, work_of, write_csv
from deconv48.studies.study import read_study
from deconv48.support.errors import InputError, argument
from deconv48.support.outputs import StrPath, check_folder, output_folder, user_path, write_text
from deconv48.support.results import NOT_IN_JSON, JsonResult, Progress, no_progress
from deconv48.support.wording import counted


@dataclass(frozen=True)
class Sweep(JsonResult):
    """The result of :func:`sweep`.

    Parameters
    ----------
    output
        The folder that was written, if any.
    points
        How many designs the study has.
    failed
        How many of them could not be measured.
    resumed
        How many were taken from an earlier run.
    warnings
        Doubts about the study or its recordings, and the first failure.
    columns
        The table of ``results.csv``, with a row for each point and signal.
    missed
        How many designs miss their tolerance.
    smallest_words
        For each word length in the grid, and each choice of the grid's other keys: the first width
        that meets the tolerance, and the width from which all do.
    summary
        What the study found, in a few sentences.
    """

    output: Path | None
    points: int
    failed: int
    resumed: int
    warnings: tuple[str, ...]
    columns: Mapping[str, Sequence[UserValue]] = field(metadata=NOT_IN_JSON, repr=False)
    missed: int
    smallest_words: tuple[SmallestWord, ...]
    summary: tuple[str, ...]


def sweep(
    study: StrPath | Settings,
    output: StrPath | None = None,
    *,
    settings: Settings | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
    progress: Progress = no_progress,
) -> Sweep:
    """Measure every design of a study file, or of a mapping laid out like one.

    Parameters
    ----------
    study
        The file or the mapping. In a mapping, ``base`` may be a Design.
    output
        A folder for ``results.csv`` and a page. A run into it that was killed resumes.
    settings
        Dotted keys to change in the base design.
    workers
        How many processes measure; by default one for each CPU.
    scheduler
        The address of a Dask scheduler, whose workers then measure instead.
    force
        Replace files that deconv48 did not write.
    progress
        Called with what is being done, and the share that is finished or None.
    """
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"{argument('workers', workers)}: give a whole number from 1")
    read = read_study(study if isinstance(study, Mapping) else user_path(study), settings)
    work, warnings, inputs = work_of(read)
    folder = optional_path(output)
    if folder:
        check_folder(folder)
    with journal(read, work, folder) as (done, keep):
        meanwhile = partial(prepare_page, "sweep") if folder else lambda: None
        rows = run_points(read, work, done, keep, workers, scheduler, progress, meanwhile)
        columns, outcome = columns_of(read, rows), outcome_of(read, rows)
        if folder:
            from deconv48.report.sweep_page import sweep_page

            with output_folder(folder, "sweep", force, inputs) as staged:
                write_csv(staged / "results.csv", columns)
                write_text(staged / "report.html", sweep_page(read, rows, outcome))
    failed = {row.point: row.message for row in rows if row.status == "failed"}
    if failed:
        first = min(failed)
        points = counted(len(failed), "point")
        warnings.append(f"{points} failed; the first, {first}: {failed[first]}")
    return Sweep(
        output=folder,
        points=len(read.points),
        failed=len(failed),
        resumed=len(done),
        warnings=tuple(warnings),
        columns=columns,
        missed=outcome.missed,
        smallest_words=outcome.smallest_words,
        summary=outcome.summary,
    )
