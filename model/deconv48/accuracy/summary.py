"""Says in plain sentences what a budget's figures mean."""

import math
from collections.abc import Iterator

from deconv48.accuracy.circuit_summary import clock_paragraph, cost_paragraph, slices
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.verdict import Verdict
from deconv48.accuracy.verdict_summary import (
    outcome,
    spread_paragraph,
    verdict_paragraph,
)
from deconv48.support.wording import figure, listed

_LONGEST_FLAGS = 160


def summary_sentences(figures: BudgetFigures) -> tuple[str, ...]:
    """Return a short paragraph for each finding, the verdict first."""
    others = [verdict for verdict in figures.verdicts.values() if verdict is not figures.verdict]
    paragraphs = [
        " ".join(filter(None, [verdict_paragraph(figures), _on_the_recording(figures)])),
        _largest_source(figures),
        spread_paragraph(figures),
        _overflow(figures),
        *_on_silent_input(figures),
        _scans(figures),
        cost_paragraph(figures),
        clock_paragraph(figures),
        *map(_other_device, others),
    ]
    return tuple(filter(None, paragraphs))


def _on_the_recording(figures: BudgetFigures) -> str:
    measured = figures.measured
    text = f"On {measured.signal} it is off by up to {figure(measured.trapezoid_error)} codes."
    return text if figures.pulses else ""


def _other_device(verdict: Verdict) -> str:
    text = (
        f"On {outcome(verdict)}. {_words_there(verdict)} it takes {slices(verdict.dsp_slices)}, "
        f"and {_errors_there(verdict)}."
    )
    if len(verdict.flags) > _LONGEST_FLAGS:
        return f"{text} The settings are in the report, and in verdicts.{verdict.device}.settings."
    return f"{text} For that budget, add {verdict.flags}"


def _words_there(verdict: Verdict) -> str:
    if verdict.words == "own":
        return "With the same words"
    words = "other words"
    if "datapath.sample_bits" in verdict.settings:
        words = f"{verdict.sample_bits}-bit samples"
    if verdict.words == "integers":
        words += " and integers chosen together"
    return f"With {words}, the best that a quick search finds,"


def _errors_there(verdict: Verdict) -> str:
    """Give each error that the design limits, since any of them may be why it fails."""
    errors = {"on single pulses": verdict.error}
    if verdict.stream_error is not None:
        errors["on the stream"] = verdict.stream_error
    if verdict.guarantee:
        errors["on any input that overflows nothing"] = verdict.error_bound
    parts = []
    for signal, error in errors.items():
        size = "unbounded" if math.isinf(error) else f"up to {figure(error)} codes"
        parts.append(f"{size} {signal}")
    return f"its error is {listed(parts)}"


def _largest_source(figures: BudgetFigures) -> str:
    """Compare the coefficients' error on the highest pulse with the whole error."""
    if figures.verdict.overflow_count:
        return ""
    coefficients, rounding = figures.coefficients, figures.rounding
    if "unstable" in figures.verdict.failures or not (coefficients.each or rounding.nodes):
        return ""
    most = "Most of the error on single pulses comes from"
    if not rounding.nodes or coefficients.together.trapezoid >= figures.verdict.error / 2:
        text = f"{most} the rounded coefficients."
        if len(coefficients.each) < 2:
            return text
        tap = max(coefficients.each, key=lambda row: row.trapezoid)
        if tap.trapezoid > 2 * coefficients.together.trapezoid:  # their errors cancel
            return text
        return f"{text} Of those, {tap.node} {tap.name} weighs most."
    worst = max(rounding.nodes, key=lambda row: row.trapezoid.bound)
    text = f"{most} rounding the samples, above all in {worst.node}."
    if worst.step and (bias := abs(worst.step.predicted_bias)) > coefficients.height:
        word = figures.formats[worst.node]
        text += (
            f" The feedback of {worst.node} is cut to {word.bits} bits, which loses half a unit "
            f"on average. The loop amplifies that loss to {figure(bias / word.lsb)} units."
        )
    return text


def _scans(figures: BudgetFigures) -> str:
    lengths, sentences = figures.word_lengths, []
    for scan in lengths.own_scans:
        if scan.all_pass_from:
            found = f"all pass from {scan.all_pass_from}"
        elif scan.first_passing:
            found = f"{scan.first_passing} is the first to pass"
        else:
            found = "none passes"
        sentences.append(f"Of {scan.varied} from {scan.bits[0]} to {scan.bits[-1]}, {found}.")
    if not sentences:
        return ""
    opening = "Each word length was scanned, with the other as it is"
    if not figures.verdict.tolerance:
        opening += f" and a tolerance of {figure(lengths.tolerance)} codes"
    return " ".join([f"{opening}.", *sentences])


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
