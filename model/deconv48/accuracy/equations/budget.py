"""Draws up the budget of typed equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.accuracy.equations.errors import EquationErrors
from deconv48.accuracy.equations.figures import EquationsFigures, EquationsVerdict
from deconv48.accuracy.equations.ranges import TypeRange, type_ranges
from deconv48.accuracy.equations.summary import summary_sentences
from deconv48.accuracy.figures import FORMAT_VERSION, MeasuredSignal
from deconv48.accuracy.limits import exceeds
from deconv48.accuracy.measured import measure, measured_pulses
from deconv48.accuracy.verdict import ErrorAtHeight, clock_warnings
from deconv48.datapath.checks import design_warnings
from deconv48.datapath.description import word_formats
from deconv48.design import Design
from deconv48.hardware.circuit import Circuit
from deconv48.signals import synthetic
from deconv48.signals.recorded import Excerpt
from deconv48.support.results import Progress

_STREAM_SAMPLES = 1 << 17
_NO_EVENT = (
    "no synthetic pulse gave an event, so no output was judged; state an [amplifier] and "
    "budget.heights that reach the threshold"
)


@dataclass(frozen=True)
class JudgedChannel:
    errors: EquationErrors
    ranges: tuple[TypeRange, ...]
    verdict: EquationsVerdict

    @property
    def never_overflows(self) -> bool:
        return not any(row.may_overflow for row in self.ranges)

    @property
    def severity(self) -> tuple[bool, bool, float]:
        return not self.verdict.passed, not self.never_overflows, self.verdict.error


def judge_equations(design: Design) -> JudgedChannel:
    """Hold one channel to its ``[budget]``."""
    assert design.equations
    errors, table = EquationErrors(design), design.tables.budget
    on_pulses, run = errors.on(errors.pulses)
    runs, stream_error = [run], None
    if table.count_rate:
        stream = BudgetSignals.stream(design, table.count_rate, length=_STREAM_SAMPLES)
        on_stream, stream_run = errors.on(stream)
        runs, stream_error = [run, stream_run], float(np.abs(on_stream).max())
    wrapped = {name for each in runs for name, node in each.nodes.items() if node.overflow_count}
    ranges = type_ranges(errors.datapath, design.equations, wrapped)
    overflowed = tuple(row.node for row in ranges if row.may_overflow and row.node in wrapped)
    heights, when = synthetic.heights(design), errors.datapath.when
    by_height = np.abs(on_pulses).reshape(len(heights), -1).max(axis=1).tolist()
    stream_tolerance = table.stream_tolerance or table.tolerance
    events = int(np.count_nonzero(run.traces[when])) if when else None
    is_guaranteed = not any(row.may_overflow for row in ranges)
    faults = {
        "overflow": bool(overflowed),
        "no_event": events == 0 and bool(stream_tolerance or table.guarantee),
        "pulse_error": exceeds(max(by_height), table.tolerance),
        "stream_error": exceeds(stream_error, stream_tolerance),
        "guarantee": bool(table.guarantee)
        and (exceeds(errors.bound, table.guarantee) or not is_guaranteed),
    }
    verdict = EquationsVerdict(
        device=errors.datapath.device,
        passed=not any(faults.values()),
        failures=tuple(name for name, failed in faults.items() if failed),
        tolerance=table.tolerance,
        error=max(by_height),
        by_height=tuple(map(ErrorAtHeight, heights, by_height)),
        samples=on_pulses.shape[1] - synthetic.lead(design),
        count_rate=table.count_rate,
        stream_tolerance=stream_tolerance if table.count_rate else None,
        stream_error=stream_error,
        overflowed=overflowed,
        events=events,
        error_bound=errors.bound,
        guarantee=table.guarantee,
    )
    return JudgedChannel(errors, ranges, verdict)


def equations_budget(
    source: Design,
    channels: Sequence[Design],
    circuit: Circuit,
    recorded: Excerpt | None,
    progress: Progress,
) -> EquationsFigures:
    """Return the figures of the worst channel, with the cost and the verdict of the circuit."""
    distinct, judged = list(dict.fromkeys(channels)), []
    for number, channel in enumerate(distinct):
        progress("judging", number / len(distinct))
        judged.append(judge_equations(channel))
    worst = max(judged, key=lambda channel: channel.severity)
    design, datapath, estimate = worst.errors.design, worst.errors.datapath, circuit.estimate
    faults = {
        "clock": estimate.misses(source.clock),
        "size": estimate.part_fit.channels < circuit.channels,
    }
    failures = (*worst.verdict.failures, *(name for name, failed in faults.items() if failed))
    codes, label, notes = recorded or measured_pulses(design)
    progress("each node's error", None)
    measurement = measure(design, codes)
    warnings = [*design_warnings(design), *circuit.warnings, *clock_warnings(source), *notes]
    if worst.verdict.events == 0:
        warnings.append(_NO_EVENT)
    names = source.layout.names if source.layout and len(distinct) > 1 else None
    figures = EquationsFigures(
        format_version=FORMAT_VERSION,
        name=source.name,
        device=datapath.device,
        passed=not failures,
        summary=(),
        dsp_slices=circuit.dsp_slices,
        latency_cycles=circuit.latency_cycles,
        rounding_bound=max(j.errors.rounding[datapath.output].reach for j in judged),
        error_bound=max(j.verdict.error_bound for j in judged),
        never_overflows=all(j.never_overflows for j in judged),
        fabric_bits=circuit.fabric_bits,
        clock_estimate=estimate.clock,
        critical_path=estimate.path,
        resources=estimate.resources,
        channels_per_part=estimate.part_fit.channels,
        scarcest_resource=estimate.part_fit.limited_by,
        fan_out=estimate.fan_out,
        formats=word_formats(datapath),
        warnings=tuple(warnings),
        measured=MeasuredSignal(label, len(codes), codes.shape[1], measurement.by_node()),
        design=design,
        source=source,
        measurement=measurement,
        verdicts={datapath.device: replace(worst.verdict, passed=not failures, failures=failures)},
        ranges=worst.ranges,
        rounding_bounds={row.node: worst.errors.rounding[row.node].reach for row in worst.ranges},
        trapezoid_fit=worst.errors.fit,
        channel=names[channels.index(design)] if names else None,
    )
    return replace(figures, summary=summary_sentences(figures))
