"""Stein's moving window deconvolution: a difference, K times a moving sum, and an average."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product

from deconv48.datapath import coefficients
from deconv48.datapath.graph import TRAPEZOID, Datapath
from deconv48.datapath.stages import Accumulator, Average
from deconv48.datapath.structures.one_decay import (
    SECTION_KEYS,
    UNSIZED,
    OneDecay,
    PoleZero,
    SizedChain,
    loss_per_sample,
)
from deconv48.design import Design
from deconv48.design.tables import Tables

_COEFFICIENT_BITS = range(2, 26)
_FRACTION_BITS = range(13)


class Stein(OneDecay):
    name = "stein"
    title = "Stein"
    unused_keys = SECTION_KEYS
    node = "mwd"

    def ideal_multiplier(self, design: Design) -> float:
        return loss_per_sample(design)

    def default_shift(self, design: Design) -> int:
        options = design.tables.datapath
        if options.multiplier is not None:
            raise design.error(
                "datapath.multiplier", "needs its binary point; add multiplier_fraction_bits"
            )
        return coefficients.finest_shift(loss_per_sample(design), options.coefficient_bits or 0)

    def add_stages(self, chain: SizedChain, design: Design) -> None:
        """The product keeps the fraction bits that fit sample_bits. Nothing else is rounded."""
        difference = chain.last
        chain.add(Accumulator("moving_sum", UNSIZED, difference))
        k = self.multiplier(design)
        mwd = PoleZero(self.node, UNSIZED, chain.last, difference, "stein", k, design.gain)
        room = max((design.tables.datapath.sample_bits or 0) - chain.bits_needed(mwd), 0)
        chain.add(mwd, min(room, mwd.sum_fraction_bits))
        chain.add(Average(TRAPEZOID, UNSIZED, chain.last, design.average, role="average"))

    def same_shifts(self, designs: Sequence[Design], datapaths: Iterable[Datapath]) -> Tables:
        if designs[0].tables.datapath.multiplier_fraction_bits is not None:
            return {}
        shifts = (datapath.stage(self.node).coefficients["K"].shift for datapath in datapaths)
        return {"multiplier_fraction_bits": min(shifts)}

    def alternatives(self) -> Iterator[Tables]:
        for bits, fraction in product(_COEFFICIENT_BITS, _FRACTION_BITS):
            yield {"coefficient_bits": bits, "nodes": {self.node: {"fraction_bits": fraction}}}
