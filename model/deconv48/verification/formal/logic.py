"""Symbolic bits and words, and the algebra that takes sums out of a claim about them.

A SAT solver is hopeless at showing that two arrangements of one sum agree. But a product with a
constant is linear in the other factor's bits, so such a claim cancels term by term.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Literal, NamedTuple

from deconv48.fixed import signed_bits

Bit = int  # the number of a node
Memory = int  # the same
Word = tuple[Bit, ...]  # in two's complement, lowest bit first
Form = Mapping[Bit, int]  # the sum of each bit times its weight

ZERO, ONE = 0, 1

Operation = Literal[
    "constant", "free", "not", "and", "or", "xor", "mux",  # bits
    "word", "sum", "read", "bit",  # words, and a bit of one
    "memory", "write",
]  # fmt: skip


class Node(NamedTuple):
    """Its inputs are all older than itself."""

    operation: Operation
    inputs: tuple[int, ...] = ()
    numbers: tuple[int, ...] = ()


def resized(word: Word, bits: int) -> Word:
    """Wrap a word, or repeat its sign."""
    return word[:bits] + word[-1:] * (bits - len(word))


def unsigned(word: Word) -> Word:
    return (*word, ZERO)


def constant(value: int, bits: int | None = None) -> Word:
    return tuple(value >> place & 1 for place in range(bits or signed_bits(value)))


def value_of(word: Word) -> int | None:
    """Return the integer that a word stands for, if all its bits are constants."""
    if max(word) > ONE:
        return None
    return sum(bit << place for place, bit in enumerate(word)) - (word[-1] << len(word))


def linear_form(terms: Iterable[tuple[int, Word]]) -> dict[Bit, int]:
    """Spell out a weighted sum of words, bit by bit."""
    form: Counter[Bit] = Counter()
    for weight, word in terms:
        for place, bit in enumerate(word):
            form[bit] += weight << place
        form[word[-1]] -= weight << len(word)
    return {bit: weight for bit, weight in form.items() if weight and bit != ZERO}


class Logic:
    """A graph of nodes in which constants fold, and equal nodes are one."""

    def __init__(self) -> None:
        self.nodes = [Node("constant", (), (0,)), Node("constant", (), (1,))]
        self._numbers: dict[Node, int] = {}
        self._definitions: dict[Bit, Form] = {}  # identities, which hold whatever the inputs

    def free(self, bits: int) -> Word:
        return tuple(self._node("free", (), len(self.nodes)) for _ in range(bits))

    def invert(self, a: Bit) -> Bit:
        if a <= ONE:
            return 1 - a
        return self._defined(self._node("not", (a,)), {ONE: 1, a: -1})

    def both(self, a: Bit, b: Bit) -> Bit:
        a, b = sorted((a, b))
        if a <= ONE or a == b:
            return b if a else ZERO
        return self._node("and", (a, b))

    def either(self, a: Bit, b: Bit) -> Bit:
        a, b = sorted((a, b))
        if a <= ONE or a == b:
            return ONE if a == ONE else b
        form = {a: 1, b: 1, self.both(a, b): -1}
        return self._defined(self._node("or", (a, b)), form)

    def differ(self, a: Bit, b: Bit) -> Bit:
        a, b = sorted((a, b))
        if a <= ONE or a == b:
            return ZERO if a == b else self.invert(b) if a else b
        form = {a: 1, b: 1, self.both(a, b): -2}
        return self._defined(self._node("xor", (a, b)), form)

    def implies(self, a: Bit, b: Bit) -> Bit:
        return self.either(self.invert(a), b)

    def any(self, bits: Iterable[Bit]) -> Bit:
        return reduce(self.either, bits, ZERO)

    def all(self, bits: Iterable[Bit]) -> Bit:
        return reduce(self.both, bits, ONE)

    def equal(self, a: Word, b: Word) -> Bit:
        bits = max(len(a), len(b))
        return self.invert(self.any(map(self.differ, resized(a, bits), resized(b, bits))))

    def less(self, a: Word, b: Word) -> Bit:
        return self.sum((1, a), (-1, b))[-1]

    def mux(self, select: Bit, if_set: Word, if_clear: Word) -> Word:
        bits = max(len(if_set), len(if_clear))
        if select <= ONE:
            return resized(if_set if select else if_clear, bits)
        pairs = zip(resized(if_set, bits), resized(if_clear, bits), strict=True)
        return tuple(a if a == b else self._node("mux", (select, a, b)) for a, b in pairs)

    def sum(self, *terms: tuple[int, Word]) -> Word:
        """Return a weighted sum of words, in as many bits as make it exact."""
        form = linear_form(terms)
        offset, weights = form.get(ONE, 0), [w for bit, w in form.items() if bit != ONE]
        if not weights:
            return constant(offset)
        lowest = offset + sum(weight for weight in weights if weight < 0)
        bits = signed_bits(lowest, offset + sum(weight for weight in weights if weight > 0))
        zeros = min((weight & -weight).bit_length() - 1 for weight in form.values())
        words = tuple(self._node("word", word) for _, word in terms)
        total = self._node("sum", words, bits, *(weight for weight, _ in terms))
        # The lowest bit is the youngest, as it is defined by the sum less all the others.
        places = range(bits - (lowest >= 0) - 1, zeros - 1, -1)
        *upper, low = (self._node("bit", (total,), place) for place in places)
        sign = (ZERO,) if lowest >= 0 else ()
        word = (*(ZERO,) * zeros, low, *reversed(upper), *sign)
        rest = linear_form([*terms, (-1, word)])
        unit = -rest.pop(low)
        self._defined(low, {bit: weight // unit for bit, weight in rest.items()})
        return word

    def free_memory(self, address_bits: int, bits: int) -> Memory:
        return self._node("memory", (), address_bits, bits, len(self.nodes))

    def read(self, memory: Memory, address: Word, bits: int) -> Word:
        word = self._node("read", (memory, self._node("word", address)))
        return tuple(self._node("bit", (word,), place) for place in range(bits))

    def write(self, memory: Memory, address: Word, data: Word) -> Memory:
        return self._node("write", (memory, self._node("word", address), self._node("word", data)))

    def remainder(self, a: Word, b: Word, bits: int, equals: Mapping[Bit, Bit]) -> Form:
        """Return what is left of a - b, modulo 2**bits, once all that can cancel has cancelled.

        ``equals`` gives an older bit that a bit is known to equal.
        """
        form, left = Counter(linear_form([(1, a), (-1, b)])), {}
        while form:
            bit = max(form)
            if not (weight := form.pop(bit) % (1 << bits)) or bit == ZERO:
                continue
            definition = {equals[bit]: 1} if bit in equals else self._definitions.get(bit)
            if definition is None:
                left[bit] = weight
            else:
                form.update({older: weight * factor for older, factor in definition.items()})
        return left

    def _defined(self, bit: Bit, form: Form) -> Bit:
        self._definitions[bit] = form
        return bit

    def _node(self, operation: Operation, inputs: tuple[int, ...], *numbers: int) -> int:
        node = Node(operation, inputs, numbers)
        if node not in self._numbers:
            self._numbers[node] = len(self.nodes)
            self.nodes.append(node)
        return self._numbers[node]
