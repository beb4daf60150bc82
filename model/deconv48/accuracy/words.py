"""Why each word is as wide as it is: its range, its error, and the design with a bit less or more.

Each trial changes one word of the design itself, and is judged as the verdict is.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.linear_error import pulse_error
from deconv48.accuracy.resizing import resized, with_coefficient
from deconv48.accuracy.sources import rounded_terms
from deconv48.datapath import Datapath, bounds, quantise
from deconv48.datapath.faults import is_usable
from deconv48.datapath.stage import Coefficient, Stage, Term
from deconv48.design import Design
from deconv48.design.devices import DEVICES, SLICE_SUM_BITS
from deconv48.hardware.circuit import Circuit, PlainCircuit
from deconv48.support.errors import InputError
from deconv48.support.parallel import Report

Change = Callable[[Design], Datapath]  # gives a channel's datapath with one word changed
Choices = Callable[[Coefficient], list[Coefficient]]
RangeBasis = Literal["any_baseline", "own_baseline", "channels", "spread", "modular"]

_SPARE_SUM_BITS = 2  # that a slice needs to see an overflow


@dataclass(frozen=True)
class Trial:
    """The design with one word changed. The error is on single pulses, in codes."""

    error: float
    failure: str | None  # one of the verdict's, apart from the clock and the size
    never_overflows: bool
    same_output: bool = False  # on every input
    at_corner: bool = False  # of an array's spread, and not in one of its channels


@dataclass(frozen=True)
class Cost:
    """What the whole circuit takes more."""

    dsp_slices: int
    fabric_bits: int


@dataclass(frozen=True)
class WordRange:
    """What a word ``holds`` and the worst input's ``reach``, as the word's format reads them.

    An array's are for its longest M and N.
    """

    holds: float
    reach: float
    spare_bits: int | None  # negative if it lacks some, and None if no width is enough
    basis: RangeBasis


@dataclass(frozen=True)
class NodeWord:
    """A trial is None if it cannot be built, or if an exact word has nothing to gain."""

    node: str
    range: WordRange
    rounding_bound: float  # what its rounding can add to the trapezoid, in codes
    fills_port: bool  # the multiplier's wide one
    fills_sum: bool  # of a slice, with its feedback's shift
    without_top_bit: Trial | None
    fits_without_top_bit: bool  # on the design's baseline, unless an earlier node overflows
    without_low_bit: Trial | None
    with_low_bit: Trial | None
    cost: Cost | None  # of that bit


@dataclass(frozen=True)
class CoefficientWord:
    """``bits`` are those of the stored integer, or of an array's register for it."""

    node: str
    name: str
    bits: int
    needed_bits: int  # by the integer, or by those of all channels and of the spread's corners
    is_register: bool
    fills_port: bool  # either of the multiplier's
    fills_sum: bool
    without_low_bit: Trial | None
    with_low_bit: Trial | None
    cost: Cost | None


@dataclass(frozen=True)
class Words:
    own: Trial  # the design as it is
    nodes: tuple[NodeWord, ...]
    coefficients: tuple[CoefficientWord, ...]


