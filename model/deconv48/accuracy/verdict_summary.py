"""The sentences of a budget that give its verdict."""

import json
import math
from collections.abc import Iterator

from deconv48.accuracy.channels import ArrayFigures
from deconv48.accuracy.circuit_summary import slices
from deconv48.accuracy.events.summary import verdict_sentences
from deconv48.accuracy.figures import BudgetFigures, ClockCure
from deconv48.accuracy.near_misses import clock_and_need, error_and_limit
from deconv48.accuracy.verdict import Verdict
from deconv48.design.devices import DEVICES
from deconv48.signals import synthetic
from deconv48.support.wording import figure, listed


def verdict_paragraph(figures: BudgetFigures) -> str:
    verdict, array = figures.verdict, figures.core
    subject = "array" if array else "datapath"
    sentences = [f"On {outcome(verdict, subject)}{_rates(verdict, array)}."]
    if figures.clock_cure:
        sentences.append(_cure(figures.clock_cure))
    if array:
        sentences += _channels(array, verdict, figures.events is not None)
    sentences += [*_errors(verdict, figures), _guarantee(figures)]
    if figures.events:
        sentences += verdict_sentences(figures.events, figures.design)
    return " ".join(sentences)


def outcome(verdict: Verdict, subject: str = "datapath") -> str:
    """Return a phrase such as "Kintex-7 the datapath is good enough"."""
    if "unstable" in verdict.failures:
        text = "fails, because its quantised filter is unstable"
    elif "overflow" in verdict.failures and verdict.overflow_count:
        text = "fails, because the test signals overflow it"
    elif "overflow" in verdict.failures:
        text = f"fails, because {count_rate(verdict.count_rate or 0)} overflow it in time"
    elif verdict.failures == ("events",):
        text = "fails, because its trigger does not suit the signals of [budget]"
    elif verdict.failures == ("clock",):
        text = f"is too slow, at {_clock_missed(verdict)}"
    elif "clock" in verdict.failures:
        text = f"is not good enough, and too slow at {_clock_missed(verdict)}"
    elif verdict.failures:
        text = "is not good enough"
    elif verdict.has_limit:
        text = "is good enough"
    else:
        text = "has no budget.tolerance to meet"
    return f"{DEVICES[verdict.device].title} the {subject} {text}"


def _rates(verdict: Verdict, array: ArrayFigures | None) -> str:
    """Return the end of the first sentence: the count rates that the verdict holds for."""
    if {"unstable", "pulse_error", "events"} & set(verdict.failures) or verdict.overflow_count:
        return ""
    limit, limited_by = verdict.count_rate_limit, verdict.count_rate_limited_by
    height = verdict.by_height[0].height  # higher pulses reach the tolerance at a lower rate
    for row in array.by_channel if array else ():
        if row.count_rate_limit < limit:
            limit, limited_by = row.count_rate_limit, row.count_rate_limited_by
            height = synthetic.heights(row.design)[0]
    is_good = verdict.passed and verdict.has_limit
    if not limit:
        stream = "overflows it" if limited_by == "overflow" else "misses the tolerance"
        start = " for single pulses, but" if is_good else ", and"
        return f"{start} at any count rate a stream {stream} in time"
    beyond = {
        "tolerance": "",
        "overflow": ", beyond which it overflows",
        "pile_up": ", beyond which the trapezoids merge",
    }
    highest = f"{count_rate(_rounded_down(limit))} of {figure(height)} codes"
    rates = f"up to about {highest}{beyond[limited_by]}"
    if is_good:
        return f" {rates}"
    if verdict.tolerance or verdict.stream_tolerance:
        return f"; on a stream its tolerance holds {rates}"
    if verdict.never_overflows and not array:
        return "; nothing overflows at any count rate"
    return f"; nothing overflows {rates}"


def _rounded_down(rate: float) -> float:
    """Keep two digits, since the limit is an estimate."""
    unit = 10.0 ** (math.floor(math.log10(rate)) - 1)
    return math.floor(rate / unit + 1e-9) * unit


def _clock_missed(verdict: Verdict) -> str:
    return clock_and_need(verdict.clock_estimate, verdict.judged_clock)


def _cure(cure: ClockCure) -> str:
    keys = listed([f"{key} = {json.dumps(value)}" for key, value in cure.settings.items()])
    return (
        f"With {keys} it is built as an array that has the same bits, and reaches "
        f"{clock_and_need(cure.clock_estimate, cure.judged_clock)}. That takes "
        f"{slices(cure.dsp_slices)} and a latency of {cure.latency_cycles} clocks."
    )


