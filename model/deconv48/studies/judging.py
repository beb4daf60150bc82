"""Holds a point of a study to its design's ``[budget]``, as the verdict does."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from deconv48.accuracy.equations.budget import judge_equations
from deconv48.accuracy.equations.ranges import type_ranges
from deconv48.accuracy.equations.rounding import rounding_bounds
from deconv48.accuracy.events.checks import check_trigger
from deconv48.accuracy.events.streams import EventStreams
from deconv48.accuracy.limits import Accuracy, ErrorLimits
from deconv48.accuracy.mismatch import mismatch_error
from deconv48.datapath import bounds, quantise
from deconv48.design import Design
from deconv48.implementation import Implementation
from deconv48.studies.study import EVENT_METRICS, SignalTable
from deconv48.support.results import no_progress
from deconv48.support.wording import figure

_MISSES = {
    "unstable": "misses the tolerance, since it is unstable",
    "overflow": "misses the tolerance, since it overflows on the signals of [budget]",
    "pulse_error": "misses the tolerance on whole pulses",
    "stream_error": "misses the tolerance at budget.count_rate",
    "no_event": "gives no event on the signals of [budget]",
    "guarantee": "misses the guarantee",
    "channel": "misses the tolerance in a channel of the array",
    "spread": "misses the tolerance within the array's spread",
}


@dataclass(frozen=True)
class Judgement:
    misses: tuple[str, ...]  # as messages
    figures: dict[str, float]  # by metric


def judge(source: Design, built: Implementation, metrics: Sequence[str]) -> Judgement:
    """Return the verdict on a point's errors, and those of its figures that ``metrics`` name.

    ``source`` is the nominal channel without its datapath, so that points share their signals.
    """
    if source.equations:
        return _judge_equations(built, metrics)
    limits, figures = _error_limits(source), {}
    if metrics:
        accuracy = limits.accuracy(built.datapath)
        failures = list(accuracy.failures)
        figures = {name: _FIGURES[name](source, accuracy) for name in metrics}
    else:
        first, _ = limits.first_failure(built.datapath)
        failures = [first] if first else []
    if built.array and not failures:
        faults = built.array.figures(no_progress).faults
        failures = [name for name in ("channel", "spread") if faults[name]]
    return Judgement(tuple(_MISSES[name] for name in failures), figures)


def _judge_equations(built: Implementation, metrics: Sequence[str]) -> Judgement:
    verdicts = {own: judge_equations(own).verdict for own in {built.nominal, *built.channels}}
    nominal = verdicts[built.nominal]
    failures = list(nominal.failures)
    if not failures and not all(verdict.passed for verdict in verdicts.values()):
        failures = ["channel"]
    figures = {
        "pulse_error": nominal.error,
        "stream_error": nominal.stream_error or nominal.error,
        "error_bound": nominal.error_bound,
    }
    return Judgement(tuple(_MISSES[name] for name in failures), {m: figures[m] for m in metrics})


def judge_events(channel: Design, metrics: Sequence[str]) -> Judgement:
    """Return the trigger's failures and, if ``metrics`` name any, its figures at the stated rate.

    A shift or a width that too few heights are left for is infinite.
    """
    streams = EventStreams(channel)
    check = check_trigger(streams)
    misses = tuple(finding.message for finding in check.findings if finding.failure)
    figures = dict.fromkeys(EVENT_METRICS, math.inf) | {"throughput": 0}
    if metrics and check.stream_height:
        row = streams.at_rate(_rate(channel), check.stream_height)
        figures["throughput"] = row.throughput
        if row.corrected_rate_error is not None:
            figures["corrected_rate_error"] = row.corrected_rate_error
        if row.peak:
            figures |= {"height_shift": row.peak.shift, "height_width": row.peak.width}
    return Judgement(misses, {name: figures[name] for name in metrics})


def rounding_bound(built: Implementation) -> float:
    datapath = built.datapath
    if built.nominal.equations:
        return rounding_bounds(datapath)[datapath.output].reach
    return bounds.rounding_bound(datapath).reach


def never_overflows(channel: Design) -> bool:
    if channel.equations:
        return not any(r.may_overflow for r in type_ranges(quantise(channel), channel.equations))
    return bounds.never_overflows(quantise(channel))


@lru_cache(maxsize=64)
def mismatch_figures(design: Design) -> dict[str, float]:
    """Return what ``budget.mismatch`` does to a peak, at ``budget.count_rate`` if one is stated."""
    change = mismatch_error(design, design.tables.budget.mismatch or 0, _rate(design))
    return {"mismatch_shift": change.peak_shift, "mismatch_width": change.added_width}


def limits_of(design: Design, signal: SignalTable) -> dict[str, float]:
    """Return the limits that a design states, by the metric that each one holds."""
    table = design.tables.budget
    on_streams = table.stream_tolerance or table.tolerance
    limits = {
        "max_error": on_streams if signal.kind == "stream" else table.tolerance,
        "pulse_error": table.tolerance,
        "stream_error": on_streams,
        "error_bound": table.guarantee,
    }
    return {metric: limit for metric, limit in limits.items() if limit is not None}


def error_unit(design: Design) -> str:
    """Equations that state no filter have no scale to codes, so they keep their output's units."""
    return "codes" if design.states_its_filter else "units"


def misses_on_signal(error: float, limit: float | None, unit: str) -> list[str]:
    if limit is None or error <= limit:
        return []
    return [
        f"misses the tolerance of {figure(limit)} {unit}: off by {figure(error)} on this signal"
    ]


@lru_cache(maxsize=8)
def _error_limits(design: Design) -> ErrorLimits:
    return ErrorLimits(design)


def _rate(design: Design) -> float:
    return design.tables.budget.count_rate or 0


_FIGURES: dict[str, Callable[[Design, Accuracy], float]] = {
    "pulse_error": lambda _, accuracy: accuracy.error,
    "stream_error": lambda _, accuracy: accuracy.stream_error or accuracy.error,
    "error_bound": lambda _, accuracy: accuracy.error_bound,
    "count_rate_limit": lambda _, accuracy: accuracy.rate_limit.count_rate,
    "peak_shift": lambda design, accuracy: accuracy.rates.at(_rate(design)).peak_shift,
    "added_width": lambda design, accuracy: accuracy.rates.at(_rate(design)).added_width,
}
