"""The stimulus of a case, split at its resets."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from deconv48.signals.synthetic import Codes
from deconv48.support.errors import InputError
from deconv48.support.textfile import read_text
from deconv48.verification.settings import Values
from deconv48.verification.vectors.reader import StoredCase
from deconv48.verification.vectors.word_files import LARGEST_FILE

Gaps = Mapping[int, Sequence[int]]  # for a sample's index, a port's values in the pause ahead of it
Entry = TypeVar("Entry")

ALWAYS = 256  # the share of clocks on which the output's ready is high, out of this
DRIVER_FILE = "driver.json"  # in a soak's case: what its clocks cannot hold


@dataclass(frozen=True)
class Burst:
    """The samples from one reset to the next."""

    codes: Codes
    baseline: int
    gaps: Gaps = field(default_factory=dict)  # the junk on the data port
    baseline_gaps: Gaps = field(default_factory=dict)  # the junk on the baseline's port, if any
    enabled_in_reset: bool = True
    # From a sample on: how often the output's ready is high, after so many clocks of being low.
    throttle: Mapping[int, tuple[int, int]] = field(default_factory=dict)
    idle_samples: int = 0  # on the baseline, which a DUT takes ahead of the codes; never judged
    settings: Values = field(default_factory=dict)  # where they are not the case's own

    def __getitem__(self, samples: slice) -> "Burst":
        """Return a part. Its receiver starts at the pace that it had there."""
        start, stop, _ = samples.indices(len(self.codes))

        def within(entries: Mapping[int, Entry]) -> dict[int, Entry]:
            return {n - start: entry for n, entry in entries.items() if start <= n < stop}

        throttle = within(self.throttle)
        if (before := [n for n in self.throttle if n < start]) and start < stop:
            throttle = {0: (self.throttle[max(before)][0], 0)} | throttle
        gaps, baseline_gaps = within(self.gaps), within(self.baseline_gaps)
        codes = self.codes[start:stop]
        return replace(self, codes=codes, gaps=gaps, baseline_gaps=baseline_gaps, throttle=throttle)

    @property
    def longest_pause(self) -> int:
        return max(map(len, self.gaps.values()), default=0)

    def from_reset(self) -> "Burst":
        """Return the burst with its idle samples among the codes."""
        codes = np.concatenate([np.full(self.idle_samples, self.baseline), self.codes])
        return replace(self, codes=codes, idle_samples=0)


def held(burst: Burst, samples: int) -> Burst:
    """Return a burst that goes on with its last code."""
    return replace(burst, codes=np.append(burst.codes, np.full(samples, burst.codes[-1])))


def joined(parts: Sequence[Burst]) -> Burst:
    """Return the parts as one burst. Its baseline holds steady through the pauses."""
    starts = np.cumsum([0, *(len(part.codes) for part in parts[:-1])]).tolist()
    placed = list(zip(starts, parts, strict=True))
    return replace(
        parts[0],
        codes=np.concatenate([part.codes for part in parts]),
        gaps={start + n: junk for start, part in placed for n, junk in part.gaps.items()},
        baseline_gaps={},
        throttle={start + n: pace for start, part in placed for n, pace in part.throttle.items()},
    )


def bursts_of(case: StoredCase) -> list[Burst]:
    """Split a case's clocks at their resets."""
    clocks, bursts = case.clocks(), []
    resets = np.flatnonzero(clocks.rst).tolist()
    for reset, end in zip([-1, *resets], [*resets, None], strict=True):
        taken = reset + 1 + np.flatnonzero(clocks.ce[reset + 1 : end])
        if end is None:
            taken = taken[: len(case.codes())]  # the rest only empties our own pipeline
        if not len(taken):
            continue
        previous = np.append(reset, taken[:-1])
        paused = np.flatnonzero(taken - previous > 1).tolist()
        pauses = {n: slice(previous[n] + 1, taken[n]) for n in paused}
        burst = Burst(
            codes=clocks.adc[taken],
            baseline=int(clocks.baseline[taken[0]]),
            gaps={n: clocks.adc[pause].tolist() for n, pause in pauses.items()},
            baseline_gaps={n: clocks.baseline[pause].tolist() for n, pause in pauses.items()},
            enabled_in_reset=reset < 0 or bool(clocks.ce[reset]),
        )
        bursts.append(burst)
    return _with_driver_file(case, bursts) if is_from_a_soak(case) else bursts


def is_from_a_soak(case: StoredCase) -> bool:
    return DRIVER_FILE in case.checksums


def driver_file(bursts: Sequence[Burst]) -> str:
    entries = [
        {
            "settings": dict(burst.settings),
            "back_pressure": [[sample, *change] for sample, change in burst.throttle.items()],
        }
        for burst in bursts
    ]
    return json.dumps({"bursts": entries}) + "\n"


def _with_driver_file(case: StoredCase, bursts: Sequence[Burst]) -> list[Burst]:
    path, whole = case.folder / DRIVER_FILE, []
    text = read_text(path, LARGEST_FILE)
    try:
        for burst, entry in zip(bursts, json.loads(text)["bursts"], strict=True):
            throttle = {n: (share, clocks) for n, share, clocks in entry["back_pressure"]}
            whole.append(replace(burst, settings=entry["settings"], throttle=throttle))
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged; restore it, or run the soak again") from None
    return whole
