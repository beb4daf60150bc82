"""What a user asks of a soak, what it answers, and where a failure's case goes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from deconv48.support.outputs import checksum, output_folder, temporary_folder
from deconv48.support.wording import counted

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
        Those under which it failed, if the settings were varied.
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
            text += ", with " + ", ".join(f"{name} = {n}" for name, n in self.settings.items())
        if self.case and self.case_samples:
            text += f"; the case {self.case} shows it in {counted(self.case_samples, 'sample')}"
        return text


def save_failure(request: SoakRequest, write: Callable[[Path, str], object]) -> Path:
    """Add a case to the folder of failures, and return it. No earlier case is ever replaced.

    ``write`` takes the folder of a vector set, and the name of the one case to write in it.
    """
    for number in count(1):
        name = f"{SOAK}_{request.seed}" + (f"_{number}" if number > 1 else "")
        case = request.failures / name
        if not case.exists():
            with output_folder(request.failures, name) as staged:
                write(staged, name)
            return case
        if (manifest := case / "manifest.json").is_file():
            with temporary_folder() as scratch:
                write(scratch, name)
                if checksum(scratch / name / manifest.name) == checksum(manifest):
                    return case
    raise AssertionError
