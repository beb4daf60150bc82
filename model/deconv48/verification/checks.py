"""One named verdict of ``check`` or ``verify``."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from deconv48.support.results import IN_JSON_IF_SET
from deconv48.verification.scoreboard.tolerance import FloatError


@dataclass(frozen=True)
class Check:
    """One verdict. Its ``status`` is "passed", "failed" or "skipped".

    Parameters
    ----------
    name
        The case or the figure that was checked.
    passed
        Whether it was checked and found right.
    message
        What was found, or why the check was skipped.
    seconds
        How long the simulation took.
    log
        The end of the tool's output, if the check failed.
    skipped
        Whether the case could not be played.
    error
        With a tolerance, the distance from the float chain.
    """

    name: str
    passed: bool
    message: str
    seconds: float = 0.0
    log: str = ""
    skipped: bool = False
    error: FloatError | None = field(default=None, metadata=IN_JSON_IF_SET)
    status: Literal["passed", "failed", "skipped"] = field(init=False)

    def __post_init__(self) -> None:
        status = "skipped" if self.skipped else "passed" if self.passed else "failed"
        object.__setattr__(self, "status", status)


def skipped(name: str, reason: str) -> Check:
    return Check(name, False, reason, skipped=True)


def all_passed(checks: Iterable[Check]) -> bool:
    """Whether something was played, and all of that passed."""
    return {check.status for check in checks} - {"skipped"} == {"passed"}
