"""Collects cells into a netlist, and builds sums of products from slices."""

from collections.abc import Sequence
from dataclasses import replace
from graphlib import TopologicalSorter
from itertools import groupby
from typing import NamedTuple

from deconv48.design.devices import DEVICES, SLICE_SUM_BITS, DeviceName
from deconv48.fixed import signed_bits
from deconv48.hardware.netlist import (
    Add,
    Cell,
    Constant,
    Field,
    Netlist,
    Register,
    Slice,
    Term,
    ZInput,
    holds_state,
)

_CASCADE_SHIFT = 17


class Product(NamedTuple):
    """(coefficient net) << shift, with the net one clock late if ``delayed``."""

    net: str
    bits: int
    coefficient: int
    shift: int
    delayed: bool


class Cut(NamedTuple):
    """A piece of a factor. Only the top one has the sign; the others' top bit is an added zero."""

    low: int
    bits: int
    unsigned: bool

    def of(self, value: int) -> int:
        return (value >> self.low) % (1 << self.bits - 1) if self.unsigned else value >> self.low


class _Partial(NamedTuple):
    """A product that fits one multiplier."""

    shift: int
    a: str
    b: str
    a_register: bool
    b_register: bool


class Builder:
    def __init__(self, device: DeviceName) -> None:
        self.device = device
        self.cells: dict[str, Cell] = {}

    def add(self, cell: Cell) -> str:
        """Add a cell, numbering its name if that is taken, and return the name."""
        name, number = cell.name, 1
        while name in self.cells:
            number += 1
            name = f"{cell.name}_{number}"
        self.cells[name] = replace(cell, name=name)
        return name

    def finish(self, node_nets: dict[str, str]) -> Netlist:
        """Drop what no node depends on, and order the logic."""
        live, pending = {"adc", "baseline"}, list(node_nets.values())
        while pending:
            if (net := pending.pop()) not in live:
                live.add(net)
                pending += self.cells[net].inputs
        cells = {name: cell for name, cell in self.cells.items() if name in live}
        graph = {name: () if holds_state(cell) else cell.inputs for name, cell in cells.items()}
        order = TopologicalSorter(graph).static_order()
        return Netlist(self.device, tuple(cells[name] for name in order), node_nets)

    def sum(self, name: str, bits: int, terms: Sequence[Term]) -> str:
        """Add terms in the fabric, modulo 2**bits."""
        pending = [term for term in terms if term.shift < bits]
        if not pending:
            return self.add(Constant(name, bits, 0))
        if len(pending) == 1:
            (term,) = pending
            plain = term == Term(term.net) and term.net in self.cells
            return term.net if plain else self.add(Add(name, bits, (term,)))
        # Terms of like weight first, which keeps the early adders short.
        total, *others = sorted(pending, key=lambda term: -term.shift)
        for term in others:
            low = self.cells.get(term.net)
            beneath = isinstance(low, Field) and low.unsigned and term.shift + low.bits - 1
            disjoint = bool(beneath) and beneath <= total.shift and total.sign == term.sign == 1
            pair = (total._replace(shift=total.shift - term.shift), term._replace(shift=0))
            total = Term(self.add(Add(name, bits - term.shift, pair, disjoint)), term.shift)
        return self.sum(name, bits, [total])

    def multiply_add(
        self,
        name: str,
        bits: int,
        products: Sequence[Product],
        addends: Sequence[Term],
        registered: bool,
    ) -> Term:
        """Return the sum of the products and addends, right in its low ``bits`` bits."""
        parts = (part for product in products for part in self._split(name, product))
        partials = sorted(part for part in parts if part.shift < bits)
        shifts = {partial.shift for partial in partials}
        if partials:
            lowest = min(shifts)
            fits_c_port = (
                len(shifts) == 1
                and all(term.shift >= lowest for term in addends)
                and 0 < bits - lowest <= SLICE_SUM_BITS
            )
            if fits_c_port or not addends:
                scaled = [term._replace(shift=term.shift - lowest) for term in addends]
                z = self.sum(f"{name}_c", bits - lowest, scaled) if addends else None
                return self._chain(name, bits, partials, z, registered)
            # Products alone never overflow a slice, so the rest can join them in the fabric.
            addends = [*addends, self._chain(name, bits, partials, None, False)]
        lowest = min((term.shift for term in addends if term.shift < bits), default=0)
        scaled = [term._replace(shift=term.shift - lowest) for term in addends]
        net = self.sum(f"{name}_add", bits - lowest, scaled)
        if registered:
            net = self.add(Register(f"{name}_q", bits - lowest, net))
        return Term(net, lowest)

    def _chain(
        self, name: str, bits: int, partials: list[_Partial], z: str | None, registered: bool
    ) -> Term:
        """Cascade slices from the lowest weight up. Bits that a shift passes over are final."""
        finished: list[Term] = []
        remaining, shift = len(partials), partials[0].shift
        for next_shift, group in groupby(partials, key=lambda partial: partial.shift):
            step = next_shift - shift
            for partial in group:
                z_input: ZInput = "zero"
                if z is not None:
                    z_input = "pcin" if isinstance(self.cells.get(z), Slice) else "c"
                if z is not None and step:
                    low = self.add(Field(f"{name}_low", step + 1, z, 0, unsigned=True))
                    if registered:
                        low = self.add(Register(f"{name}_low_q", step + 1, low))
                    finished.append(Term(low, shift))
                    if step == _CASCADE_SHIFT and self.device == "kintex7":
                        z_input = "pcin_shifted"
                    else:
                        z, z_input = self.add(Field(f"{name}_high", SLICE_SUM_BITS, z, step)), "c"
                remaining -= 1
                cell = Slice(
                    f"{name}_dsp",
                    SLICE_SUM_BITS,
                    partial.a,
                    partial.b,
                    z,
                    z_input,
                    partial.a_register,
                    partial.b_register,
                    p_register=registered and remaining == 0,
                )
                z, shift, step = self.add(cell), next_shift, 0
        total = Term(str(z), shift)
        for low_bits in reversed(finished):
            pair = (total._replace(shift=total.shift - low_bits.shift), Term(low_bits.net))
            width = max(bits - low_bits.shift, 1)
            total = Term(self.add(Add(f"{name}_join", width, pair, disjoint=True)), low_bits.shift)
        return total

    def _split(self, name: str, product: Product) -> list[_Partial]:
        sample_cuts, pieces, on_a = split_product(self.device, product.bits, product.coefficient)
        partials = []
        for low, width, unsigned in sample_cuts:
            piece = product.net
            if len(sample_cuts) > 1:
                piece = self.add(Field(f"{name}_piece", width, product.net, low, unsigned))
            for (its_low, _, _), value in pieces:
                factor = self.add(Constant(f"{name}_factor", signed_bits(value), value))
                shift = product.shift + low + its_low
                partials.append(
                    _Partial(shift, piece, factor, product.delayed, False)
                    if on_a
                    else _Partial(shift, factor, piece, False, product.delayed)
                )
        return partials


def split_product(
    name: DeviceName, bits: int, coefficient: int
) -> tuple[list[Cut], list[tuple[Cut, int]], bool]:
    """Cut both factors to the multiplier's ports, whichever way round takes fewer slices.

    Returns the sample's cuts, the coefficient's with their values, and whether A takes the sample.
    """
    device = DEVICES[name]
    ports = (device.wide_port_bits, device.narrow_port_bits)
    ways = []
    for ours, theirs in (ports, ports[::-1]):
        pieces = [(cut, cut.of(coefficient)) for cut in _cuts(signed_bits(coefficient), theirs)]
        ways.append((_cuts(bits, ours), [p for p in pieces if p[1]], ours == ports[0]))
    return min(ways, key=lambda way: len(way[0]) * len(way[1]))


def _cuts(bits: int, port: int) -> list[Cut]:
    cuts, low = [], 0
    while bits - low > port:
        cuts.append(Cut(low, port, True))
        low += port - 1
    return [*cuts, Cut(low, bits - low, False)]