class WordTrials:
    """Tries the words of a plain filter."""

    watches_overflow = False

    def __init__(self, limits: ErrorLimits, circuit: Circuit) -> None:
        design = limits.design
        self.design, self.datapath, self.circuit = design, quantise(design), circuit
        self._device = DEVICES[self.datapath.device]
        self._limits = {design: limits}
        self._judged: dict[tuple[Design, Datapath], Trial] = {}

    def words(self, report: Report) -> Words:
        nodes, coefficients = list[NodeWord](), list[CoefficientWord]()
        for stage in self.datapath.stages:
            report(len(nodes) / len(self.datapath.stages))
            nodes.append(self._node(stage))
            coefficients += (self._coefficient(stage, term) for term in self.terms(stage))
        return Words(self._own, tuple(nodes), tuple(coefficients))

    # An array answers these in its own way.

    def judge(self, change: Change, widest: Datapath | None = None) -> Trial:
        """``widest`` is what all channels share, where the change is to a node's word."""
        return self.judge_channel(self.design, change(self.design))

    def terms(self, stage: Stage) -> Iterator[Term]:
        return rounded_terms(self.design, stage)

    def range(self, node: str) -> WordRange:
        """The baseline is a port, so a word that holds any baseline is sized for that."""
        anywhere = word_range(on_any_baseline(self.datapath), node, "any_baseline")
        here = word_range(self.datapath, node, "own_baseline")
        return anywhere if is_enough(anywhere) or here.reach == anywhere.reach else here

    def register(self, stage: Stage, term: Term) -> tuple[int, int] | None:
        """Return the bits of a coefficient's register and those that it needs, if it has one."""
        return None

    def widest_with_node(self, node: str, top: int, low: int) -> Datapath | None:
        """Return the changed datapath that all channels share, if they share one."""
        return None

    def circuit_with_node_bit(self, node: str) -> Circuit:
        return PlainCircuit(resized(self.design, self.datapath, node, low=1))

    def circuit_with_coefficient_bit(self, stage: Stage, term: Term) -> Circuit:
        finer = finer_than(term.coefficient)[-1]
        return PlainCircuit(with_coefficient(self.design, stage.name, term.label, finer))

    def judge_channel(self, design: Design, datapath: Datapath) -> Trial:
        if design not in self._limits:
            self._limits[design] = ErrorLimits(design)
        if (design, datapath) not in self._judged:
            self._judged[design, datapath] = _trial(self._limits[design], datapath)
        return self._judged[design, datapath]

    @cached_property
    def _own(self) -> Trial:
        return replace(self.judge(quantise), same_output=True)

    def _node(self, stage: Stage) -> NodeWord:
        node = held = stage.name
        found = self.range(node)
        if node == self.datapath.modular_integrator:  # it need hold only its difference
            held = self.datapath.modular_nodes[-1]
            found = replace(self.range(held), basis="modular")

        def trial(top: int = 0, low: int = 0) -> Trial | None:
            change = partial(with_node_resized, node, top, low)
            try:
                if low > 0:
                    return self._judge_longer(change)
                return self.judge(change, self.widest_with_node(node, top, low))
            except InputError:
                return None

        is_spare = is_enough(found, 1) and self._own.never_overflows
        longer = trial(low=1) if stage.drop > 0 else None
        readers = (term for other in self.datapath.stages for term in other.terms_of(node))
        is_multiplied = any(term.label and term.coefficient.stored for term in readers)
        return NodeWord(
            node,
            found,
            rounding_bound=bounds.error_of(self.datapath, node, self.datapath.output).reach,
            fills_port=is_multiplied and stage.node.bits == self._device.wide_port_bits,
            fills_sum=any(self._fills_sum(stage, term) for term in stage.terms_of(node)),
            without_top_bit=self._own if is_spare else trial(top=-1),
            fits_without_top_bit=is_enough(word_range(self.datapath, held, "own_baseline"), 1),
            without_low_bit=trial(low=-1),
            with_low_bit=longer,
            cost=self._cost(partial(self.circuit_with_node_bit, node)) if longer else None,
        )

    def _coefficient(self, stage: Stage, term: Term) -> CoefficientWord:
        def trial(choices: Choices, judge: Callable[[Change], Trial]) -> Trial | None:
            try:
                return judge(partial(with_best_choice, stage.name, term.label, choices))
            except InputError:
                return None

        register, own = self.register(stage, term), term.coefficient
        bits, needed = register or (own.bits, own.bits)
        longer = trial(finer_than, self._judge_longer)
        shorter = trial(coarser_than, self.judge) if register or own.stored % 2 else self._own
        circuit = partial(self.circuit_with_coefficient_bit, stage, term)
        return CoefficientWord(
            stage.name,
            term.label,
            bits,
            needed,
            is_register=register is not None,
            fills_port=bits in (self._device.narrow_port_bits, self._device.wide_port_bits),
            fills_sum=self._fills_sum(stage, term),
            without_low_bit=shorter,
            with_low_bit=longer,
            cost=self._cost(circuit) if longer else None,
        )

    def _judge_longer(self, change: Change) -> Trial:
        """Judge a longer word only if it might mend a failure. Otherwise its error is enough."""
        datapath = change(self.design)
        if self._own.failure or not all(map(is_usable, datapath.stages)):
            return self.judge(change)
        if datapath == self.datapath:
            return self._own
        error = self._limits[self.design].pulses.errors(datapath).error
        return Trial(error, None, bounds.never_overflows(datapath))

    def _fills_sum(self, stage: Stage, term: Term) -> bool:
        bits = stage.output.format.integer_bits + term.node.fraction_bits + term.coefficient.shift
        if self.watches_overflow or stage.output.overflow == "saturate":
            bits += _SPARE_SUM_BITS
        return bool(term.label and term.coefficient.stored) and bits == SLICE_SUM_BITS

    def _cost(self, build: Callable[[], Circuit]) -> Cost | None:
        try:
            other, own = build(), self.circuit
        except InputError:
            return None
        fabric = other.fabric_bits.total - own.fabric_bits.total
        return Cost(other.dsp_slices - own.dsp_slices, fabric)


