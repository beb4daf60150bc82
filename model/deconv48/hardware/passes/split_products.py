"""The pass that gives products and sums the shape of a device's slices.

In the result, an "arranged" netlist, each Multiply fits one multiplier, and each Sum has become
fabric adders and a chain of PostAdds. Synthesis infers slices from that shape, and pack_dsp.py
instantiates them.
"""

from collections.abc import Sequence
from functools import lru_cache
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


class _Piece(NamedTuple):
    """Some bits of a factor. Only the top piece is signed; the others' top bit is an added zero."""

    low: int
    bits: int
    unsigned: bool

    def of(self, value: int) -> int:
        return (value >> self.low) % (1 << self.bits - 1) if self.unsigned else value >> self.low


class _PartialProduct(NamedTuple):
    """A product that fits one multiplier. It is worth (coefficient * sample) << shift."""

    shift: int
    name: str
    coefficient: str
    sample: str


def arrange(netlist: Netlist) -> Netlist:
    """Split each product to fit the multipliers, and give each sum its adders."""
    return _Arranger(netlist).run()


class _Arranger(Builder):
    def __init__(self, netlist: Netlist) -> None:
        super().__init__(netlist.device)
        self.old = netlist
        self.slice_outputs: set[str] = set()
        # What has replaced each Sum or its register. Low bits that are always zero become a shift.
        self.replaced: dict[str, Term] = {}

    def run(self) -> Netlist:
        for cell in self.old.cells:
            self.stage = self.old.stage_of[cell.name]
            if isinstance(cell, Sum):
                register = self.register_of(cell)
                name = (register or cell).name
                self.replaced[name] = term = self.arrange_sum(cell, register)
                if term.net != name:
                    self.add(Add(name, cell.bits, (term,)))
            elif not isinstance(cell, Multiply) and cell.name not in self.replaced:
                self.add(cell)
        return self.finish(self.old.node_nets, self.old.outputs)

    def register_of(self, cell: Sum) -> Register | None:
        """Return the register that is rebuilt with a sum, so that a slice can hold it as P."""
        readers = self.old.readers[cell.name]
        if len(readers) != 1 or not isinstance(register := readers[0], Register):
            return None
        return None if register.initial or register.enable else register

    def arrange_sum(self, cell: Sum, register: Register | None) -> Term:
        """Return a term that equals the sum, or its register, in the sum's bits."""
        bits = cell.bits
        name = cell.name if register else f"{cell.name}_part"
        products, addends = self.products_and_addends(cell)
        if products and _slices_can_add(products, addends, bits):
            lowest = products[0].shift
            addends, feedback = _shifted_down(addends, lowest), None
            if register and not lowest and "p" in self.device.w_opmodes:
                addends, feedback = self.take_feedback(addends, register)
            rest = f"{cell.name.removesuffix('_next')}_rest"
            inputs = self.slice_inputs(rest, bits - lowest, addends, w_is_free=not feedback)
            return self.slice_chain(name, bits, products, inputs, register, feedback)
        if products:
            # Products alone never overflow a slice, so the rest can join them in the fabric.
            addends.append(self.slice_chain(f"{name}_products", bits, products, [], None))
        lowest = min((term.shift for term in addends if term.shift < bits), default=0)
        net = self.fabric_sum(name, bits - lowest, _shifted_down(addends, lowest))
        if register:
            held = f"{register.name}_q" if lowest > 0 else register.name
            net = self.add(Register(held, bits - lowest, net))
        return Term(net, lowest)

    def products_and_addends(self, cell: Sum) -> tuple[list[_PartialProduct], list[Term]]:
        """Return a sum's partial products, lowest weight first, and its other terms."""
        products, addends = [], []
        for term in cell.terms:
            source = self.old.by_name[term.net]
            if isinstance(source, Multiply):
                if term.sign < 0:
                    raise ValueError(f"{cell.name} subtracts {term.net}; negate the coefficient")
                products += self.split(source, term.shift)
            elif term.net in self.replaced and source.bits + term.shift >= cell.bits:
                net, shift, _ = self.replaced[term.net]
                addends.append(Term(net, shift + term.shift, term.sign))
            else:
                addends.append(term)
        return sorted(product for product in products if product.shift < cell.bits), addends

    def take_feedback(
        self, addends: list[Term], register: Register
    ) -> tuple[list[Term], str | None]:
        """Take an accumulator's last sum out of its addends, and return it as P for the W input."""
        last_sum = Term(register.name)
        terms: list[Term] = []
        for term in addends:
            cell = self.old.by_name.get(term.net)
            if term.is_plain and isinstance(cell, Add) and cell.disjoint and last_sum in cell.terms:
                terms += cell.terms
            else:
                terms.append(term)
        if last_sum not in terms:
            return addends, None
        terms.remove(last_sum)
        return terms, f"{register.name}_q"

    def slice_inputs(self, name: str, bits: int, addends: list[Term], w_is_free: bool) -> list[str]:
        """Return the nets that the first slice adds to its product.

        The fabric adds up the addends for C. If W can take C, one can come through PCIN instead.
        """
        cascaded = []
        if w_is_free and "c" in self.device.w_opmodes:
            cascaded = [t for t in addends if t.is_plain and t.net in self.slice_outputs][:1]
        nets = [term.net for term in cascaded]
        if rest := [term for term in addends if term not in cascaded]:
            nets.append(self.fabric_sum(name, bits, rest))
        return nets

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

    def fabric_sum(self, name: str, bits: int, terms: Sequence[Term]) -> str:
        """Add terms in the fabric, modulo 2**bits."""
        # The highest weights first, which keeps the early adders short.
        pending = sorted((term for term in terms if term.shift < bits), key=lambda t: -t.shift)
        if not pending:
            return self.add(Constant(name, bits, 0))
        total = pending.pop(0)
        while pending:
            term = pending.pop(0)
            is_result = not pending and not term.shift
            adder = Add(
                name if is_result else self.unused(f"{name}_part"),
                bits - term.shift,
                tuple(_shifted_down([total, term], term.shift)),
                self.are_disjoint(total, term),
            )
            total = Term(self.add(adder), term.shift)
        return total.net if total.is_plain else self.add(Add(name, bits, (total,)))

    def slice_chain(
        self,
        name: str,
        bits: int,
        products: list[_PartialProduct],
        inputs: list[str],
        register: Register | None,
        feedback: str | None = None,
    ) -> Term:
        """Chain one slice for each product, from the lowest weight up, and return their sum.

        The first slice adds the ``inputs``, and the last the ``feedback``. Where the weight rises,
        the low bits of the sum so far are final, and only the high bits go on to the next slice.
        """
        final_bits: list[Term] = []
        shift, net = products[0].shift, ""
        for product in products:
            if step := product.shift - shift:
                low = self.add(Field(f"{net}_low", step + 1, net, 0, unsigned=True))
                if register:
                    low = self.add(Register(f"{low}_q", step + 1, low))
                final_bits.append(Term(low, shift))
                inputs = [self.add(Field(f"{net}_high", SLICE_SUM_BITS, net, step))]
                shift = product.shift
            net = self.add(
                Multiply(product.name, SLICE_SUM_BITS, product.coefficient, product.sample)
            )
            is_last = product is products[-1]
            if feedback and is_last:
                inputs = [*inputs, feedback]
            if inputs:
                adder = name if is_last else f"{product.name}_sum"
                net = self.add(PostAdd(adder, SLICE_SUM_BITS, tuple(map(Term, [*inputs, net]))))
            inputs = [net]
        if register:
            net = self.add(Register(f"{register.name}_q", SLICE_SUM_BITS, net))
        self.slice_outputs.add(net)
        return self.join(register.name if register else name, bits, Term(net, shift), final_bits)

    def join(self, name: str, bits: int, total: Term, final_bits: list[Term]) -> Term:
        """Wire the final low bits of a chain of slices below its last slice's output."""
        for low in reversed(final_bits):
            pair = tuple(_shifted_down([total, low], low.shift))
            joined = Add(
                self.unused(f"{name}_joined"), max(bits - low.shift, 1), pair, disjoint=True
            )
            total = Term(self.add(joined), low.shift)
        return total

    def split(self, product: Multiply, shift: int) -> list[_PartialProduct]:
        pairs = _pairs_of_pieces(self.old, product, self.device)
        return [
            _PartialProduct(
                shift + a_piece.low + b_piece.low,
                f"{product.name}{number}" if len(pairs) > 1 else product.name,
                self.net_of(product.a, a_piece),
                self.net_of(product.b, b_piece),
            )
            for number, (a_piece, b_piece) in enumerate(pairs, start=1)
        ]

    def net_of(self, factor: str, piece: _Piece) -> str:
        """Return the net of a factor's piece, which is called FACTOR_HIGH_LOW after its bits."""
        if not piece.low and not piece.unsigned:
            return factor
        name = f"{factor.lower()}_{piece.low + piece.bits - 1 - piece.unsigned}_{piece.low}"
        if name not in self.cells:
            self.add(Field(name, piece.bits, factor, piece.low, piece.unsigned))
        return name


