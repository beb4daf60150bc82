"""``check``: a stored build against today's model."""

from dataclasses import dataclass

from deconv48.api.arguments import optional_path
from deconv48.design import Design, as_design, load
from deconv48.design.tables import Settings
from deconv48.implementation import implement
from deconv48.support.outputs import StrPath, user_path
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check, all_passed
from deconv48.verification.drift import budget_checks, read_budget, rtl_check, vector_checks
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.vectors.reader import open_cases


@dataclass(frozen=True)
class Drift(JsonResult):
    """The result of :func:`check`.

    Parameters
    ----------
    passed
        Whether nothing has changed. A check that is skipped does not count.
    checks
        A verdict on each case and the latency and, for a build, on the RTL and each budget figure.
    warnings
        Names the figures of an older ``budget.json`` that were corrected, and so are skipped.
    """

    passed: bool
    checks: tuple[Check, ...]
    warnings: tuple[str, ...] = ()


def check(
    folder: StrPath,
    design: Design | StrPath | None = None,
    *,
    channel: int | str | None = None,
    settings: Settings | None = None,
    junit: StrPath | None = None,
    progress: Progress = no_progress,
) -> Drift:
    """Hold a stored build, or a vector set, against today's model of its design or another.

    Parameters
    ----------
    folder
        A build, or a vector set.
    design
        Today's design. By default, the one stored in ``folder``.
    channel
        The channel of the design that was built, if it was one alone.
    settings
        Changes to the design, by dotted key.
    junit
        A file for the checks as JUnit XML.
    progress
        Is called with the current step and the share of it that is done.
    """
    folder, report = user_path(folder), optional_path(junit)
    check_junit_target(report)
    is_build = (folder / "vectors").is_dir()
    cases = open_cases(folder / "vectors" if is_build else folder)
    has_budget = any((folder / name).exists() for name in ("budget.json", "report.html"))
    budget = read_budget(folder / "budget.json") if has_budget else None
    if design is None:
        design = load(folder / "design.toml") if is_build else Design(cases[0].design_tables)
    design = as_design(design).with_settings(settings or {})
    # As in build, an array without tables stays whole.
    if channel is not None and (design.channels or cases[0].channel):
        design = design.for_channel(channel, settings)
    today = implement(design, progress)

    progress("vectors", None)
    checks = vector_checks(cases, today)
    if (folder / "rtl").is_dir():
        checks.append(rtl_check(folder, cases[0], today))
    warnings: list[str] = []
    if budget:
        figures, warnings = budget_checks(budget, today, progress)
        checks += figures
    if report:
        write_junit(report, "deconv48.check", checks)
    return Drift(all_passed(checks), tuple(checks), tuple(warnings))
