"""The budget of typed equations, laid out as its ``budget.json`` is."""

from collections.abc import Mapping
from dataclasses import dataclass

from deconv48.accuracy.equations.errors import TrapezoidFit
from deconv48.accuracy.equations.ranges import TypeRange
from deconv48.accuracy.figures import CommonFigures
from deconv48.accuracy.verdict import ErrorAtHeight
from deconv48.design.devices import DeviceName


@dataclass(frozen=True)
class EquationsVerdict:
    """Errors are in codes if there is a fit to the trapezoid, and else in the output's units."""

    device: DeviceName
    passed: bool
    failures: tuple[str, ...]  # as a filter's, and "no_event"
    tolerance: float | None
    error: float  # on single pulses
    by_height: tuple[ErrorAtHeight, ...]
    samples: int  # for which each pulse is followed
    count_rate: float | None
    stream_tolerance: float | None
    stream_error: float | None
    overflowed: tuple[str, ...]  # the nodes that those signals overflow, other than by design
    events: int | None  # on the single pulses, if the outputs are events
    error_bound: float  # for any input, as long as nothing overflows
    guarantee: float | None

    @property
    def has_limit(self) -> bool:
        return any((self.tolerance, self.stream_tolerance, self.guarantee))


@dataclass(frozen=True, eq=False, repr=False)
class EquationsFigures(CommonFigures):
    verdicts: Mapping[str, EquationsVerdict]  # on the design's own device
    ranges: tuple[TypeRange, ...]
    rounding_bounds: Mapping[str, float]  # by node, in its units, against nothing rounded
    trapezoid_fit: TrapezoidFit | None  # if an amplifier and a shaper are stated
    channel: str | None  # the one that is described, if an array's channels differ

    @property
    def verdict(self) -> EquationsVerdict:
        """The verdict on the design's own device."""
        return self.verdicts[self.device]
