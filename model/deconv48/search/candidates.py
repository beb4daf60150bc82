"""The options that the search turns, and what one setting of them costs and achieves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations, permutations
from typing import NamedTuple

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.description import pinned_settings
from deconv48.datapath.graph import TRAPEZOID
from deconv48.datapath.stage import Coefficient
from deconv48.datapath.structures import SEARCHED
from deconv48.datapath.structures.section_builder import GAIN
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.design.tables import Settings
from deconv48.search.coefficients import CoefficientModel, Pattern
from deconv48.search.implemented import Implement
from deconv48.support.errors import InputError

_FEWEST_BITS = 6
_OTHER_GAIN_POSITION = {"first": "last", "last": "first"}

# Returns the error of a datapath that has these coefficients, or infinity if it overflows.
Measure = Callable[[Datapath, Sequence[Coefficient]], float]


@dataclass(frozen=True)
class Options:
    """``bits`` has the word of each section in turn, then the gain's and the trapezoid's."""

    bits: tuple[int, ...]
    coefficient_bits: int
    section_order: tuple[int, ...]
    zero_order: tuple[int, ...]
    roots: str = "distance"
    error_feedback: bool = True
    differentiator: str = "first"
    gain_position: str = "last"
    rounding: str = "floor"

    @classmethod
    def filling(cls, design: Design, wide_cuts: int = 1, narrow_cuts: int = 1) -> "Options":
        """Return the widest words that take so many pieces of the multiplier's two ports."""
        device = DEVICES[design.tables.datapath.device]
        sample = min((device.wide_port_bits - 1) * wide_cuts + 1, MAX_WORD_BITS)
        coefficient = min((device.narrow_port_bits - 1) * narrow_cuts + 1, MAX_WORD_BITS)
        order = tuple(range(1, len(design.inverse.sections) + 1))
        output = min(sample + 7, MAX_WORD_BITS)
        filled = cls((*[sample] * len(order), output, output), coefficient, order, order)
        # Without a gain the trapezoid's LSB is no power of two, so the design has to ask for that.
        if design.tables.datapath.gain_position == "none":
            return replace(filled, gain_position="none")
        return filled

    def with_ports_swapped(self) -> "Options":
        """Return the form that gives the multiplier's wider port to the coefficients."""
        sections = [self.coefficient_bits] * len(self.section_order)
        return replace(self, bits=(*sections, *self.bits[-2:]), coefficient_bits=self.bits[0])

    def on_slices_alone(self) -> "Options":
        """Return the form whose sections need no adder in the fabric, which is the fastest.

        With the gain first, every section's input has the fraction bits of its output. The
        residue then fits below the input, and both enter a slice as mere wiring.
        """
        if self.gain_position == "none":
            return replace(self, roots="plain")
        return replace(self, roots="plain", gain_position="first", bits=self._gain_like_sections)

    @property
    def _gain_like_sections(self) -> tuple[int, ...]:
        """The gain's word feeds a multiplier when it comes first, so it takes a section's width."""
        return (*self.bits[:-2], self.bits[0], self.bits[-1])

    @property
    def section_pairs(self) -> list[tuple[int, int]]:
        """For each stage, the sections that give its zeros and its poles, counted from 0."""
        orders = zip(self.zero_order, self.section_order, strict=True)
        return [(zeros - 1, poles - 1) for zeros, poles in orders]

    def neighbours(self) -> Iterator["Options"]:
        for step in (-4, -1, 1):
            yield replace(self, bits=tuple(bits + step for bits in self.bits))
            for k, bits in enumerate(self.bits):
                yield replace(self, bits=(*self.bits[:k], bits + step, *self.bits[k + 1 :]))
            yield replace(self, coefficient_bits=self.coefficient_bits + step)
        for down, up in permutations(range(len(self.bits)), 2):
            traded = (bits + (k == up) - (k == down) for k, bits in enumerate(self.bits))
            yield replace(self, bits=tuple(traded))
        for i, j in combinations(range(len(self.section_order)), 2):
            zeros = _swapped(self.zero_order, i, j)
            yield replace(self, zero_order=zeros, section_order=_swapped(self.section_order, i, j))
            yield replace(self, zero_order=zeros)
        yield replace(self, error_feedback=not self.error_feedback)
        yield replace(self, roots="plain" if self.roots == "distance" else "distance")
        yield replace(self, rounding="half_up" if self.rounding == "floor" else "floor")
        moved = self._gain_like_sections
        if position := _OTHER_GAIN_POSITION.get(self.gain_position):
            yield replace(self, gain_position=position, bits=moved)
        yield replace(
            self,
            differentiator="modular" if self.differentiator == "first" else "first",
            section_order=self.section_order[::-1],
            zero_order=self.zero_order[::-1],
            bits=moved,
        )

    def settings(self) -> Settings:
        names = [*(f"section{k + 1}" for k in range(len(self.section_order))), GAIN, TRAPEZOID]
        options = asdict(self)
        del options["bits"]
        options |= {"structure": SEARCHED.name, "guard_bits": "auto", "output_bits": self.bits[-1]}
        options |= {"sample_bits": max(self.bits[:-2]), "overflow": "wrap"}
        nodes = {name: {"bits": bits} for name, bits in zip(names, self.bits, strict=True)}
        if self.gain_position == "none":
            del nodes[GAIN]
        options["nodes"] = nodes
        return {f"datapath.{key}": value for key, value in options.items()}


