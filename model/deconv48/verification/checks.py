"""One named verdict of ``check`` or ``verify``."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

from deconv48.support.results import IN_JSON_IF_SET
from deconv48.verification.scoreboard.tolerance import FloatError


@dataclass(frozen=True)
class Check:
    """What was not played is ``skipped``, with the reason as its message, and has not passed."""

    name: str
    passed: bool
    message: str
    seconds: float = 0.0
    log: str = ""  # the tool's output, where it failed
    skipped: bool = False
    error: FloatError | None = field(default=None, metadata=IN_JSON_IF_SET)  # with a tolerance
    status: Literal["passed", "failed", "skipped"] = field(init=False)

    def __post_init__(self) -> None:
        status = "skipped" if self.skipped else "passed" if self.passed else "failed"
        object.__setattr__(self, "status", status)


def skipped(name: str, reason: str) -> Check:
    return Check(name, False, reason, skipped=True)


def all_passed(checks: Iterable[Check]) -> bool:
    """Whether something was played, and all of that passed."""
    return {check.status for check in checks} - {"skipped"} == {"passed"}
