"""What a user asks of a soak, what it answers, and where a failure's case goes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from deconv48.support.outputs import checksum, output_folder, temporary_folder
from deconv48.support.wording import counted
from deconv48.verification.settings import described

SOAK = "soak"  # the name of its check
LEAST_SAMPLES, MOST_SAMPLES = 64, 1 << 30  # the benches count clocks in 31 bits
SAMPLES_WORTH_OPTIMISING = 1 << 18  # from here, Verilator's longer compile pays


@dataclass(frozen=True)
class SoakRequest:
    samples: int
    seed: int
    failures: Path  # the vector set that a failing case joins

    @property
    def is_long(self) -> bool:
        return self.samples >= SAMPLES_WORTH_OPTIMISING


@dataclass(frozen=True)
class Soak:
    """How a soak went. Its verdict is the check named "soak".

    Parameters
    ----------
    samples
        The length that was asked for.
    seed
        With that length, it plays the same run again.
    settings
        Those under which it failed, if the settings were varied. With a case, they are its own.
    case
        The folder of the vector case that shows the failure.
    case_samples
        The samples in that case.
    """

    samples: int
    seed: int
    settings: Mapping[str, int] = field(default_factory=dict)
    case: Path | None = None
    case_samples: int | None = None

    def failure_note(self) -> str:
        """Return the end of a failure's message: how to see it again."""
        text = f"seed {self.seed}"
        if self.settings:
            text += f", with {described(self.settings)}"
        if self.case and self.case_samples:
            text += f"; the case {self.case} shows it in {counted(self.case_samples, 'sample')}"
        return text


def save_failure(request: SoakRequest, write: Callable[[Path, str], object]) -> Path:
    """Add a case to the folder of failures, and return it. No earlier case is ever replaced.

    ``write`` takes the folder of a vector set, and the name of the one case to write in it.
    """
    case, number = request.failures / f"{SOAK}_{request.seed}", 1
    while case.exists():
        if _holds_the_same(case, write):
            return case
        number += 1
        case = case.with_name(f"{SOAK}_{request.seed}_{number}")
    with output_folder(request.failures, case.name) as staged:
        write(staged, case.name)
    return case


def _holds_the_same(case: Path, write: Callable[[Path, str], object]) -> bool:
    manifest = case / "manifest.json"
    if not manifest.is_file():
        return False
    with temporary_folder() as scratch:
        write(scratch, case.name)
        return checksum(scratch / case.name / manifest.name) == checksum(manifest)