def _swapped(order: tuple[int, ...], i: int, j: int) -> tuple[int, ...]:
    return tuple(order[j if k == i else i if k == j else k] for k in range(len(order)))


class Candidate(NamedTuple):
    """``error`` is the largest of those that are limited, each weighted as in ``Weights``."""

    dsp_slices: int
    fabric_bits: int
    error: float
    options: Options | None  # of a Cascade
    design: Design
    luts: int | None = None  # only where they count in the cost
    lateness: float = 0  # the share by which the estimated period exceeds the clock's

    @property
    def cost(self) -> tuple[int, ...]:
        luts = () if self.luts is None else (self.luts,)
        return self.dsp_slices, *luts, self.fabric_bits


@dataclass(frozen=True)
class Target:
    """The hardware that candidates are priced in. They are plain designs of one channel.

    ``implement`` builds a candidate as the design's ``[hardware]`` asks.
    """

    implement: Implement
    clock: float | None  # in Hz; None leaves speed out of the search
    counts_luts: bool

    def priced(self, design: Design, error: float, options: Options | None = None) -> Candidate:
        circuit = self.implement(design).circuit
        found = Candidate(circuit.dsp_slices, circuit.fabric_bits.total, error, options, design)
        if self.clock:
            rate = circuit.estimate.clock or self.clock
            found = found._replace(lateness=max(0, self.clock / rate - 1))
        if self.counts_luts:
            found = found._replace(luts=circuit.estimate.resources.luts)
        return found


class Evaluator:
    """Pins the best coefficients for each setting, and measures and prices the result."""

    def __init__(self, model: CoefficientModel, measure: Measure, target: Target) -> None:
        self.model, self._measure, self._target = model, measure, target
        self._known: dict[tuple[int, Options], Candidate | None] = {}

    @property
    def candidates(self) -> list[Candidate]:
        return [candidate for candidate in self._known.values() if candidate]

    def evaluate(self, pattern: Pattern, options: Options) -> Candidate | None:
        key = len(pattern.fixed), options
        if key not in self._known:
            try:
                self._known[key] = self._candidate(pattern, options)
            except InputError:  # words out of bounds, or modular without an integrator
                self._known[key] = None
        return self._known[key]

    def _candidate(self, pattern: Pattern, options: Options) -> Candidate | None:
        if min(*options.bits, options.coefficient_bits) < _FEWEST_BITS:
            return None
        unpinned = self.model.design.with_settings(options.settings())
        chosen, words = self.model.with_integers(
            quantise(unpinned), options.section_pairs, pattern, options.coefficient_bits
        )
        design = unpinned.with_settings(pinned_settings(chosen))
        error = self._measure(quantise(design), words)
        return self._target.priced(design, error, options) if math.isfinite(error) else None
