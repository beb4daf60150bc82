"""The pass that gives products and sums the shape of a device's slices.

Afterwards each Multiply fits one multiplier, and each Sum has become fabric adders and a chain
of PostAdds. Synthesis finds the slices in that shape, and so does ``map_slices``.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from deconv48.design.devices import SLICE_SUM_BITS, Device
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    Add,
    Constant,
    Field,
    Multiply,
    Netlist,
    PostAdd,
    Register,
    Sum,
    Term,
)


class _Cut(NamedTuple):
    """A piece of a factor. Only the top one has the sign; the others' top bit is an added zero."""

    low: int
    bits: int
    unsigned: bool

    def of(self, value: int) -> int:
        return (value >> self.low) % (1 << self.bits - 1) if self.unsigned else value >> self.low


class _Partial(NamedTuple):
    """A product that fits one multiplier."""

    shift: int
    name: str
    coefficient: str
    sample: str


def arrange(netlist: Netlist) -> Netlist:
    return _Arranger(netlist).run()


class _Arranger(Builder):
    def __init__(self, netlist: Netlist) -> None:
        super().__init__(netlist.device)
        self.old = netlist
        self.slice_outputs: set[str] = set()
        self.scaled: dict[str, Term] = {}  # sums that are now held without their low zeros

    def run(self) -> Netlist:
        old = self.old
        registers = {cell.source: cell for cell in old.cells if isinstance(cell, Register)}
        for cell in old.cells:
            self.stage = old.stage_of[cell.name]
            if isinstance(cell, Sum):
                register = registers.get(cell.name)
                name = register.name if register else cell.name
                self.scaled[name] = term = self.arrange_sum(cell, register)
                if term.net != name:
                    self.add(Add(name, cell.bits, (term,)))
            elif not isinstance(cell, Multiply) and cell.name not in self.scaled:
                self.add(cell)
        return self.finish(old.node_nets, old.outputs)

    def arrange_sum(self, cell: Sum, register: Register | None) -> Term:
        """Return a term that equals the sum, or its register, in the sum's bits."""
        bits, partials, addends = cell.bits, [], []
        name = cell.name if register else f"{cell.name}_part"
        for term in cell.terms:
            source = self.old.by_name[term.net]
            if isinstance(source, Multiply):
                partials += [part for part in self.split(source, term.shift) if part.shift < bits]
            elif term.net in self.scaled and source.bits + term.shift >= bits:
                net, shift, _ = self.scaled[term.net]
                addends.append(Term(net, shift + term.shift, term.sign))
            else:
                addends.append(term)
        if partials:
            partials.sort()
            lowest = partials[0].shift
            fits_c_port = (
                lowest == partials[-1].shift
                and all(term.shift >= lowest for term in addends)
                and bits - lowest <= SLICE_SUM_BITS
            )
            if fits_c_port or not addends:
                addends, feedback = _lowered(addends, lowest), None
                if register and not lowest and "p" in self.device.w_opmodes:
                    addends, feedback = self.without_own_sum(addends, register)
                rest = f"{cell.name.removesuffix('_next')}_rest"
                inputs = self.slice_inputs(rest, bits - lowest, addends, w_is_free=not feedback)
                return self.chain(name, bits, partials, inputs, register, feedback)
            # Products alone never overflow a slice, so the rest can join them in the fabric.
            addends.append(self.chain(f"{name}_products", bits, partials, [], None))
        lowest = min((term.shift for term in addends if term.shift < bits), default=0)
        net = self.sum(name, bits - lowest, _lowered(addends, lowest))
        if register:
            net = self.add(Register(register.name + "_q" * (lowest > 0), bits - lowest, net))
        return Term(net, lowest)

    def without_own_sum(
        self, addends: list[Term], register: Register
    ) -> tuple[list[Term], str | None]:
        """Take an accumulator's last sum out of its addends, and return it as P for the W input."""
        own = Term(register.name)
        opened: list[Term] = []
        for term in addends:
            cell = self.old.by_name.get(term.net)
            parts = cell.terms if isinstance(cell, Add) and cell.disjoint else ()
            opened += parts if own in parts and term == Term(term.net) else [term]
        if own not in opened:
            return addends, None
        opened.remove(own)
        return opened, f"{register.name}_q"

    def slice_inputs(self, name: str, bits: int, addends: list[Term], w_is_free: bool) -> list[str]:
        """Add the addends in the fabric, but for one that can come down the cascade beside them."""
        cascaded = [t for t in addends if t == Term(t.net) and t.net in self.slice_outputs][:1]
        if not (w_is_free and "c" in self.device.w_opmodes):
            cascaded = []
        rest = [term for term in addends if term not in cascaded]
        return [term.net for term in cascaded] + ([self.sum(name, bits, rest)] if rest else [])

    def are_disjoint(self, high: Term, low: Term) -> bool:
        """Whether two terms never share a set bit."""
        above, below = self.cells.get(high.net), self.cells.get(low.net)
        if high.sign < 0 or low.sign < 0:
            return False
        if isinstance(above, Register) and isinstance(below, Register):
            # One is zero but on the first clock after a reset, and the other is zero then.
            pairs = ((above, below), (below, above))
            return any(a.initial and self.is_zero(a.source) and not b.initial for a, b in pairs)
        return (
            isinstance(below, Field) and below.unsigned and low.shift + below.bits <= high.shift + 1
        )

    def is_zero(self, net: str) -> bool:
        cell = self.old.by_name.get(net)
        return isinstance(cell, Constant) and cell.value == 0

    def sum(self, name: str, bits: int, terms: Sequence[Term]) -> str:
        """Add terms in the fabric, modulo 2**bits."""
        # Terms of like weight first, which keeps the early adders short.
        pending = sorted((term for term in terms if term.shift < bits), key=lambda t: -t.shift)
        if not pending:
            return self.add(Constant(name, bits, 0))
        total, *others = pending
        for left, term in zip(range(len(others), 0, -1), others, strict=True):
            disjoint = self.are_disjoint(total, term)
            pair = tuple(_lowered([total, term], term.shift))
            own = name if left == 1 and not term.shift else self.unused(f"{name}_part")
            total = Term(self.add(Add(own, bits - term.shift, pair, disjoint)), term.shift)
        return total.net if total == Term(total.net) else self.add(Add(name, bits, (total,)))

    def chain(
        self,
        name: str,
        bits: int,
        partials: list[_Partial],
        inputs: list[str],
        register: Register | None,
        feedback: str | None = None,
    ) -> Term:
        """Cascade slices from the lowest weight up. Bits that a shift passes over are final."""
        finished: list[Term] = []
        shift, net = partials[0].shift, ""
        for next_shift, group in groupby(partials, key=lambda partial: partial.shift):
            if step := next_shift - shift:
                low = self.add(Field(f"{net}_low", step + 1, net, 0, unsigned=True))
                if register:
                    low = self.add(Register(f"{low}_q", step + 1, low))
                finished.append(Term(low, shift))
                inputs = [self.add(Field(f"{net}_high", SLICE_SUM_BITS, net, step))]
            shift = next_shift
            for _, product, coefficient, sample in group:
                net = self.add(Multiply(product, SLICE_SUM_BITS, coefficient, sample))
                is_last = product == partials[-1].name
                if feedback and is_last:
                    inputs = [*inputs, feedback]
                if inputs:
                    own = name if is_last else f"{product}_sum"
                    net = self.add(PostAdd(own, SLICE_SUM_BITS, tuple(map(Term, [*inputs, net]))))
                inputs = [net]
        if register:
            net = self.add(Register(f"{register.name}_q", SLICE_SUM_BITS, net))
        self.slice_outputs.add(net)
        total = Term(net, shift)
        for low_bits in reversed(finished):
            pair = tuple(_lowered([total, low_bits], low_bits.shift))
            joined = self.unused(f"{register.name if register else name}_joined")
            self.add(Add(joined, max(bits - low_bits.shift, 1), pair, disjoint=True))
            total = Term(joined, low_bits.shift)
        return total

    def split(self, product: Multiply, shift: int) -> list[_Partial]:
        pairs = _cut_pairs(self.old, product, self.device)
        return [
            _Partial(
                shift + a_cut.low + b_cut.low,
                f"{product.name}{number}" if len(pairs) > 1 else product.name,
                self.piece(product.a, a_cut),
                self.piece(product.b, b_cut),
            )
            for number, (a_cut, b_cut) in enumerate(pairs, start=1)
        ]

    def piece(self, net: str, cut: _Cut) -> str:
        if not cut.low and not cut.unsigned:
            return net
        name = f"{net.lower()}_{cut.low + cut.bits - 1 - cut.unsigned}_{cut.low}"
        if name not in self.cells:
            self.add(Field(name, cut.bits, net, cut.low, cut.unsigned))
        return name


