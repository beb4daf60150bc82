"""Says in plain sentences what a budget's figures mean."""

import math
from collections.abc import Iterator

from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.structure_summary import (
    cascade_paragraph,
    has_one_multiplier,
    whole_multiplier_paragraph,
    widths_paragraph,
)
from deconv48.accuracy.verdict import Verdict
from deconv48.accuracy.verdict_summary import (
    clock_paragraph,
    cost_paragraph,
    count_rate,
    outcome,
    slices,
    spread_paragraph,
    verdict_paragraph,
)
from deconv48.accuracy.word_lengths import WordLengthPoint
from deconv48.design.devices import DEVICES
from deconv48.support.wording import figure, listed, with_unit


def summary_sentences(figures: BudgetFigures) -> tuple[str, ...]:
    """Return a short paragraph for each finding, the verdict first."""
    others = [verdict for verdict in figures.verdicts.values() if verdict is not figures.verdict]
    paragraphs = [
        verdict_paragraph(figures),
        spread_paragraph(figures),
        _on_the_recording(figures),
        _largest_source(figures),
        _overflow(figures),
        *_on_silent_input(figures),
        widths_paragraph(figures),
        whole_multiplier_paragraph(figures),
        _one_bit(figures),
        cost_paragraph(figures),
        clock_paragraph(figures),
        cascade_paragraph(figures),
        *(_other_device(figures, other) for other in others),
    ]
    return tuple(filter(None, paragraphs))


def _on_the_recording(figures: BudgetFigures) -> str:
    measured = figures.measured
    text = f"On {measured.signal} it is off by up to {figure(measured.trapezoid_error)} codes."
    return text if figures.pulses else ""


def _other_device(figures: BudgetFigures, verdict: Verdict) -> str:
    if has_one_multiplier(figures):
        title = DEVICES[verdict.device].title
        return f"On {title} the same words take {slices(verdict.dsp_slices)}."
    text = (
        f"With {verdict.sample_bits}-bit samples on {outcome(verdict)}. There it is off by up to "
        f"{figure(verdict.error)} codes"
    )
    if verdict.stream_error is not None:
        text += f" on single pulses, and {figure(verdict.stream_error)} on the stream"
    # Wider samples leave the coefficients less of a slice's sum, and a tuning is lost.
    own = figures.verdict
    if verdict.sample_bits > own.sample_bits and verdict.error > own.error:
        text += ". This design's own words do better, and suit that device too"
    return f"{text}."


def _largest_source(figures: BudgetFigures) -> str:
    if "unstable" in figures.verdict.failures:
        return ""
    coefficients, rounding = figures.coefficients, figures.rounding
    together, total = coefficients.together.trapezoid, rounding.total.trapezoid
    their_share = f"{figure(together)} codes on a pulse of {figure(coefficients.height)} codes"
    promise = f"at most {figure(total.bound)} codes on any input, as long as nothing overflows"
    if math.isinf(total.bound):
        promise = f"up to {figure(total.horizon_bound)} codes in one record, and more over time"
    if has_one_multiplier(figures) and not rounding.nodes:
        return f"Only K is rounded, which causes an error of {their_share}."
    if coefficients.each and together >= total.measured_max:
        tap = max(coefficients.each, key=lambda row: row.trapezoid)
        return (
            f"Most of the error comes from the rounded coefficients: {their_share}. Of those, "
            f"{tap.node} {tap.name} weighs most. Rounding the samples adds {promise}."
        )
    if not rounding.nodes:
        return "Its arithmetic is exact."
    worst = max(rounding.nodes, key=lambda row: row.trapezoid.horizon_bound)
    text = (
        f"Most of the error comes from rounding the samples, above all in {worst.node}. "
        f"That adds {promise}. The rounded coefficients add {their_share}."
    )
    if worst.step and (bias := abs(worst.step.predicted_bias)) > coefficients.height:
        word = figures.formats[worst.node]
        text += (
            f" The feedback of {worst.node} is cut to {word.bits} bits, which loses half a unit "
            f"on average. The loop amplifies that loss to {figure(bias / word.lsb)} units."
        )
    return text


def _overflow(figures: BudgetFigures) -> str:
    def nodes(verdict: str) -> list[str]:
        return [row.node for row in figures.ranges if row.verdict == verdict]

    onset = figures.overflow_onset
    if figures.never_overflows:
        note = "".join(f" {node} wraps by design, which is harmless." for node in nodes("modular"))
        return f"No input can overflow any node.{note}"
    if not nodes("overflows"):
        unproven = listed(nodes("unproven") or nodes("conditional"))
        return f"No input was found that overflows, but there is no proof for {unproven}."
    text = f"Some inputs overflow {listed(nodes('overflows'))}."
    if onset.pulse_height is not None:
        return f"{text} One pulse of {figure(onset.pulse_height)} codes is enough."
    if onset.count_rate is not None:
        return (
            f"{text} At {count_rate(onset.count_rate)} or more, pulses of "
            f"{figure(onset.train_height)} codes overflow it within "
            f"{with_unit(onset.seconds, 's')}."
        )
    return text


def _on_silent_input(figures: BudgetFigures) -> Iterator[str]:
    bands = [(max(map(abs, row.dead_band)), row) for row in figures.quiet if row.dead_band]
    if any(units for units, _ in bands):
        units, row = max(bands, key=lambda band: band[0] * band[1].lsb)
        yield (
            f"When the input falls silent, {row.node} can stick {units} units "
            f"({figure(units * row.lsb)} codes) away from zero. This is called a dead band."
        )
    for row in figures.quiet:
        if cycle := row.limit_cycle:
            yield (
                f"When the input falls silent, {row.node} can keep oscillating by "
                f"{cycle.amplitude} units, with a period of {cycle.period} samples. "
                "This is called a limit cycle."
            )


def _one_bit(figures: BudgetFigures) -> str:
    def error(point: WordLengthPoint) -> str:
        no_figure = {"overflows": "overflow", "unstable": "instability", "impossible": "no filter"}
        return no_figure.get(point.state) or figure(point.error)

    *neighbours, here = figures.word_lengths.neighbours
    if here.state not in ("passes", "misses") or has_one_multiplier(figures) or figures.core:
        return ""
    shorter, longer, coarser, finer = map(error, neighbours)
    return (
        f"With each coefficient rounded on its own, the error is {figure(here.error)} codes. "
        f"One bit less in the samples gives {shorter}, and one bit more {longer}. "
        f"One bit less in the coefficients gives {coarser}, and one bit more {finer}."
    )
