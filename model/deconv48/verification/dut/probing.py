"""Finds what a description leaves open, by playing a few cases unchecked: latency and scale."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from deconv48.filters.response import Floats
from deconv48.verification.dut.bench_log import LoggedBurst, Words
from deconv48.verification.dut.dut import Core
from deconv48.verification.dut.expectation import Expectation
from deconv48.verification.dut.scenarios import Burst, Scenario
from deconv48.verification.dut.script import Timing
from deconv48.verification.scoreboard.tolerance import find_lag, fit_scale

MOST_FOUND_LATENCY = 256

_TELLING_CASES = ("paper_pulses", "noise", "poisson")

# Plays a scenario without checking it, and returns its last burst.
Probe = Callable[[Scenario], LoggedBurst]


def telling(scenarios: Sequence[Scenario]) -> list[Scenario]:
    """Return the scenarios that show most of a core, each as one burst without pauses."""
    chosen = [s for name in _TELLING_CASES for s in scenarios if s.name == name] or scenarios[:3]
    return [replace(s, bursts=(Burst(s.bursts[-1].codes, s.bursts[-1].baseline),)) for s in chosen]


def _with_tail(scenario: Scenario) -> Scenario:
    """Go on for long enough that any latency is seen whole."""
    (burst,) = scenario.bursts
    codes = np.append(burst.codes, np.full(MOST_FOUND_LATENCY, burst.codes[-1]))
    return replace(scenario, bursts=(replace(burst, codes=codes),))


def _target(scenario: Scenario, tolerance: float | None) -> Floats:
    burst = scenario.bursts[-1]
    return Expectation(scenario.case, tolerance).target(burst, burst.codes).astype(float)


def find_timing(
    core: Core, scenario: Scenario, probe: Probe, tolerance: float | None
) -> Timing | None:
    """Return None if the output never resembles the trapezoid."""
    output, given = core.file.output, core.file.input
    if output.valid and (tolerance is None or output.discard is not None):
        return Timing(0, output.discard or 0)
    if output.valid:  # other arithmetic may also delay the trapezoid by some samples
        words = probe(_with_tail(scenario)).words(0).values
        lag = find_lag(words, _target(scenario, tolerance), MOST_FOUND_LATENCY)
        return None if lag is None else Timing(0, lag)
    if output.latency is not None and not given.valid:
        return Timing(output.latency)
    target = _target(scenario, tolerance)
    (burst,) = scenario.bursts
    # Pauses tell the stages that run on every clock from those that move only with a sample.
    gaps = {n: [int(burst.codes[n - 1])] * (1 + n % 3) for n in range(5, len(burst.codes), 5)}
    latency = output.latency
    if latency is None:
        seen = probe(_with_tail(scenario))
        spacing = given.spacing if given.valid else 1
        latency = _best_lag(seen, target, spacing, exact=tolerance is None)
        if latency is None or not given.valid:
            return None if latency is None else Timing(latency)
    paused = probe(_with_tail(replace(scenario, bursts=(replace(burst, gaps=gaps),))))
    splits = [Timing(latency - k * given.spacing, k) for k in range(latency // given.spacing + 1)]
    return min(splits, key=lambda t: _misfit(paused.words_at(t.clocks, t.discard), target))


def _best_lag(seen: LoggedBurst, target: Floats, spacing: int, exact: bool) -> int | None:
    if exact or spacing > 1:
        lags = range(MOST_FOUND_LATENCY)
        misfits = [_misfit(seen.words_at(lag, 0), target, exact) for lag in lags]
        best = int(np.argmin(misfits))
        if misfits[best] < (0.5 * np.count_nonzero(target) / len(target) if exact else 1):
            return best
    return (
        find_lag(seen.words_at(0, 0).values, target, MOST_FOUND_LATENCY) if spacing == 1 else None
    )


def _misfit(words: Words, target: Floats, exact: bool = False) -> float:
    """Return the share of words that differ, or else the share of the signal that no scale fits."""
    got = words.values[: len(target)].astype(float)
    if len(got) < len(target):
        return np.inf
    if exact:
        return float(np.mean(got != target))
    gain = (got @ target) / (got @ got) if got.any() else 0.0
    return float(np.abs(got * gain - target).sum() / (np.abs(target).sum() or 1))


def find_scale(
    core: Core, scenarios: Sequence[Scenario], probe: Probe, timing: Timing, tolerance: float
) -> float | None:
    """One scale must serve every case, or a core that is not linear could pass."""
    if core.file.output.lsb:
        return core.file.output.lsb
    words, targets = [], []
    for scenario in scenarios:
        target = _target(scenario, tolerance)
        words.append(probe(scenario).words(timing.discard).values[: len(target)])
        targets.append(target[: len(words[-1])])
    return fit_scale(np.concatenate(words), np.concatenate(targets))
