"""What a proof of one variant comes to."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Status = Literal["proved", "refuted", "unproven"]


@dataclass(frozen=True)
class Clock:
    """The inputs ahead of one rising edge."""

    rst: int
    ce: int
    adc: int
    baseline: int


@dataclass(frozen=True)
class Counterexample:
    """Inputs that lead to a wrong output: a ``case`` of the build, or ``clocks`` from power-up."""

    description: str
    case: Path | None = None
    clocks: tuple[Clock, ...] = ()


@dataclass(frozen=True)
class VariantProof:
    """It is "refuted" only with a ``counterexample``. ``unproven`` has the claims that failed, or
    what stopped the proof."""

    variant: str
    status: Status
    claims_proved: int
    unproven: tuple[str, ...]
    counterexample: Counterexample | None
    files: tuple[Path, ...]
    slice_model: str | None  # that the slices are assumed to behave like
    seconds: float
