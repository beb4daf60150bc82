"""The sentences of a budget that compare the structures for one decay."""

from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.verdict_summary import slices
from deconv48.datapath.structures import structure_of
from deconv48.support.wording import figure, listed


def has_one_multiplier(figures: BudgetFigures) -> bool:
    return structure_of(figures.design).sizes_words_by_bounds


def widths_paragraph(figures: BudgetFigures) -> str:
    if not figures.structures or not has_one_multiplier(figures):
        return ""
    rows = figures.structures.widths[figures.design.tables.datapath.structure]
    sums = [row for row in rows if row.node in ("p", "moving_sum", "trapezoid")]
    needs = [
        f"{row.node} needs {row.for_any_input} bits"
        if row.for_any_input
        else f"no width is enough for {row.node}"
        for row in sums
    ]
    return (
        f"For any input, {listed(needs)}. They have {listed([str(row.bits) for row in sums])} "
        f"bits, and one pulse of {figure(figures.coefficients.height)} codes takes "
        f"{listed([str(row.for_highest_pulse) for row in sums])}."
    )


def whole_multiplier_paragraph(figures: BudgetFigures) -> str:
    found = figures.structures
    if not found or figures.design.tables.datapath.structure != "jordanov":
        return ""
    points = {point.fraction_bits: point for point in found.by_fraction_bits}
    if 0 not in points:
        return ""
    text = (
        f"A whole-number K, {points[0].multiplier} for {found.ideal_multiplier:.9g}, costs up to "
        f"{figure(points[0].error)} codes on these pulses."
    )
    if finer := points.get(4):
        text += f" With 4 fraction bits it costs {figure(finer.error)}."
    return text


def cascade_paragraph(figures: BudgetFigures) -> str:
    points = figures.structures.points if figures.structures and has_one_multiplier(figures) else ()
    return "".join(
        f"The default Cascade takes {slices(point.dsp_slices)}, and is off by up to "
        f"{figure(point.error)} codes."
        for point in points
        if point.structure == "cascade"
    )
