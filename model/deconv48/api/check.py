"""``check``: a stored build against today's model."""

from dataclasses import dataclass

from deconv48.api.arguments import optional_path
from deconv48.design import Design, as_design, load
from deconv48.design.tables import Settings
from deconv48.support.outputs import StrPath, user_path
from deconv48.support.results import JsonResult, Progress, no_progress
from deconv48.verification.checks import Check
from deconv48.verification.junit import check_junit_target, write_junit
from deconv48.verification.vectors.array_cases import open_core_cases
from deconv48.verification.vectors.reader import (
    holds_a_core,
    open_cases,
)


@dataclass(frozen=True)
class Drift(JsonResult):
    passed: bool
    checks: tuple[Check, ...]


def check(
    folder: StrPath,
    design: Design | StrPath | None = None,
    *,
    channel: int | str | None = None,
    settings: Settings | None = None,
    junit: StrPath | None = None,
    progress: Progress = no_progress,
) -> Drift:
    """Hold a stored build, or a vector set, against today's model of its design or another."""
    from deconv48.verification.vectors.drift import drift

    check_junit_target(report := optional_path(junit))
    folder = user_path(folder)
    is_build = (folder / "vectors").is_dir()
    vector_set = folder / "vectors" if is_build else folder
    cases = open_core_cases(vector_set) if holds_a_core(vector_set) else open_cases(vector_set)
    if design is None:
        design = load(folder / "design.toml") if is_build else Design(cases[0].design_tables)
    design = as_design(design).with_settings(settings or {})
    if channel is not None:
        design = design.for_channel(channel, settings)
    checks = drift(folder, cases, design, progress)
    if report:
        write_junit(report, "deconv48.check", checks)
    return Drift(all(check.passed for check in checks), tuple(checks))
