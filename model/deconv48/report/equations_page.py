"""The report of a build of typed equations."""

from deconv48.accuracy.equations.figures import EquationsFigures
from deconv48.accuracy.equations.summary import LINE_HEADINGS, line_rows, table_note
from deconv48.design.devices import DEVICES
from deconv48.hardware.estimate.resources import RESOURCE_TITLES, part_capacity
from deconv48.report.canvas import plot, trace
from deconv48.report.page import render
from deconv48.verification.vectors.writer import VectorSet

_RECORDS_SHOWN = 3


def equations_page(budget: EquationsFigures, vectors: VectorSet | None) -> str:
    return render(
        "equations",
        b=budget,
        datapath=budget.measurement.result.datapath,
        headings=LINE_HEADINGS,
        rows=line_rows(budget),
        note=table_note(budget),
        bits_in_use={row.node: row.bits_in_use for row in budget.measured.nodes},
        traces=_traces(budget),
        vectors=vectors,
        resource_titles=RESOURCE_TITLES,
        capacity=part_capacity(DEVICES[budget.device]),
    )


def _traces(budget: EquationsFigures) -> str:
    result, step = budget.measurement.result, budget.design.sample_period * 1e6
    first, output = result.datapath.nodes[0], result.datapath.output
    panels = {
        "Input, less the baseline": (result.codes(first), "codes"),
        output: (result.codes(output), "units"),
        f"{output}, less its unrounded value": (budget.measurement.rounding_error(output), "units"),
    }
    with plot(1, len(panels), height=2.6) as drawn:
        for axes, (title, (records, unit)) in zip(drawn.axes, panels.items(), strict=True):
            for record in records[:_RECORDS_SHOWN]:
                trace(axes, record, step)
            axes.set(title=title, xlabel="time (µs)", ylabel=unit)
    return drawn.uri
