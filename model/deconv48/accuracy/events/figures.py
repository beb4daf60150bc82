"""The figures of the event stage, laid out as ``events`` in ``budget.json`` is."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from deconv48.accuracy.count_rate import FWHM_PER_SIGMA
from deconv48.accuracy.events.checks import (
    Finding,
    check_trigger,
    fast_noise,
    noise_trigger_rate,
    trigger_findings,
    trigger_kind,
)
from deconv48.accuracy.events.streams import EventRates, EventStreams, LonePulses
from deconv48.accuracy.linear_error import error_bound
from deconv48.datapath import quantise
from deconv48.design import Design
from deconv48.signals import synthetic
from deconv48.support.results import NOT_IN_JSON

_PULSES_PER_DEAD_TIME = (0.1, 0.2, 0.5, 1, 2)  # the throughput is largest near one


@dataclass(frozen=True)
class EventFigures:
    """Heights are in codes, rates in Hz and times in seconds. All signals are synthetic."""

    failures: tuple[str, ...]
    threshold: float
    fast_noise: float  # the fast filter's rms, in codes of pulse height
    noise_trigger_rate: float  # predicted, at most
    height_error_bound: float  # of the arithmetic, on any input that overflows nothing
    settling_time: float  # without a pulse, after a restart or an overload
    baseline_time: float
    time_stamp_wraps: float
    lone_pulses: tuple[LonePulses, ...]
    height: float  # of the streams' pulses
    samples: int  # of each stream
    noise_width: float  # the FWHM from the noise and the ADC's step alone
    by_count_rate: tuple[EventRates, ...]  # none if no lone pulse was found
    best_count_rate: float | None  # of those, the one with the largest throughput
    largest_throughput: float | None
    findings: tuple[Finding, ...] = field(metadata=NOT_IN_JSON)

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(finding.message for finding in self.findings if not finding.failure)


def event_figures(design: Design, others: Mapping[str, Design]) -> EventFigures:
    """``others`` are an array's channels by name. Their triggers are checked too."""
    assert design.trigger
    trigger, period, streams = design.trigger, design.sample_period, EventStreams(design)
    check = check_trigger(streams)
    findings = list(check.findings)
    for name, other in _unlike(design, others).items():
        for finding in trigger_findings(other):
            findings.append(Finding(f"in channel {name}, {finding.message}", finding.failure))
    rows = []
    if check.stream_height:
        rows = [streams.at_rate(rate, check.stream_height) for rate in _count_rates(streams)]
    best = max((row for row in rows if row.unflagged), key=lambda row: row.throughput, default=None)
    return EventFigures(
        failures=tuple(dict.fromkeys(each.failure for each in findings if each.failure)),
        threshold=trigger.threshold,
        fast_noise=fast_noise(design),
        noise_trigger_rate=noise_trigger_rate(design),
        height_error_bound=height_error_bound(design),
        settling_time=(trigger.hold + trigger.settling) * period,
        baseline_time=trigger.baseline_time * period,
        time_stamp_wraps=2**trigger.time_bits * period,
        lone_pulses=check.lone_pulses,
        height=check.stream_height or synthetic.heights(design)[0],
        samples=streams.samples if rows else 0,
        noise_width=FWHM_PER_SIGMA * streams.noise_sigma,
        by_count_rate=tuple(rows),
        best_count_rate=best.count_rate if best else None,
        largest_throughput=best.throughput if best else None,
        findings=tuple(findings),
    )


def height_error_bound(design: Design) -> float:
    """Bound a height's distance from that of the float chain with an unrounded restorer.

    The trigger reads only the input, so both pick and hold in the same samples. The baseline is
    then a weighted mean of trapezoid samples, and is off by no more than one of them. Cutting it
    to the trapezoid's unit adds less than that unit.
    """
    alone = design.without_trigger()
    filter = quantise(alone)
    return 2 * error_bound(alone, filter) + filter.lsb(filter.output)


def _count_rates(streams: EventStreams) -> list[float]:
    rates = set(map(streams.count_rate, _PULSES_PER_DEAD_TIME))
    stated = streams.design.tables.budget.count_rate
    if stated:
        rates = {stated, *(rate for rate in rates if not math.isclose(rate, stated, rel_tol=0.15))}
    return sorted(rates)


def _unlike(design: Design, channels: Mapping[str, Design]) -> dict[str, Design]:
    """Return one channel for each other kind of trigger."""
    kinds, found = [trigger_kind(design)], {}
    for name, channel in channels.items():
        if trigger_kind(channel) not in kinds:
            kinds.append(trigger_kind(channel))
            found[name] = channel
    return found
