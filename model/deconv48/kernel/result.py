"""What a bit-true run returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.checks import design_warnings
from deconv48.datapath.graph import Datapath
from deconv48.design import Design
from deconv48.fixed import Format
from deconv48.fixed.interchange import to_fxp
from deconv48.kernel import _chain
from deconv48.kernel.events import Events, check_has_events, events_in
from deconv48.support.errors import InputError

if TYPE_CHECKING:
    from fxpmath.objects import Fxp

Trace = NDArray[np.signedinteger]


@dataclass(frozen=True)
class NodeReport:
    """One node over all channels. Its range is that of the stored word, in raw integers."""

    name: str
    format: Format
    lsb: float
    minimum: int
    maximum: int
    overflow_count: int
    first_overflow: tuple[int, int] | None  # (channel, sample) of the earliest
    channel_overflows: tuple[int, ...]
    harmless_wraps: int  # of modular arithmetic, which are no overflows


@dataclass(frozen=True)
class Position:
    record: int
    sample: int


def overflow_warning(datapath: Datapath, node: str, count: int, first: Position) -> str:
    return (
        f"{node} overflowed {count} times, first in record {first.record} at "
        f"sample {first.sample}; {_how_to_widen(datapath, node)} or check adc.baseline"
    )


def _how_to_widen(datapath: Datapath, node: str) -> str:
    stage = datapath.stage(node)
    if stage.text:
        return f"widen the type of {stage.part_of or node} in datapath.equations"
    return "raise datapath." + ("guard_bits" if datapath.sections else f"nodes.{node}.bits")


class Result:
    """Raw integer traces, int32 where the word fits and int64 otherwise, and each node's record.

    Output n belongs to input n. ``baseline`` has the code that each channel used. ``nodes`` may
    leave out those of the event stage of ``[trigger]``, but has them with ``taps="all"``.
    """

    def __init__(
        self,
        datapath: Datapath,
        traces: Mapping[str, Trace],
        statistics: NDArray[np.int64],
        baseline: NDArray[np.int64],
        designs: Sequence[Design] = (),
        start: int = 0,
        events: Events | None = None,
    ) -> None:
        self.datapath = datapath
        self.traces = dict(traces)
        self.baseline = baseline
        self._statistics = statistics  # [channel, node, (minimum, maximum, overflows, first)]
        self._nodes = datapath.nodes[: statistics.shape[1]]
        self._designs = designs
        self._start = start  # the chunk's first sample
        self._events = events  # None until they are picked from the traces

    def __repr__(self) -> str:
        if self.datapath.output not in self.traces:
            return f"<Result of {len(self.events)} events, {self.overflow_count} overflows>"
        return f"<Result of shape {self.trapezoid.shape}, {self.overflow_count} overflows>"

    @property
    def trapezoid(self) -> Trace:
        """The output's words."""
        return self._trace(self.datapath.output)

    @property
    def events(self) -> Events:
        """The outputs in the samples where ``when`` is not zero."""
        if self._events is None:
            check_has_events(self.datapath)
            self._events = events_in(self.datapath, self.traces, self._start)
        return self._events

    @property
    def trapezoid_lsb(self) -> float:
        """ADC codes per unit of ``trapezoid``."""
        return self.datapath.lsb(self.datapath.output)

    @property
    def overflow_count(self) -> int:
        """Samples that wrapped or saturated, over all nodes and channels."""
        return int(self._overflows.sum())

    @cached_property
    def _overflows(self) -> NDArray[np.int64]:
        harmful = [node not in self.datapath.modular_nodes for node in self._nodes]
        return self._statistics[:, :, 2] * harmful

    @cached_property
    def nodes(self) -> dict[str, NodeReport]:
        totals = zip(self._nodes, _chain.totals(self._statistics), strict=True)
        return {name: self._report(name, *total) for name, total in totals}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Faults of the design, then a line for each node that overflowed."""
        overflows = []
        for node in self.nodes.values():
            if node.first_overflow:
                row, sample = node.first_overflow
                place = f"row {row}, sample" if len(self._statistics) > 1 else "sample"
                is_signed = self.datapath.stage(node.name).output.signed
                shown = node.format if is_signed else f"u{node.format.bits - 1}"
                overflows.append(
                    f"{node.name} ({shown}) overflowed {node.overflow_count} times, "
                    f"first at {place} {sample}"
                )
        faults = (line for design in self._designs for line in design_warnings(design))
        return (*dict.fromkeys(faults), *overflows)

    def codes(self, node: str | None = None) -> NDArray[np.float64]:
        """Return a trace as floats, in ADC codes.

        Parameters
        ----------
        node : str, optional
            A node that was tapped. The default is the output.
        """
        node = node or self.datapath.output
        return np.multiply(self._trace(node), self.datapath.lsb(node), dtype=np.float64)

    def to_fxp(self, node: str | None = None) -> "Fxp":
        """Return a trace as an ``fxpmath.Fxp`` with the node's word format.

        Parameters
        ----------
        node : str, optional
            A node that was tapped. The default is the output.
        """
        node = node or self.datapath.output
        return to_fxp(self._trace(node), self.datapath.format(node))

    def _trace(self, node: str) -> Trace:
        name = self.datapath.stage(node).name
        if name not in self.traces:
            raise InputError(f"{node} was not recorded; pass taps=[{node!r}]")
        return self.traces[name]

    def _report(self, name: str, low: int, high: int, total: int) -> NodeReport:
        first, counts = None, (0,) * len(self._statistics)
        if total and name not in self.datapath.modular_nodes:
            wraps, firsts = self._statistics[:, self.datapath.index(name), 2:].T
            counts = tuple(wraps.tolist())
            channel = int(np.where(wraps > 0, firsts, np.iinfo(np.int64).max).argmin())
            first = channel, int(firsts[channel])
        return NodeReport(
            name,
            self.datapath.format(name),
            self.datapath.lsb(name),
            low,
            high,
            total if first else 0,
            first,
            counts,
            0 if first else total,
        )
