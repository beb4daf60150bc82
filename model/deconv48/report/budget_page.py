"""The report of a build."""

from collections.abc import Sequence

import numpy as np

from deconv48.accuracy.channels import ChannelFigures
from deconv48.accuracy.competition_table import competition_table
from deconv48.accuracy.events.figures import EventFigures
from deconv48.accuracy.events.summary import event_table
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.measured import Measurement
from deconv48.accuracy.spectra import PulseComparison
from deconv48.accuracy.word_table import word_table
from deconv48.datapath import Datapath, quantise
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.filters.response import Floats
from deconv48.hardware.estimate.resources import RESOURCE_TITLES, part_capacity
from deconv48.hardware.hdl.labels import equation
from deconv48.report.canvas import COLOURS, plot, trace
from deconv48.report.page import render
from deconv48.verification.vectors.writer import VectorSet

_RECORDS_SHOWN = 3
_MOST_DOTS = 3000
_STEP_TITLES = ("step", "differentiated step", "twice differentiated step")


def budget_page(budget: BudgetFigures, vectors: VectorSet | None) -> str:
    design, datapath = budget.design, quantise(budget.design)
    plots = {"traces": _traces(design, budget.measurement)}
    if budget.pulses and budget.pulses.difference:
        plots["spectra"] = _spectra(budget.pulses)
    if budget.events and budget.events.by_count_rate:
        plots["events"] = _events(budget.events)
    return render(
        "budget",
        b=budget,
        words=word_table(budget),
        competition=competition_table(budget),
        events=event_table(budget.events) if budget.events else None,
        design=design,
        datapath=datapath,
        equation=equation,
        step=_STEP_TITLES[len(_differences_ahead_of(datapath, budget.places.step))],
        vectors=vectors,
        plots=plots,
        channel_rows=_alike(budget.core.by_channel) if budget.core else (),
        resource_titles=RESOURCE_TITLES,
        capacity=part_capacity(DEVICES[budget.device]),
    )


def _alike(channels: Sequence[ChannelFigures]) -> list[list[ChannelFigures]]:
    by_design: dict[Design, list[ChannelFigures]] = {}
    for channel in channels:
        by_design.setdefault(channel.design, []).append(channel)
    return list(by_design.values())


def _traces(design: Design, measurement: Measurement) -> str:
    result, step = measurement.result, design.sample_period * 1e6
    output = result.datapath.output
    shown = range(min(_RECORDS_SHOWN, len(result.trapezoid)))
    highest = max(shown, key=lambda record: measurement.ideal[output][record].max())
    with plot(2, 2, height=2.6) as drawn:
        titles = ("Input, less the baseline", "Step", "Trapezoid", "Trapezoid error, highest pulse")
        for record in shown:
            signals = (
                result.codes(result.datapath.nodes[0])[record],
                _step(measurement, record),
                result.codes()[record],
            )
            for axes, values in zip(drawn.axes, signals, strict=False):
                trace(axes, values, step)
        errors = {
            "total": (measurement.total_error, COLOURS[6]),
            "from coefficients": (measurement.coefficient_error, COLOURS[4]),
            "from rounding": (measurement.rounding_error, COLOURS[5]),
        }
        for label, (error, colour) in errors.items():
            trace(drawn.axes[3], error(output)[highest], step, label=label, color=colour)
        drawn.axes[3].legend()
        for axes, title in zip(drawn.axes, titles, strict=True):
            axes.set(title=title, xlabel="time (µs)", ylabel="codes")
    return drawn.uri


def _step(measurement: Measurement, record: int) -> Floats:
    """Where no node holds the step, sum it up again from its difference."""
    result = measurement.result
    datapath = result.datapath
    if not datapath.differentiates_first and not datapath.modular_integrator:
        return result.codes("step")[record]
    node = datapath.stage(datapath.output).inputs[0].name
    step: Floats = result.codes(node)[record]
    for window in _differences_ahead_of(datapath, node):
        padded = np.append(step, np.zeros(-len(step) % window))
        step = np.cumsum(padded.reshape(-1, window), axis=0).ravel()[: len(step)]
    return step


def _differences_ahead_of(datapath: Datapath, node: str) -> list[int]:
    """Return the delay of each difference that a node ahead of the average has been through."""
    return [stage.samples for stage in datapath.upstream(node) if stage.role]


def _events(events: EventFigures) -> str:
    rows = events.by_count_rate
    rates = np.array([row.count_rate for row in rows]) / 1e3
    widths = np.array([row.peak.width if row.peak else np.nan for row in rows])
    shifts = np.array([row.peak.shift if row.peak else np.nan for row in rows])
    with plot(1, 2) as drawn:
        counts, peak = drawn.axes
        counts.plot(rates, rates, "--", color=COLOURS[6], label="pulses")
        counts.plot(rates, [row.trigger_rate / 1e3 for row in rows], "o-", label="triggers")
        counts.plot(rates, [row.throughput / 1e3 for row in rows], "o-", label="unflagged events")
        counts.set(title="Throughput", ylabel="thousands a second")
        peak.axhline(events.noise_width, linestyle="--", color=COLOURS[6], label="the noise's FWHM")
        peak.plot(rates, widths, "o-", label="FWHM")
        peak.plot(rates, shifts, "o-", label="shift")
        peak.set(title="The peak of the unflagged heights", ylabel="codes")
        for axes in drawn.axes:
            axes.set(xlabel="thousands of pulses a second", xlim=(0, 1.03 * rates[-1]))
            axes.legend()
    return drawn.uri


def _spectra(pulses: PulseComparison) -> str:
    fixed, ideal = pulses.fixed, pulses.float
    count = int(np.clip(4 * np.sqrt(len(fixed)), 20, 400))
    edges = np.histogram_bin_edges(np.append(fixed, ideal), count)
    with plot(1, 2) as drawn:
        spectra, differences = drawn.axes
        spectra.stairs(
            np.histogram(ideal, edges)[0], edges, fill=True, color="#c8c8c8", label="float64"
        )
        spectra.stairs(np.histogram(fixed, edges)[0], edges, color=COLOURS[0], label="bit-true")
        spectra.set(title="Both spectra", xlabel="height (codes)", ylabel="pulses")
        spectra.legend()
        differences.plot(ideal[:_MOST_DOTS], (fixed - ideal)[:_MOST_DOTS], ".", markersize=4)
        differences.set(
            title="Bit-true less float64, for each pulse", xlabel="height (codes)", ylabel="codes"
        )
    return drawn.uri