def products_on(netlist: Netlist, device: Device) -> int:
    """Return the slices that :func:`arrange` would give, in a fraction of its time."""
    return sum(
        term.shift + a_cut.low + b_cut.low < cell.bits
        for cell in netlist.cells
        if isinstance(cell, Sum)
        for term in cell.terms
        if isinstance(product := netlist.by_name[term.net], Multiply)
        for a_cut, b_cut in _cut_pairs(netlist, product, device)
    )


def _cut_pairs(netlist: Netlist, product: Multiply, device: Device) -> Sequence[tuple[_Cut, _Cut]]:
    a, b = netlist.by_name[product.a], netlist.by_name[product.b]
    ports = device.wide_port_bits, device.narrow_port_bits
    return _fewest_cuts(a.bits, netlist.constant(product.a), b.bits, ports)


@lru_cache(maxsize=1024)
def _fewest_cuts(
    a_bits: int, a_value: int | None, b_bits: int, ports: tuple[int, int]
) -> tuple[tuple[_Cut, _Cut], ...]:
    """Cut both factors to the multiplier's ports, whichever way round takes fewer slices."""
    ways = [
        (
            [cut for cut in _cuts(a_bits, theirs) if a_value is None or cut.of(a_value)],
            _cuts(b_bits, ours),
        )
        for ours, theirs in (ports, ports[::-1])
    ]
    a_cuts, b_cuts = min(ways, key=lambda way: len(way[0]) * len(way[1]))
    return tuple((a_cut, b_cut) for b_cut in b_cuts for a_cut in a_cuts)


def _lowered(terms: Sequence[Term], by: int) -> list[Term]:
    return [Term(net, shift - by, sign) for net, shift, sign in terms]


def _cuts(bits: int, port: int) -> list[_Cut]:
    cuts, low = [], 0
    while bits - low > port:
        cuts.append(_Cut(low, port, True))
        low += port - 1
    return [*cuts, _Cut(low, bits - low, False)]
