"""One named verdict of ``check`` or ``verify``."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    name: str
    passed: bool
    message: str
    seconds: float = 0.0
    log: str = ""  # the tool's output, where it failed