def _trial(limits: ErrorLimits, datapath: Datapath) -> Trial:
    """Both ways judge alike. With a stream to simulate, all figures at once take less time."""
    is_proved = bounds.never_overflows(datapath)
    if is_proved and limits.design.tables.budget.count_rate:
        accuracy = limits.accuracy(datapath)
        return Trial(accuracy.error, next(iter(accuracy.failures), None), is_proved)
    failure, error = limits.first_failure(datapath)
    if failure not in ("unstable", "overflow"):  # follow the pulses to their end
        error = limits.pulses.errors(datapath).error
    return Trial(error, failure, is_proved)


def on_any_baseline(datapath: Datapath) -> Datapath:
    return replace(datapath, adc=replace(datapath.adc, baseline=None))


def word_range(datapath: Datapath, node: str, basis: RangeBasis) -> WordRange:
    linear, rounding = bounds.linear_range(datapath, node), bounds.rounding_bound(datapath, node)
    reach = bounds.Interval(linear.low + rounding.low, linear.high + rounding.high)
    holds = 2.0 ** (datapath.format(node).integer_bits - 1)
    if math.isinf(reach.reach):
        return WordRange(holds, math.inf, None, basis)
    lsb = datapath.lsb(node)
    # A word of n bits holds -2**(n-1), and one unit less than 2**(n-1).
    units = max(-math.ceil(reach.low / lsb) - 1, math.floor(reach.high / lsb), 1)
    spare = datapath.format(node).bits - 1 - units.bit_length()
    return WordRange(holds, reach.reach / datapath.scales[node], spare, basis)


def is_enough(found: WordRange, spare_bits: int = 0) -> bool:
    return found.spare_bits is not None and found.spare_bits >= spare_bits


def coarser_than(own: Coefficient) -> list[Coefficient]:
    """Return the nearest values that need a bit less: those whose last bit is zero."""
    steps = (-1, 1) if own.stored % 2 else (0,)
    return [replace(own, stored=own.stored + step) for step in steps]


def finer_than(own: Coefficient) -> list[Coefficient]:
    """Return the nearest values with a bit more. The last has a one appended."""
    return [Coefficient(own.whole, 2 * own.stored + step, own.shift + 1) for step in (0, -1, 1)]


def with_node_resized(node: str, top: int, low: int, design: Design) -> Datapath:
    return resized(design, quantise(design), node, top, low)


def with_best_choice(node: str, label: str, choices: Choices, design: Design) -> Datapath:
    """Return the datapath with the choice whose pulse is off the least."""
    own = quantise(design)
    present = own.stage(node).coefficients[label]
    if [choice.value for choice in choices(present)] == [present.value]:
        return own
    candidates = (
        own if choice.value == present.value else with_coefficient(design, node, label, choice)
        for choice in choices(present)
    )
    return min(candidates, key=lambda each: max(map(abs, pulse_error(design, each).extremes())))
