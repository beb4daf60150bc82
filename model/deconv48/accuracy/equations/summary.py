"""Says in plain sentences, and in one table, what the budget of typed equations means."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from deconv48.accuracy.circuit_summary import clock_paragraph, cost_paragraph
from deconv48.accuracy.equations.figures import EquationsFigures
from deconv48.accuracy.equations.ranges import TypeRange
from deconv48.accuracy.near_misses import clock_and_need, error_and_limit
from deconv48.accuracy.verdict_summary import count_rate
from deconv48.design.devices import DEVICES
from deconv48.support.wording import counted, figure, listed

_FINDINGS = {
    "safe": "wide enough",
    "modular": "wraps by design",
    "overflows": "too narrow",
    "conditional": "wide enough if those ahead are",
    "unproven": "unproven",
}


class LineRow(NamedTuple):
    """The text of one row of the table of lines."""

    node: str
    type: str
    finding: str
    proven_range: str
    narrowest: str
    rounding_bound: str
    measured_error: str


LINE_HEADINGS = LineRow(
    "line", "type", "finding", "proven range", "narrowest", "rounding bound", "measured error"
)


def summary_sentences(figures: EquationsFigures) -> tuple[str, ...]:
    """Return a short paragraph for each finding, the verdict first."""
    paragraphs = (
        " ".join([_outcome(figures), *_errors(figures), _guarantee(figures), *_left_out(figures)]),
        " ".join(_overflow(figures)),
        cost_paragraph(figures),
        clock_paragraph(figures),
    )
    return tuple(filter(None, paragraphs))


def line_rows(figures: EquationsFigures) -> list[LineRow]:
    """Return a row for the input and for each line. The parts of a line are left to the JSON."""
    datapath = figures.measurement.result.datapath
    errors = {row.node: row.rounding_error.max for row in figures.measured.nodes}
    return [
        LineRow(
            node=row.node,
            type=row.type,
            finding=_FINDINGS[row.verdict] if row.is_typed else "sized to fit",
            proven_range=_range(row),
            narrowest=row.narrowest or "none",
            rounding_bound=_bound(figures.rounding_bounds[row.node]),
            measured_error="-" if row.verdict == "modular" else figure(errors[row.node]),
        )
        for row in figures.ranges
        if not datapath.stage(row.node).part_of
    ]


def table_note(figures: EquationsFigures) -> str:
    baseline = figures.design.adc.baseline
    return (
        "Each line's figures are in its own units. Ranges hold for any input on "
        f"{'any baseline' if baseline is None else f'the baseline {baseline}'}. The bound and the "
        f"error on {figures.measured.signal} are against the same equations with nothing rounded."
    )


def _range(row: TypeRange) -> str:
    low, high = row.proven
    return "no bound" if math.isinf(row.proven.reach) else f"{low:,.0f} to {high:,.0f}"


def _bound(bound: float) -> str:
    return "unproven" if math.isinf(bound) else figure(bound)


def _outcome(figures: EquationsFigures) -> str:
    verdict, device = figures.verdict, DEVICES[figures.device]
    reasons = {
        "overflow": f"the test signals overflow {listed(verdict.overflowed or ['a node'])}",
        "no_event": "the test signals give no event",
        "pulse_error": "they miss the tolerance on single pulses",
        "stream_error": "they miss the tolerance on a stream",
        "guarantee": "budget.guarantee is not proven",
        "clock": f"they reach {clock_and_need(figures.clock_estimate, figures.source.clock)}",
        "size": f"they do not fit the {device.part}",
    }
    if verdict.failures:
        text = f"fail, because {listed([reasons[name] for name in verdict.failures])}"
    elif verdict.has_limit:
        text = "are good enough on the test signals"
    else:
        text = "have no budget.tolerance to meet"
    if verdict.passed and not figures.never_overflows:
        text += ", but some input may overflow them"
    return f"On {device.title} the equations {text}."


def _errors(figures: EquationsFigures) -> Iterator[str]:
    verdict, fit, unit = figures.verdict, figures.trapezoid_fit, _unit(figures)
    datapath = figures.measurement.result.datapath
    if figures.channel is not None:
        yield f"The figures are those of channel {figures.channel}, the worst."
    if fit:
        node = fit.node
        late = f", {counted(fit.delay, 'sample')} late" if fit.delay else ""
        yield (
            f"Errors are those of {node} against the float trapezoid{late}, at the best scale of "
            f"{figure(fit.scale, 6)} units for each code."
        )
    else:
        node = datapath.output
        events = f" in {counted(verdict.events, 'event')}" if verdict.events is not None else ""
        yield f"Errors are those of {node}{events}, against the equations with nothing rounded."
    heights = dict.fromkeys((verdict.by_height[0].height, verdict.by_height[-1].height))
    yield (
        f"On single synthetic pulses of {' to '.join(map(figure, heights))} codes, followed for "
        f"{verdict.samples:,} samples, it is off by up to "
        f"{error_and_limit(verdict.error, verdict.tolerance, unit)}."
    )
    if verdict.count_rate:
        yield (
            f"At {count_rate(verdict.count_rate)} it is off by up to "
            f"{error_and_limit(verdict.stream_error, verdict.stream_tolerance, unit)}."
        )


def _guarantee(figures: EquationsFigures) -> str:
    if math.isinf(figures.error_bound):
        return "A bound for other inputs, or for longer ones, is unproven."
    text, bound, unit = "No input can put it off by more than", figures.error_bound, _unit(figures)
    if not figures.never_overflows:
        return f"{text} {figure(bound)} {unit} unless it overflows a node."
    return f"{text} {error_and_limit(bound, figures.verdict.guarantee, unit)}."


def _left_out(figures: EquationsFigures) -> Iterator[str]:
    """Name the other results, apart from those that are known to have no error."""
    datapath, fit = figures.measurement.result.datapath, figures.trapezoid_fit
    judged = fit.node if fit else datapath.output
    others = [node for node in datapath.results if node != judged]
    if not fit:
        others = [node for node in others if figures.rounding_bounds[node]]
    if others:
        yield f"The error of {listed(others)} is not judged."


def _overflow(figures: EquationsFigures) -> Iterator[str]:
    if figures.never_overflows:
        by_design = any(row.verdict == "modular" for row in figures.ranges)
        yield f"No input can overflow any node{', other than by design' if by_design else ''}."
    seen = {row.node for row in figures.measured.nodes if row.overflow_count}
    for row in figures.ranges:
        cure = f"{row.narrowest} holds any input" if row.narrowest else "no type is proven enough"
        if row.may_overflow and row.node in seen:
            yield f"{row.node} overflows its {row.type} on {figures.measured.signal}; {cure}."
        elif row.verdict == "overflows":
            yield f"Some inputs overflow the {row.type} of {row.node}; {cure}."
        elif row.verdict == "unproven":
            yield f"No input was found that overflows {row.node}, but there is no proof; {cure}."


def _unit(figures: EquationsFigures) -> str:
    return "codes" if figures.trapezoid_fit else "units"
