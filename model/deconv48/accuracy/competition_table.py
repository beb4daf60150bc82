"""What the arithmetic competes with, in the text that the report and the terminal both show."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from deconv48.accuracy.competition import AtCountRate
from deconv48.accuracy.figures import BudgetFigures
from deconv48.accuracy.mismatch import PeakChange
from deconv48.support.wording import figure


@dataclass(frozen=True)
class CompetitionRow:
    source: str
    measure: str
    by_unit: Mapping[str, tuple[str, ...]]  # a cell for each count rate


@dataclass(frozen=True)
class CompetitionTable:
    introduction: str
    units: tuple[str, ...]
    count_rates: tuple[str, ...]
    rows: tuple[CompetitionRow, ...]


def competition_table(figures: BudgetFigures) -> CompetitionTable:
    found = figures.competition
    scales = {unit: scale for unit, scale in figures.scales.items() if unit in ("codes", "keV")}

    def row(source: str, measure: str, at: Callable[[AtCountRate], float | None]) -> CompetitionRow:
        codes = list(map(at, found.by_count_rate))
        cells = {unit: tuple(_cell(each, scales[unit]) for each in codes) for unit in scales}
        return CompetitionRow(source, measure, cells)

    def shift(change: PeakChange | None) -> float | None:
        return change.peak_shift if change else None

    def width(change: PeakChange | None) -> float | None:
        return change.added_width if change else None

    share, noise = f"{100 * found.mismatch:g}%", figures.design.tables.budget.noise
    mismatch = f"{share} mismatch" if found.mismatch_is_stated else f"{share} mismatch (example)"
    introduction = (
        f"For the peak of synthetic pulses of {figure(found.height)} codes, once a stream of them "
        f"has settled. Widths add in squares. A mismatch is an amplifier whose decays are {share} "
        "off the design's"
    )
    if not found.mismatch_is_stated:
        introduction += "; that is only an example, so set budget.mismatch to yours"
    return CompetitionTable(
        f"{introduction}.",
        units=tuple(scales),
        count_rates=tuple(_rate(each.count_rate) for each in found.by_count_rate),
        rows=(
            row("arithmetic", "FWHM", lambda at: width(at.arithmetic)),
            row(f"noise of {noise:g} codes rms", "FWHM", lambda _: found.noise_width),
            row("the ADC's step", "FWHM", lambda _: found.adc_step_width),
            row(mismatch, "FWHM", lambda at: width(at.mismatch)),
            row("arithmetic", "peak shift", lambda at: shift(at.arithmetic)),
            row(mismatch, "peak shift", lambda at: shift(at.mismatch)),
        ),
    )


def _rate(count_rate: float) -> str:
    if not count_rate:
        return "one pulse"
    return f"{count_rate:,.0f}/s" if count_rate >= 100 else f"{figure(count_rate)}/s"


def _cell(codes: float | None, scale: float) -> str:
    if codes is None:
        return "overflows"
    return "-" if math.isnan(codes) else figure(codes * scale)
