"""Jordanov's recursion: two differences, an accumulator, K, and another accumulator."""

from collections.abc import Iterator

from deconv48.datapath.graph import TRAPEZOID
from deconv48.datapath.stages import Accumulator, Difference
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

_MOST_FRACTION_BITS = 24


class Jordanov(OneDecay):
    name = "jordanov"
    title = "Jordanov"
    unused_keys = ("sample_bits", "coefficient_bits", *SECTION_KEYS)
    node = "r"

    def ideal_multiplier(self, design: Design) -> float:
        """Return K = 1 / (exp(T / tau) - 1)."""
        loss = loss_per_sample(design)
        return (1 - loss) / loss

    def default_shift(self, design: Design) -> int:
        return 0

    def add_stages(self, chain: SizedChain, design: Design) -> None:
        k = self.multiplier(design)
        chain.add(Difference("d", UNSIZED, chain.last, design.average, role="average"))
        d = chain.last
        chain.add(Accumulator("p", UNSIZED, d))
        scale = design.gain / float(k.value + 1)
        chain.add(PoleZero(self.node, UNSIZED, chain.last, d, "jordanov", k, scale))
        chain.add(Accumulator(TRAPEZOID, UNSIZED, chain.last, design.average, role="average"))

    def alternatives(self) -> Iterator[Tables]:
        for bits in range(_MOST_FRACTION_BITS + 1):
            yield {"multiplier_fraction_bits": bits}
