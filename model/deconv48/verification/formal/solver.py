"""Decides claims about symbolic bits, with Bitwuzla. Nothing is approximated."""

import time
from collections.abc import Sequence
from typing import assert_never

import bitwuzla
from bitwuzla import Kind, Option, Result

from deconv48.verification.formal.logic import ONE, ZERO, Bit, Logic, Node, Word, resized

_KINDS = {
    "not": Kind.BV_NOT,
    "and": Kind.BV_AND,
    "or": Kind.BV_OR,
    "xor": Kind.BV_XOR,
    "read": Kind.ARRAY_SELECT,
    "write": Kind.ARRAY_STORE,
}


class Solver:
    """It raises TimeoutError past the ``deadline``, a reading of ``time.monotonic``."""

    def __init__(self, logic: Logic, deadline: float) -> None:
        self._logic, self._deadline = logic, deadline
        self._manager = bitwuzla.TermManager()
        self._terms: dict[int, object] = {}
        self._assumed: list[Bit] = []
        self._equals: dict[Bit, Bit] = {}

    def assume(self, bit: Bit) -> None:
        self._assumed.append(bit)

    def assume_equal(self, a: Word, b: Word) -> None:
        """Assume that ``b`` agrees with ``a`` in all the bits of ``a``."""
        for pair in zip(a, resized(b, len(a)), strict=True):
            older, younger = sorted(map(self._oldest_equal, pair))
            if older != younger:
                self.assume(self._logic.invert(self._logic.differ(older, younger)))
                if younger > ONE:
                    self._equals[younger] = older

    def always(self, bit: Bit) -> bool:
        return bit == ONE or self.example(self._logic.invert(bit)) is None

    def always_equal(self, a: Word, b: Word) -> bool:
        """Whether ``b`` agrees with ``a`` in all the bits of ``a``."""
        left = self._logic.remainder(a, b, len(a), self._equals)
        if not left:
            return True
        half = 1 << len(a) - 1
        terms = (((weight + half) % (2 * half) - half, (bit, ZERO)) for bit, weight in left.items())
        return self.example(self._logic.any(resized(self._logic.sum(*terms), len(a)))) is None

    def example(self, bit: Bit, wanted: Sequence[Word] = ()) -> list[Word] | None:
        """Find a way to set the bit, and return the wanted words as constants in it."""
        milliseconds = int(1000 * (self._deadline - time.monotonic()))
        if milliseconds < 1:
            raise TimeoutError
        options = bitwuzla.Options()
        options.set(Option.TIME_LIMIT_PER, milliseconds)
        options.set(Option.PRODUCE_MODELS, bool(wanted))
        solver = bitwuzla.Bitwuzla(self._manager, options)
        solver.assert_formula(*(self._is_set(self._term(b)) for b in (*self._assumed, bit)))
        result = solver.check_sat()
        if result == Result.UNSAT:
            return None
        if result != Result.SAT:
            raise TimeoutError
        return [tuple(int(solver.get_value(self._term(b)).value(2)) for b in w) for w in wanted]

    def _oldest_equal(self, bit: Bit) -> Bit:
        while bit in self._equals:
            bit = self._equals[bit]
        return bit

    def _term(self, number: int) -> object:
        missing, pending = set(), [number]
        while pending:
            if (found := pending.pop()) not in self._terms and found not in missing:
                missing.add(found)
                pending += self._logic.nodes[found].inputs
        for found in sorted(missing):
            self._terms[found] = self._translated(self._logic.nodes[found])
        return self._terms[number]

    def _translated(self, node: Node) -> object:
        manager, inputs = self._manager, [self._terms[number] for number in node.inputs]
        match node.operation:
            case "constant":
                return self._value(node.numbers[0], 1)
            case "free":
                return manager.mk_const(manager.mk_bv_sort(1))
            case "memory":
                sorts = map(manager.mk_bv_sort, node.numbers[:2])
                return manager.mk_const(manager.mk_array_sort(*sorts))
            case "not" | "and" | "or" | "xor" | "read" | "write":
                return manager.mk_term(_KINDS[node.operation], inputs)
            case "mux":
                return manager.mk_term(Kind.ITE, [self._is_set(inputs[0]), *inputs[1:]])
            case "word":
                return manager.mk_term(Kind.BV_CONCAT, inputs[::-1]) if inputs[1:] else inputs[0]
            case "bit":
                return manager.mk_term(Kind.BV_EXTRACT, inputs, [*node.numbers] * 2)
            case "sum":
                bits, *weights = node.numbers
                total = self._value(0, bits)
                for weight, term in zip(weights, inputs, strict=True):
                    extended = manager.mk_term(Kind.BV_SIGN_EXTEND, [term], [bits])
                    word = manager.mk_term(Kind.BV_EXTRACT, [extended], [bits - 1, 0])
                    product = manager.mk_term(Kind.BV_MUL, [self._value(abs(weight), bits), word])
                    kind = Kind.BV_SUB if weight < 0 else Kind.BV_ADD
                    total = manager.mk_term(kind, [total, product])
                return total
            case _:
                assert_never(node.operation)

    def _value(self, value: int, bits: int) -> object:
        sort = self._manager.mk_bv_sort(bits)
        return self._manager.mk_bv_value(sort, f"{value % (1 << bits):b}", 2)

    def _is_set(self, term: object) -> object:
        return self._manager.mk_term(Kind.EQUAL, [term, self._value(1, 1)])
