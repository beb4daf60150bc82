"""Measures the points of a study. This is what runs in the workers."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.equations.errors import EquationErrors
from deconv48.accuracy.measured import ErrorSummary, summarise
from deconv48.datapath.checks import settings_without_effect, unused_keys
from deconv48.datapath.faults import is_usable
from deconv48.design import Design
from deconv48.implementation import Implementation, implement
from deconv48.kernel import Result, simulate
from deconv48.kernel.preparation import prepare
from deconv48.signals import synthetic
from deconv48.signals.portable_random import PortableRandom
from deconv48.signals.synthetic import Codes
from deconv48.studies.judging import (
    Judgement,
    error_unit,
    judge,
    judge_events,
    limits_of,
    mismatch_figures,
    misses_on_signal,
    never_overflows,
    rounding_bound,
)
from deconv48.studies.study import (
    EVENT_METRICS,
    MISMATCH_METRICS,
    VERDICT_METRICS,
    Point,
    SignalTable,
)
from deconv48.studies.tolerances import detuned, with_filter_kept
from deconv48.support.errors import InputError

T = TypeVar("T")
U = TypeVar("U")


@dataclass(frozen=True)
class Row:
    """One point of a study on one signal. A point that failed has no ``metrics``.

    ``meets_tolerance`` is None if the design states no limit, or if the row meets it on its signal
    and the verdict was not asked for.
    """

    point: int
    signal: str
    status: Literal["ok", "unstable", "failed"]
    message: str
    metrics: Mapping[str, float]
    limits: Mapping[str, float]  # that the design states, by metric
    meets_tolerance: bool | None


_STATIC_METRICS: dict[str, Callable[[Implementation], float]] = {
    "rounding_bound": lambda built: rounding_bound(built.filter),
    "never_overflows": lambda built: int(all(map(never_overflows, set(built.filter.channels)))),
    "dsp_slices": lambda built: built.circuit.dsp_slices,
    "fabric_bits": lambda built: built.circuit.fabric_bits.total,
    "latency_cycles": lambda built: built.circuit.latency_cycles,
}


@dataclass(frozen=True)
class Work:
    """All that a worker needs, so that it shares no file with the command."""

    base: Design
    seed: int
    metrics: Sequence[str]
    signals: dict[str, SignalTable]
    recorded: dict[str, Codes]
    shared_coefficients: bool
    asks_for_verdict: bool = False

    def design_of(self, point: Point) -> Design:
        settings = dict(point.settings)
        shared = [
            key for key in settings if self.shared_coefficients and key.startswith("amplifier")
        ]
        drift = {key: settings.pop(key) for key in shared}
        design = self.base.with_settings(settings)
        # The base's own pins would make every point the same, which reads like a result.
        if ignored := settings_without_effect(design, release='"datapath.nodes" = {} under [set]'):
            raise InputError(f"study: {ignored[0]}")
        design = with_filter_kept(design, drift) if drift else design
        return detuned(design, point.factors, self.shared_coefficients) if point.factors else design

    def failed(self, point: Point, reason: str) -> list[Row]:
        message = " ".join(reason.split())
        return [Row(point.number, name, "failed", message, {}, {}, None) for name in self.signals]


def measure_points(work: Work, points: Sequence[Point]) -> list[list[Row]]:
    """Return, for each point, a row for each signal. A point that fails costs only itself."""
    reasons: dict[int, str] = {}

    def for_each(step: Callable[[T], U], given: dict[int, T]) -> dict[int, U]:
        done = {}
        for index, value in given.items():
            try:
                done[index] = step(value)
            except InputError as error:
                reasons[index] = str(error).partition(": ")[2] or str(error)
            except Exception as error:
                reasons[index] = f"{type(error).__name__}: {error}"
        return done

    # Step by step, since the samples would push each step's code out of the caches.
    designs = for_each(work.design_of, dict(enumerate(points)))
    candidates = for_each(partial(_candidate, work), designs)
    numbered = {index: (points[index].number, one) for index, one in candidates.items()}
    rows = for_each(lambda pair: _measure(work, *pair), numbered)
    return [rows[k] if k in rows else work.failed(p, reasons[k]) for k, p in enumerate(points)]


class _Candidate(NamedTuple):
    """What is known of a point before any sample has run."""

    built: Implementation
    source: Design  # of the signals
    figures: dict[str, float]
    status: Literal["ok", "unstable"]
    warnings: list[str]


def _candidate(work: Work, design: Design) -> _Candidate:
    built = implement(design)
    datapath = built.filter.datapath
    prepare((datapath,), ())
    return _Candidate(
        built,
        _source_of(built.filter.nominal),
        {name: _STATIC_METRICS[name](built) for name in work.metrics if name in _STATIC_METRICS},
        "ok" if all(map(is_usable, datapath.sections)) else "unstable",
        [*unused_keys(design), *built.integer_warnings, *built.one_channel_warnings],
    )


def _source_of(design: Design) -> Design:
    """The signals do not depend on the datapath, so most studies make them once."""
    if design.equations:  # whose delays may stand in for the shaper
        return design
    return _design(json.dumps(design.to_dict() | {"datapath": {}}, default=str))


def _errors(built: Implementation, signals: BudgetSignals) -> tuple[ErrorSummary, Result]:
    if built.nominal.equations:
        errors, result = EquationErrors(built.nominal).on(signals)
        return summarise(errors), result
    result = simulate(built.datapath, signals.codes)
    return signals.summary_of(result), result


def _verdict(work: Work, candidate: _Candidate, is_limited: bool) -> Judgement | None:
    wanted = [metric for metric in work.metrics if metric in VERDICT_METRICS]
    if wanted or (is_limited and work.asks_for_verdict):
        return judge(candidate.source, candidate.built.filter, wanted)
    return None


def _events(work: Work, built: Implementation) -> Judgement:
    wanted = [metric for metric in work.metrics if metric in EVENT_METRICS]
    if built.nominal.trigger and (wanted or work.asks_for_verdict):
        return judge_events(built.nominal, wanted)
    if wanted:
        raise built.source.error("trigger", f"is missing, and {wanted[0]} needs it")
    return Judgement((), {})


def _measure(work: Work, number: int, candidate: _Candidate) -> list[Row]:
    built, source, figures, status, warnings = candidate
    limits = {name: limits_of(source, table) for name, table in work.signals.items()}
    is_limited = any(limits.values())
    verdict, events = _verdict(work, candidate, is_limited), _events(work, built)
    figures = figures | (verdict.figures if verdict else {}) | events.figures
    if any(metric in MISMATCH_METRICS for metric in work.metrics):
        figures = figures | mismatch_figures(source)
    rows = []
    for name in work.signals:
        signals = _signals(work, name, source)
        errors, result = _errors(built.filter, signals)
        found = figures | {f"{how}_error": value for how, value in vars(errors).items()}
        found["overflow_count"] = result.overflow_count
        misses = misses_on_signal(errors.max, limits[name].get("max_error"), error_unit(source))
        misses += events.misses
        meets = None
        if is_limited and (verdict or misses):
            misses += verdict.misses if verdict else ()
            meets = not misses
        lowest, highest = signals.code_range
        clips = lowest == source.adc.minimum or highest == source.adc.maximum
        notes = [*misses, *(["the ADC clips"] if clips else []), *warnings]
        metrics = {metric: found[metric] for metric in work.metrics}
        rows.append(Row(number, name, status, "; ".join(notes), metrics, limits[name], meets))
    return rows


def _signals(work: Work, name: str, source: Design) -> BudgetSignals:
    if name in work.recorded:
        return BudgetSignals.of(source, work.recorded[name])
    return _synthetic(source, work.signals[name], work.seed)


@lru_cache(maxsize=8)
def _design(tables: str) -> Design:
    return Design(json.loads(tables))


@lru_cache(maxsize=8)
def _synthetic(design: Design, table: SignalTable, seed: int) -> BudgetSignals:
    if table.height:
        design = design.with_settings({"budget.heights": [table.height]})
    if table.kind == "pulses":
        return BudgetSignals.pulses(design, repeats=table.records, seed=seed, most_samples=1 << 24)
    if table.kind == "stream":
        return BudgetSignals.stream(design, table.count_rate, seed, table.samples)
    noise = table.rms * PortableRandom(seed).normal(table.samples)
    return BudgetSignals.of(design, np.atleast_2d(synthetic.digitise(design, noise)))