def _channels(array: ArrayFigures, verdict: Verdict, has_events: bool) -> Iterator[str]:
    for problem in array.worst.problems:
        yield f"Channel {array.worst_channel} is refused: {problem}."
    if "size" in verdict.failures:
        yield f"It does not fit the {verdict.part}."
    if "spread" in verdict.failures:
        yield "Its words do not suit the whole spread."
    if len({row.design for row in array.by_channel}) > 1:
        yield (
            f"The errors are those of channel {array.worst_channel}, the worst of its "
            f"{array.channels}."
        )
    elif array.channels > 1:
        yield f"Its {array.channels} {'filters' if has_events else 'channels'} are alike."
    if array.corners:
        yield "The errors here are its channels' own, and not those at the corners of the spread."


def _codes(error: float | None, figures: BudgetFigures) -> str:
    text, per_code = f"{figure(error)} codes", figures.scales.get("keV")
    return f"{text} ({figure(error * per_code)} keV)" if error and per_code else text


def _errors(verdict: Verdict, figures: BudgetFigures) -> Iterator[str]:
    ends = (verdict.by_height[0].height, verdict.by_height[-1].height)
    pulses = f"single synthetic pulses of {' to '.join(map(figure, dict.fromkeys(ends)))} codes"
    if verdict.horizon:
        pulses += f", followed for only the {verdict.horizon} samples of budget.horizon"
    elif verdict.overflow_count and math.isfinite(verdict.error):
        pulses += ", as far as they were simulated"
    if math.isinf(verdict.error):
        yield f"On {pulses}, the trapezoid's error grows without end."
    else:
        error = error_and_limit(verdict.error, verdict.tolerance)
        yield f"On {pulses}, the trapezoid is off by up to {error}."
    if verdict.stream_error is None:
        return
    stream = f"At {count_rate(verdict.count_rate or 0)} of {figure(ends[0])} codes"
    if math.isinf(verdict.stream_error):
        yield f"{stream} its error grows without end."
        return
    error = error_and_limit(verdict.stream_error, verdict.stream_tolerance)
    yield f"{stream} it is off by up to {error}."
    if "overflow" not in verdict.failures and math.isfinite(verdict.added_width or 0):
        yield (
            f"That shifts a peak by {_codes(verdict.peak_shift, figures)}, and adds a width of "
            f"{_codes(verdict.added_width, figures)} FWHM."
        )


def _guarantee(figures: BudgetFigures) -> str:
    """For an array this speaks of all channels, and not only of the one that the verdict is for."""
    verdict, bound = figures.verdict, figures.error_bound
    if math.isinf(bound):
        return "No bound on the error holds for every input."
    text = "No input can put it off by more than"
    if figures.never_overflows:
        return f"{text} {error_and_limit(bound, verdict.guarantee)}."
    text += f" {figure(bound)} codes unless it overflows a node"
    return f"{text}, so budget.guarantee is not met." if verdict.guarantee else f"{text}."


def spread_paragraph(figures: BudgetFigures) -> str:
    array = figures.core
    if not array or array.coefficients != "loadable":
        return ""
    sentences = [
        f"Its settings are loadable, for time constants and gains within {100 * array.spread:g}%, "
        f"M up to {array.longest_window} and N up to {array.longest_average}."
    ]
    if array.never_overflows_across_spread:
        proof = "It is proved that no such setting overflows, on any input and any baseline."
    elif nodes := array.too_narrow_for_spread:
        proof = (
            f"There is no proof that {listed(nodes)} can hold them all; leave the words to the "
            "defaults, or lower hardware.spread or hardware.longest_window."
        )
    else:
        proof = "With this structure, registers proves each setting free of overflow on its own."
    sentences.append(proof)
    if array.corners:
        worst = max(array.corners, key=lambda row: row.severity)
        finding = f"the trapezoid is off by up to {figure(worst.error)} codes"
        if worst.problems:
            finding = f"it is refused: {worst.problems[0]}"
        sentences.append(f"At the worst corner of the spread ({worst.name}), {finding}.")
    return " ".join(sentences)


def count_rate(rate: float) -> str:
    number = f"{rate:,.0f}" if rate >= 100 else figure(rate)
    return f"{number} pulses a second"
