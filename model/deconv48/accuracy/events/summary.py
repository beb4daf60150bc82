"""The event stage's figures, in the text that the report and the terminal both show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from deconv48.accuracy.events.figures import EventFigures
from deconv48.accuracy.events.streams import FEWEST_HEIGHTS, EventRates
from deconv48.design import Design
from deconv48.support.wording import figure, with_unit


@dataclass(frozen=True)
class EventTable:
    introduction: str
    headings: tuple[str, ...]
    rows: tuple[tuple[str, ...], ...]  # a label, and a cell for each count rate
    note: str  # on the threshold, the baseline and the time stamp


def verdict_sentences(events: EventFigures, design: Design) -> Iterator[str]:
    """Say what the trigger fails at or achieves, and whether the limits cover the heights."""
    for finding in events.findings:
        if finding.failure:
            yield f"{finding.message[0].upper()}{finding.message[1:]}."
    if not events.failures and events.largest_throughput:
        yield _throughput(events, design.tables.budget.count_rate)
    yield _height_error(events, design.tables.budget.tolerance)


def _throughput(events: EventFigures, stated: float | None) -> str:
    text = (
        f"On synthetic streams its trigger gives up to {_rate(events.largest_throughput)} "
        f"unflagged events a second, at {_rate(events.best_count_rate)} pulses a second"
    )
    row = next((row for row in events.by_count_rate if row.count_rate == stated), None)
    if not row:
        return f"{text}."
    return f"{text}; at budget.count_rate, {row.unflagged} of {row.pulses} pulses give one."


def _height_error(events: EventFigures, tolerance: float | None) -> str:
    bound = events.height_error_bound
    text = "What the arithmetic adds to a height has no bound"
    if math.isfinite(bound):
        text = f"The arithmetic adds at most {figure(bound)} codes to a height"
    if not tolerance:
        return f"{text}."
    if bound <= tolerance:
        return f"{text}, so budget.tolerance holds for the heights too."
    return f"{text}, so budget.tolerance is judged for the trapezoid only, and not for the heights."


def event_table(events: EventFigures) -> EventTable:
    columns = [_cells(row, events) for row in events.by_count_rate]
    labels = columns[0] if columns else {}
    introduction = "No stream was run, since no lone pulse was found."
    if columns:
        introduction = (
            f"Measured bit-true on synthetic Poisson streams of {events.samples} samples, with "
            f"pulses of {figure(events.height)} codes and a steady baseline. The noise alone "
            f"allows a FWHM of {figure(events.noise_width)} codes. The peak is that of the "
            f"unflagged heights, if there are {FEWEST_HEIGHTS} or more. By chance, a stream has "
            "somewhat more or fewer pulses than its rate says."
        )
    return EventTable(
        introduction,
        headings=("pulses a second", *(_rate(row.count_rate) for row in events.by_count_rate)),
        rows=tuple((label, *(column[label] for column in columns)) for label in labels),
        note=_note(events),
    )


def _cells(row: EventRates, events: EventFigures) -> dict[str, str]:
    peak = row.peak
    return {
        "triggers a second": _rate(row.trigger_rate),
        "unflagged events a second": _rate(row.throughput),
        "pulses flagged": _percent(row.flagged_share),
        "commonest flag": row.commonest_flag or "-",
        "pulses lost": _percent(row.lost_share),
        "samples at the ADC's rail": _percent(row.rail_share),
        "error of the corrected rate": _percent(row.corrected_rate_error),
        "peak shift (codes)": figure(peak.shift if peak else None, 2),
        "FWHM (codes)": figure(peak.width if peak else None),
        "FWHM over the noise's": f"{peak.width / events.noise_width:.2f}" if peak else "-",
        "heights beyond five sigma": _percent(peak.outlier_share if peak else None),
        "pulses in the stream": str(row.pulses),
        "unflagged heights": str(row.unflagged),
    }


def _note(events: EventFigures) -> str:
    return (
        f"The threshold of {figure(events.threshold)} codes is "
        f"{figure(events.threshold / events.fast_noise)} times the fast filter's noise of "
        f"{figure(events.fast_noise)} codes rms. After a restart or an overload, the flag "
        f"unsettled lasts {_time(events.settling_time)} if no pulse comes. The restorer follows a "
        f"drift with a time constant of {_time(events.baseline_time)} between pulses. The time "
        f"stamp wraps after {_time(events.time_stamp_wraps)}. "
        "The bound on a height's error holds against the float "
        "chain with the same trigger and an unrounded restorer, on any input that overflows "
        "nothing. It leaves out noise, pile-up and a mismatched amplifier."
    )


def _rate(rate: float | None) -> str:
    return f"{float(f'{rate:.3g}'):,.0f}" if rate and rate >= 100 else figure(rate)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{round(100 * share, 1) + 0:.1f}%"


def _time(seconds: float) -> str:
    return with_unit(seconds, "s") if seconds < 1 else f"{figure(seconds)} s"
