"""The figures of an array's channels, and of the array as a whole."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from deconv48.accuracy.count_rate import LimitedBy
from deconv48.accuracy.limits import Accuracy, ErrorLimits
from deconv48.accuracy.near_misses import error_and_limit
from deconv48.datapath import bounds, quantise
from deconv48.datapath.faults import is_usable
from deconv48.design import Design
from deconv48.support.results import NOT_IN_JSON
from deconv48.support.wording import figure


@dataclass(frozen=True)
class ChannelFigures:
    """Errors are in codes, on the signals of the channel's ``[budget]``."""

    name: str
    error: float
    stream_error: float | None
    never_overflows: bool
    problems: tuple[str, ...]
    error_bound: float  # for any input, as long as nothing overflows
    count_rate_limit: float
    count_rate_limited_by: LimitedBy
    design: Design = field(metadata=NOT_IN_JSON, repr=False)

    @property
    def severity(self) -> tuple[bool, float]:
        return bool(self.problems), self.error


@dataclass(frozen=True)
class ArrayFigures:
    """``corners`` are amplifiers at the ends of the spread, which no channel need have."""

    channels: int
    interleave: int
    groups: int
    coefficients: str
    interface: str
    bus: str | None
    overflow_flags: bool
    spread: float
    longest_window: int
    longest_average: int
    never_overflows_across_spread: bool | None  # None where no such proof is tried
    too_narrow_for_spread: tuple[str, ...]
    worst_channel: str
    by_channel: tuple[ChannelFigures, ...]
    corners: tuple[ChannelFigures, ...]
    share_of_part: Mapping[str, float]  # for each of the resources

    @property
    def worst(self) -> ChannelFigures:
        return next(row for row in self.by_channel if row.name == self.worst_channel)

    @property
    def faults(self) -> dict[str, bool]:
        """The ways in which only an array can fail, and whether this one does."""
        corner_fails = any(row.problems for row in self.corners)
        return {
            "channel": any(row.problems for row in self.by_channel),
            "spread": bool(self.too_narrow_for_spread) or corner_fails,
            "size": max(self.share_of_part.values()) > 1,
        }


@lru_cache(maxsize=512)
def judge_channel(design: Design, needs_proof: bool) -> ChannelFigures:
    """``design`` is pinned to the array's words. A problem names the format that is too narrow."""
    limits = ErrorLimits(design)
    accuracy = limits.accuracy(quantise(design))
    problems = list(_range_problems(design, needs_proof or "overflow" in accuracy.failures))
    if "overflow" not in accuracy.failures:
        problems += _error_problems(limits, accuracy)
    return ChannelFigures(
        name="",
        error=accuracy.error,
        stream_error=accuracy.stream_error,
        never_overflows=accuracy.never_overflows,
        problems=tuple(problems),
        error_bound=accuracy.error_bound,
        count_rate_limit=accuracy.rate_limit.count_rate,
        count_rate_limited_by=accuracy.rate_limit.limited_by,
        design=design,
    )


def _range_problems(design: Design, needs_proof: bool) -> Iterator[str]:
    datapath = quantise(design)
    for section in datapath.sections:
        if not is_usable(section):
            yield f"the coefficients of {section.name} are too short to keep it stable"
    nodes = (node for node in datapath.nodes if node != datapath.modular_integrator)
    unproven = next((node for node in nodes if not bounds.stays_in_range(datapath, node)), None)
    if unproven and needs_proof:
        reach = bounds.linear_range(datapath, unproven).reach
        worst = figure(reach) if math.isfinite(reach) else "unbounded"
        yield (
            f"{unproven} ({datapath.format(unproven)}) is too narrow: it holds "
            f"{figure(-bounds.word_range(datapath, unproven).low)} codes, and the worst input is "
            f"{worst} there, before rounding"
        )


def _error_problems(limits: ErrorLimits, accuracy: Accuracy) -> Iterator[str]:
    design = limits.design
    misses = {
        "pulse_error": ("the pulses", accuracy.error, limits.tolerance),
        "stream_error": ("the stream", accuracy.stream_error, limits.stream_tolerance),
        "guarantee": ("the worst input", accuracy.error_bound, design.tables.budget.guarantee),
    }
    for failure, (signal, error, allowed) in misses.items():
        if failure == "guarantee" and failure in accuracy.failures and not accuracy.never_overflows:
            yield "nothing is guaranteed, since there is no proof against overflow"
        elif failure in accuracy.failures:
            yield (
                f"it is off by {error_and_limit(error, allowed, f'codes on {signal}')}; "
                f"{_coarsest(design, accuracy, failure, error or 0)}"
            )


def _coarsest(design: Design, accuracy: Accuracy, failure: str, error: float) -> str:
    """Name the coefficients or the word that cause most of an error."""
    datapath = quantise(design)
    shares = {
        node: bounds.error_of(datapath, node, datapath.output).reach for node in datapath.nodes
    }
    rounding = (
        sum(shares.values()) if failure == "guarantee" else accuracy.pulses.rounding.extremes.reach
    )
    if rounding < error / 2:
        return "the coefficients are too narrow"
    node = max(shares, key=shares.__getitem__)
    return f"{node} ({datapath.format(node)}) has too few fraction bits"