def count_multipliers(netlist: Netlist, device: Device) -> int:
    """Return the slices that :func:`arrange` would give, in a fraction of its time."""
    return sum(
        term.shift + a_piece.low + b_piece.low < cell.bits
        for cell in netlist.cells
        if isinstance(cell, Sum)
        for term in cell.terms
        if isinstance(product := netlist.by_name[term.net], Multiply)
        for a_piece, b_piece in _pairs_of_pieces(netlist, product, device)
    )


def _slices_can_add(products: list[_PartialProduct], addends: list[Term], bits: int) -> bool:
    """Whether the slices can make the whole sum, with the addends on the first one's C."""
    lowest = products[0].shift
    return not addends or (
        lowest == products[-1].shift
        and all(term.shift >= lowest for term in addends)
        and bits - lowest <= SLICE_SUM_BITS
    )


def _pairs_of_pieces(
    netlist: Netlist, product: Multiply, device: Device
) -> Sequence[tuple[_Piece, _Piece]]:
    a, b = netlist.by_name[product.a], netlist.by_name[product.b]
    ports = device.wide_port_bits, device.narrow_port_bits
    return _fewest_pairs(a.bits, netlist.constant(product.a), b.bits, ports)


@lru_cache(maxsize=1024)
def _fewest_pairs(
    a_bits: int, a_value: int | None, b_bits: int, ports: tuple[int, int]
) -> tuple[tuple[_Piece, _Piece], ...]:
    """Cut both factors to the multiplier's ports, whichever way round takes fewer slices."""
    ways = []
    for b_port, a_port in (ports, ports[::-1]):
        a_pieces = _pieces(a_bits, a_port)
        if a_value is not None:  # a constant's pieces that are zero need no slice
            a_pieces = [piece for piece in a_pieces if piece.of(a_value)]
        ways.append(tuple((a, b) for b in _pieces(b_bits, b_port) for a in a_pieces))
    return min(ways, key=len)


def _pieces(bits: int, port_bits: int) -> list[_Piece]:
    pieces, low = [], 0
    while bits - low > port_bits:
        pieces.append(_Piece(low, port_bits, unsigned=True))
        low += port_bits - 1
    return [*pieces, _Piece(low, bits - low, unsigned=False)]


def _shifted_down(terms: Sequence[Term], by: int) -> list[Term]:
    return [Term(net, shift - by, sign) for net, shift, sign in terms]
