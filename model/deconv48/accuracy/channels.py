"""The figures of an array's channels, and of the array as a whole."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from deconv48.accuracy.budget_signals import BudgetSignals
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
    datapath, table = quantise(design), design.tables.budget
    pulses = BudgetSignals.pulses(design).score(datapath)
    stream = (
        BudgetSignals.stream(design, table.count_rate).score(datapath) if table.count_rate else None
    )
    nodes = (node for node in datapath.nodes if node != datapath.modular_integrator)
    unproven = next((node for node in nodes if not bounds.stays_in_range(datapath, node)), None)
    overflows = pulses.overflow_count or (stream and stream.overflow_count)
    problems = [
        f"the coefficients of {section.name} are too short to keep it stable"
        for section in datapath.sections
        if not is_usable(section)
    ]
    if unproven and (needs_proof or overflows):
        reach = bounds.linear_range(datapath, unproven).reach
        problems.append(
            f"{unproven} ({datapath.format(unproven)}) is too narrow: it holds "
            f"{figure(-bounds.word_range(datapath, unproven).low)} codes, and the worst input is "
            + (f"{figure(reach)}" if reach < float("inf") else "unbounded")
            + " there, before rounding"
        )
    allowed = {"pulses": table.tolerance, "stream": table.stream_tolerance or table.tolerance}
    for signal, score in (("pulses", pulses), ("stream", stream)):
        if score and not overflows and score.error > (allowed[signal] or float("inf")):
            problems.append(
                f"it is off by {figure(score.error)} codes on the {signal}, where "
                f"{figure(allowed[signal])} are allowed; {_coarsest(design, score.error)}"
            )
    error = stream.error if stream else None
    return ChannelFigures("", pulses.error, error, not unproven, tuple(problems), design)


def _coarsest(design: Design, error: float) -> str:
    datapath = quantise(design)
    shares = {
        node: bounds.error_of(datapath, node, datapath.output).reach for node in datapath.nodes
    }
    if sum(shares.values()) < error:
        return "the coefficients are too narrow"
    node = max(shares, key=shares.__getitem__)
    return f"{node} ({datapath.format(node)}) has too few fraction bits"
