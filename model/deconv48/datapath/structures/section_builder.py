"""Builds a chain of sections: every decision about its word formats and coefficients."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

from deconv48.datapath import coefficients
from deconv48.datapath.bounds import stays_in_range
from deconv48.datapath.graph import TRAPEZOID, Datapath, adc_node
from deconv48.datapath.stage import Coefficient, Node, Stage
from deconv48.datapath.stages import Average, Difference, Input, Section
from deconv48.datapath.structures.limits import check_words
from deconv48.design import Design
from deconv48.design.devices import DEVICES, SLICE_SUM_BITS
from deconv48.design.schema import NodeTable, PinnedCoefficient
from deconv48.filters import Factor
from deconv48.filters.impulse import UNIT_TAPS, comb, response
from deconv48.fixed import Format, Word
from deconv48.support.errors import setting

if TYPE_CHECKING:
    from deconv48.datapath.structures.sectioned import Sectioned

GAIN = "gain"
_FINEST_DISTANCE = 30  # resolves 0.1% of a decay of 10^6 samples, and keeps 1.0 within int32
_GUARD_BITS_IF_UNBOUNDED = 2
_RANGE_MARGIN = 1.01  # for coefficients that are not yet rounded
_NOTHING_PINNED = NodeTable()


class SectionBuilder:
    """Builds the chain from the front, since each stage takes the word of the one before."""

    def __init__(self, structure: "Sectioned", design: Design) -> None:
        self.structure, self.design = structure, design
        self.options = design.tables.datapath
        self.factors = structure.section_factors(design)
        self.first = self.options.differentiator == "first"
        modular = self.options.differentiator == "modular"
        self.modular_integrator = list(self.factors)[-1] if modular else None
        self.sample_bits = self.options.sample_bits or 0
        self.coefficient_bits = self.options.coefficient_bits or 0
        self.stages: list[Stage] = []

    def datapath(self) -> Datapath:
        self.add_input()
        if self.first:
            self.add_difference()
        for name in self.factors:
            self.add_section(name)
        if not self.first:
            self.add_difference()
        self.add_average()
        stages = tuple(self.stages)
        datapath = Datapath(self.design.adc, self.options.device, stages, self.modular_integrator)
        check_words(self.design, datapath)
        if self.modular_integrator:
            self.check_modular(datapath)
        return datapath

    @property
    def source(self) -> Node:
        return self.stages[-1].node

    def add_input(self) -> None:
        exact = adc_node(self.design.adc)
        if self.first:
            bits = min(exact.bits, max(self.sample_bits - 1, 2))
            output = self.word("input", bits, exact.bits)
        else:
            output = self.word("input", self.sample_bits, self.integer_bits("input"))
        self.stages.append(Input("input", output, exact, self.design.polarity))

    def add_difference(self) -> None:
        growth = 0 if self.modular_integrator else 1
        source = self.source
        output = self.word("difference", source.bits + growth, source.integer_bits + growth)
        self.stages.append(
            Difference("difference", output, source, self.design.window, role="window")
        )

    def add_average(self) -> None:
        exact_bits = self.source.bits + (self.design.average - 1).bit_length()
        bits = self.source.bits
        if self.options.output_bits != "sample":
            bits = max(bits, min(exact_bits, self.options.output_bits))
        output = self.word(TRAPEZOID, bits, self.source.integer_bits)
        self.stages.append(
            Average(TRAPEZOID, output, self.source, self.design.average, role="average")
        )

    def add_section(self, name: str) -> None:
        names = list(self.factors)
        factor, node = self.factors[name], self.node(name)
        bits = self.sample_bits
        if name == GAIN == names[-1] and self.options.output_bits != "sample":
            # No multiplier follows, so it keeps the bits that the shaper's growth leaves.
            growth = (not self.first) + (self.design.average - 1).bit_length()
            bits = max(bits, self.options.output_bits - growth)
        output = self.word(name, bits, self.integer_bits(name))
        feedforward, feedback = self.round_coefficients(name, factor, output.format)
        if node.feedforward is not None:
            feedforward = self.pinned(name, "feedforward", node.feedforward, len(feedforward))
        if node.feedback is not None:
            feedback = self.pinned(name, "feedback", node.feedback, len(feedback))
        registered = self.options.stage_register and bool(feedback)
        returns = node.error_feedback
        if returns is None:
            returns = self.options.error_feedback and bool(feedback)
        # A whole part in y[n-1]'s coefficient makes the sum an accumulator, which keeps its low
        # bits. Otherwise they re-enter ahead of the stage register.
        late = registered and feedback[0].whole != 1
        delay: Literal[0, 1, 2] = 0
        if returns:
            delay = 2 if late else 1
        taps = tuple(feedforward), tuple(feedback)
        gain = self.structure.gain_in_lsb(self.design) if name == names[-1] else 1.0
        self.stages.append(Section(name, output, self.source, *taps, delay, registered, gain=gain))

    def round_coefficients(
        self, name: str, factor: Factor, output: Format
    ) -> tuple[list[Coefficient], list[Coefficient]]:
        bits = self.coefficient_bits
        forward, back = list(factor.numerator), [-a for a in factor.denominator[1:]]
        if not self.structure.stores_distances(self.design):
            if name == GAIN:
                return [coefficients.plain_gain(forward[0], bits)], []
            both = coefficients.plain(forward + back, bits)
            return both[: len(forward)], both[len(forward) :]
        headroom = 2 if self.overflow(name) == "saturate" else 0
        room = SLICE_SUM_BITS - headroom - output.integer_bits
        widest = max(self.source.bits - 1, output.bits if back else 0, bits)
        device = DEVICES[self.options.device]
        spans_slices = widest > device.wide_port_bits

        def finest(operand: Format, limit: int) -> int:
            """Stay within a slice's sum, unless the factors need several slices anyway."""
            if spans_slices:
                return _FINEST_DISTANCE + max(bits - device.narrow_port_bits, 0)
            return max(bits - 1, min(_FINEST_DISTANCE, limit - operand.fraction_bits))

        feedback = coefficients.distances(back, bits, finest(output, room))
        if shifts := [a.shift for a in feedback if a.stored]:
            # The feedback's slice holds the sum, so its product sets the sum's last bit.
            room = output.fraction_bits + max(shifts)
        return coefficients.distances(forward, bits, finest(self.source, room)), feedback

    def pinned(
        self, name: str, side: str, entries: Sequence[PinnedCoefficient], count: int
    ) -> list[Coefficient]:
        if len(entries) != count:
            raise self.design.error(
                f"datapath.nodes.{name}.{side}",
                f"pins {len(entries)} coefficients, but the amplifier gives this stage {count}; "
                f"correct the pins, or remove them with {setting('datapath.nodes')}",
            )
        pins = [Coefficient(pin.whole, pin.stored, pin.shift) for pin in entries]
        # The bounds are worked out in floats, which must hold the coefficients exactly.
        finest = max((pin.shift for pin in pins if pin.stored), default=0)
        if any(float(p.value) != p.value or abs(p.value) * 2**finest >= 2**63 for p in pins):
            raise self.design.error(
                f"datapath.nodes.{name}.{side}", "its bits span too wide a range; lower a shift"
            )
        return pins

    def integer_bits(self, name: str) -> int:
        """Return a node's integer bits: the ADC's and the guard bits."""
        guard = self.options.guard_bits
        if self.node(name).fraction_bits is not None:
            return 0  # its binary point is pinned, which spares the search for its range
        if guard == "auto" and name == "input":
            guard = 1
        elif guard == "auto":
            upstream = self.structure.factors_up_to(self.design, name)
            differenced = self.first or name == self.modular_integrator
            taps = comb(self.design.window) if differenced else UNIT_TAPS
            gain = max(response(upstream, taps).sums())
            bounded = math.isfinite(gain)
            guard = (
                1 + math.ceil(math.log2(gain * _RANGE_MARGIN))
                if bounded
                else _GUARD_BITS_IF_UNBOUNDED
            )
        return self.design.adc.bits + guard

    def node(self, name: str) -> NodeTable:
        return self.options.nodes.get(name, _NOTHING_PINNED)

    def overflow(self, name: str) -> Literal["wrap", "saturate"]:
        must_wrap = self.modular_integrator and name in (self.modular_integrator, "difference")
        return self.node(name).overflow or ("wrap" if must_wrap else self.options.overflow)

    def word(self, name: str, bits: int, integer_bits: int) -> Word:
        node = self.node(name)
        bits = node.bits or bits
        fraction = bits - integer_bits if node.fraction_bits is None else node.fraction_bits
        rounding = node.rounding or self.options.rounding
        return Word(Format(bits, fraction), rounding, self.overflow(name))

    def check_modular(self, datapath: Datapath) -> None:
        """Wraps go unreported there, so refuse unless they are provably harmless."""
        integrator, difference = datapath.sections[-1], datapath.stage("difference")
        # The baseline is a port, and an argument of every model.
        on_any_baseline = replace(datapath, adc=replace(datapath.adc, baseline=None))
        if integrator.factor.denominator != (1, -1):
            problem = 'needs an exact integrator as the last section; use "first" instead'
        elif integrator.output.format != difference.output.format or any(
            stage.output.overflow != "wrap" for stage in (integrator, difference)
        ):
            problem = "needs the integrator and the difference to wrap in the same format"
        elif not stays_in_range(on_any_baseline, "difference"):
            problem = "needs words that hold any difference; raise datapath.guard_bits"
        else:
            return
        raise self.design.error("datapath.differentiator", f'"modular" {problem}')
