"""What every stage is: one exact sum of terms, rounded and limited to a word.

The word is the node that bears the stage's name. A stage states its terms, and the reference, the
bounds, the netlist and the proof are all worked out from those.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from string import ascii_lowercase
from typing import Literal, NamedTuple, Self

from deconv48.design.tables import Tables
from deconv48.filters import Factor
from deconv48.fixed import Format, Word, round_off, signed_bits

Role = Literal["window", "average"]
_INPUT_LETTERS = (*"xwvutsrqp", *(f"z{letter}" for letter in ascii_lowercase))


@dataclass(frozen=True)
class Coefficient:
    """whole + stored / 2**shift. Only ``stored`` needs a multiplier; the whole part is wiring.

    Parameters
    ----------
    whole : int
        The part that needs no multiplier.
    stored : int
        The integer that the multiplier takes.
    shift : int
        The fraction bits of ``stored``. If negative, it is shifted left.
    """

    whole: int = 0
    stored: int = 0
    shift: int = 0

    @property
    def value(self) -> Fraction:
        return self.whole + self.stored / Fraction(2) ** self.shift

    def __float__(self) -> float:
        bits = max(self.shift, 0)
        return self.scaled(bits) / (1 << bits)

    @property
    def bits(self) -> int:
        """The narrowest signed register that holds ``stored``."""
        return signed_bits(self.stored)

    def scaled(self, fraction_bits: int) -> int:
        """Return the value as an integer.

        Parameters
        ----------
        fraction_bits : int
            The integer's fraction bits, which are at least ``shift``.
        """
        stored = self.stored << fraction_bits - self.shift if self.stored else 0
        whole = self.whole << fraction_bits if self.whole else 0
        return whole + stored


@dataclass(frozen=True)
class Node(Format):
    """A word that a stage reads: its format, and the name of the stage that makes it."""

    name: str = field(kw_only=True)


class Term(NamedTuple):
    """coefficient x node[n - age]"""

    node: Node
    coefficient: Coefficient
    age: int = 0
    label: str = ""  # such as "B0", if the coefficient is one that a design can choose
    line: str = ""  # the delay line that holds the node's past; without one, registers do


@dataclass(frozen=True)
class Stage:
    """A kind of stage is a subclass that states its ``terms``.

    The sum is that of the terms, and two things may be added to it:
    the last sum, if the stage ``keeps_sum``, and what rounding took from the sum
    ``residue_delay`` samples ago (error feedback).
    """

    name: str
    output: Word
    # The key of [shaper] that sets the stage's length, if one does.
    role: Role | None = field(default=None, kw_only=True)
    # If set, the word never leaves this range, and the bounds of later nodes start from it.
    proven_range: tuple[float, float] | None = field(default=None, kw_only=True)
    text: str = field(default="", kw_only=True)  # the equation that it was made from, if any
    part_of: str = field(default="", kw_only=True)  # the equation's node, if that is another

    kind = ""  # its name in a manifest; each subclass makes this a field
    keeps_sum = False
    is_linear = True  # its word is the sum of its terms
    is_short_filter = False  # it reads one node, and ``factor`` is its exact transfer function
    residue_delay = 0
    stage_register = False  # the terms of other nodes are summed a clock ahead of its own

    @property
    def terms(self) -> tuple[Term, ...]:
        raise NotImplementedError

    def total(self, products: Sequence[int]) -> int:
        """Return the sum, given each term's weight times its operand."""
        return sum(products)

    @cached_property
    def node(self) -> Node:
        """The output, as a later stage names it."""
        word = self.output.format
        return Node(word.bits, word.fraction_bits, name=self.name)

    @cached_property
    def inputs(self) -> tuple[Node, ...]:
        """The other nodes that it reads. The first passes on what its units are worth."""
        nodes = {term.node.name: term.node for term in self.terms if not self.feeds_back(term)}
        return tuple(nodes.values())

    @cached_property
    def letters(self) -> dict[str, str]:
        """A letter for each node that it reads, which names the registers of that node's past."""
        letters = {node.name: _INPUT_LETTERS[k] for k, node in enumerate(self.inputs)}
        return letters | {self.name: "y"}

    def operand_of(self, node: str) -> str:
        """Return the key, among the words of a sample, of what the stage reads of an input."""
        return node

    def feeds_back(self, term: Term) -> bool:
        return term.node.name == self.name

    @property
    def is_recursive(self) -> bool:
        return any(map(self.feeds_back, self.terms))

    @cached_property
    def sum_fraction_bits(self) -> int:
        """Enough to hold every product exactly."""
        return max(
            node.fraction_bits + (coefficient.shift if coefficient.stored else 0)
            for node, coefficient, *_ in self.terms
        )

    def alignment(self, term: Term) -> int:
        """Return the left shift that brings a term's node to the sum's binary point."""
        return self.sum_fraction_bits - term.node.fraction_bits

    @cached_property
    def weights(self) -> tuple[int, ...]:
        """For each term, the integer that multiplies its node in the sum."""
        return tuple(term.coefficient.scaled(self.alignment(term)) for term in self.terms)

    @cached_property
    def drop(self) -> int:
        """The bits rounded off the sum. If negative, zeros are appended."""
        return self.sum_fraction_bits - self.output.format.fraction_bits

    @property
    def first_residue(self) -> int:
        """What error feedback adds to the first sums after a reset."""
        return 0

    @cached_property
    def sum_range(self) -> tuple[int, int]:
        """Bounds on the sum, whatever the words that feed it."""
        return -self.largest_sum, self.largest_sum

    @cached_property
    def largest_sum(self) -> int:
        """A bound on the sum's magnitude, whatever the words that feed it."""
        products = zip(self.weights, self.terms, strict=True)
        residue = 1 << self.drop if self.residue_delay else 0
        return sum(abs(weight) * -term.node.minimum for weight, term in products) + residue

    @cached_property
    def sum_bits(self) -> int:
        """A width that holds the sum exactly, also while it is being rounded."""
        return signed_bits(self.largest_sum + (1 << max(self.drop, 0)))

    @cached_property
    def unlimited_bits(self) -> int:
        """A width that holds the rounded sum before it wraps or saturates."""
        return signed_bits(round_off(self.largest_sum, self.drop, "floor") + 1)

    @property
    def latency(self) -> int:
        """Clock cycles through the stage's registers."""
        return 1 + self.stage_register

    @property
    def scale(self) -> float:
        """Gain that the hardware does not apply; it scales the LSB of this and later nodes."""
        return 1

    @property
    def coefficients(self) -> dict[str, Coefficient]:
        """Those that a design can choose, by their labels."""
        return {term.label: term.coefficient for term in self.terms if term.label}

    def with_coefficients(self, changed: Mapping[str, Coefficient]) -> Self:
        """Return a copy with other coefficients under these labels."""
        return self

    @property
    def samples(self) -> int:
        """The length that a ``role`` sets."""
        return max((term.age for term in self.terms), default=0)

    def with_samples(self, samples: int) -> Self:
        """Return a copy of another length, which rounds the same bits off its sum."""
        raise NotImplementedError

    @property
    def pins(self) -> Tables:
        """The dotted keys of a design file that fix its coefficients."""
        return {}

    def terms_of(self, node: str) -> list[Term]:
        return [term for term in self.terms if term.node.name == node]

    def oldest(self, node: str) -> int:
        """Return the greatest age at which it reads a node."""
        return max((term.age for term in self.terms_of(node)), default=0)

    def registers(self, node: str) -> int:
        """Return how many of a node's past samples it holds outside delay lines."""
        return max((term.age for term in self.terms_of(node) if not term.line), default=0)

    def polynomial(self, node: str) -> tuple[float, ...]:
        """Return the coefficients of a node by age, with zeros for the ages that no term has."""
        by_age = [0.0] * (1 + self.oldest(node))
        for term in self.terms_of(node):
            by_age[term.age] += float(term.coefficient)
        return tuple(by_age)

    @cached_property
    def denominator(self) -> tuple[float, ...]:
        """The denominator that its feedback gives its transfer function."""
        return (1.0, *(-a for a in self.polynomial(self.name)[1:]))

    @cached_property
    def factor(self) -> Factor:
        """The quantised transfer function of a short filter."""
        (source,) = self.inputs
        return Factor(self.polynomial(source.name), self.denominator)
