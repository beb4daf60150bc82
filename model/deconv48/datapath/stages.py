"""The kinds of stage.

To add one, state its ``terms`` in a subclass of Stage, and list it in ``storage.KINDS``.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Literal, Self

from deconv48.datapath.stage import Coefficient, Node, Stage, Term
from deconv48.design.tables import Tables
from deconv48.filters.inverse import MAX_ORDER
from deconv48.fixed import Format

RAW_CODE = "the code"  # its key among the words of a sample
_PLUS, _MINUS = Coefficient(1), Coefficient(-1)


@dataclass(frozen=True)
class Input(Stage):
    """x[n] = polarity (code[n] - baseline). The ``source`` is code - baseline."""

    source: Node
    polarity: Literal[1, -1] = 1
    kind: Literal["input"] = "input"

    is_short_filter = True

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return (Term(self.source, Coefficient(self.polarity)),)

    @cached_property
    def largest_sum(self) -> int:
        return self.source.maximum


@dataclass(frozen=True)
class Section(Stage):
    """y[n] = B0 x[n] + B1 x[n-1] + ... + A1 y[n-1] + ..., in Direct Form I.

    A gain is a section with one coefficient.
    """

    source: Node
    feedforward: tuple[Coefficient, ...]
    feedback: tuple[Coefficient, ...] = ()
    residue_delay: Literal[0, 1, 2] = 0
    stage_register: bool = False
    kind: Literal["section"] = "section"
    gain: float = field(default=1.0, kw_only=True)  # that would bring y to codes; always positive

    is_short_filter = True

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        forward = (Term(self.source, b, age, f"B{age}") for age, b in enumerate(self.feedforward))
        back = (Term(self.node, a, age, f"A{age}") for age, a in enumerate(self.feedback, start=1))
        return (*forward, *back)

    @property
    def is_gain(self) -> bool:
        return len(self.terms) == 1

    @property
    def scale(self) -> float:
        return self.gain

    @cached_property
    def sum_fraction_bits(self) -> int:
        """A section's sum is never coarser than its word."""
        return max(super().sum_fraction_bits, self.output.format.fraction_bits)

    @property
    def feedforward_weights(self) -> tuple[int, ...]:
        return self.weights[: len(self.feedforward)]

    @property
    def feedback_weights(self) -> tuple[int, ...]:
        return self.weights[len(self.feedforward) :]

    @property
    def first_residue(self) -> int:
        """Starting a floor at one half centres its error on zero."""
        centred = self.residue_delay and self.output.rounding == "floor"
        return (1 << self.drop) // 2 if centred else 0

    def with_coefficients(self, changed: Mapping[str, Coefficient]) -> Self:
        taps = tuple(changed.get(label, tap) for label, tap in self.coefficients.items())
        count = len(self.feedforward)
        return replace(self, feedforward=taps[:count], feedback=taps[count:])

    @property
    def pins(self) -> Tables:
        return {
            f"datapath.nodes.{self.name}.{side}": [
                asdict(tap) if tap.stored else {"whole": tap.whole} for tap in taps
            ]
            for side, taps in (("feedforward", self.feedforward), ("feedback", self.feedback))
            if taps
        }


@dataclass(frozen=True)
class Difference(Stage):
    """d[n] = x[n] - x[n - window]"""

    source: Node
    window: int
    kind: Literal["difference"] = "difference"

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return Term(self.source, _PLUS), Term(self.source, _MINUS, self.window, line=self.name)

    @cached_property
    def largest_sum(self) -> int:
        return self.source.maximum - self.source.minimum

    def with_samples(self, samples: int) -> Self:
        return replace(self, window=samples)


@dataclass(frozen=True)
class Average(Stage):
    """t[n] = (x[n] + ... + x[n - length + 1]) / 2**shift, with 2**shift >= length.

    A shift needs no multiplier. The factor by which it differs from a division by ``length`` goes
    into the LSB, so any length is exact.
    """

    source: Node
    length: int
    kind: Literal["average"] = "average"

    keeps_sum = True

    @property
    def shift(self) -> int:
        return (self.length - 1).bit_length()

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        entering = Term(self.source, Coefficient(0, 1, self.shift))
        leaving = Term(self.source, Coefficient(0, -1, self.shift), self.length, line=self.name)
        return entering, leaving

    @cached_property
    def largest_sum(self) -> int:
        return self.length * -self.source.minimum

    @cached_property
    def sum_range(self) -> tuple[int, int]:
        return self.length * self.source.minimum, self.length * self.source.maximum

    @property
    def scale(self) -> float:
        return (1 << self.shift) / self.length

    def with_samples(self, samples: int) -> Self:
        other = replace(self, length=samples)
        moved = Format(self.output.format.bits, other.sum_fraction_bits - self.drop)
        return replace(other, output=replace(self.output, format=moved))


@dataclass(frozen=True)
class Accumulator(Stage):
    """y[n] = y[n-1] + x[n], where y[n-1] is the word as it wrapped or saturated.

    Bits that rounding drops stay in the register, so the word is the top of a wider accumulator.
    """

    source: Node
    divisor: int = 1  # N, where the sum stands for a mean
    kind: Literal["accumulator"] = "accumulator"

    is_short_filter = True
    residue_delay = 1

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return Term(self.source, _PLUS), Term(self.node, _PLUS, 1)

    @cached_property
    def sum_fraction_bits(self) -> int:
        return self.source.fraction_bits

    @property
    def scale(self) -> float:
        return 1 / self.divisor

    @property
    def samples(self) -> int:
        return self.divisor

    def with_samples(self, samples: int) -> Self:
        return replace(self, divisor=samples)


@dataclass(frozen=True)
class Addend:
    """coefficient x node[n - age]"""

    node: Node
    coefficient: Coefficient = _PLUS
    age: int = 0


@dataclass(frozen=True)
class AnyTerms(Stage):
    """A stage that may read any nodes, and so may be part of a loop."""


@dataclass(frozen=True)
class WithAddends(AnyTerms):
    """A stage whose terms are given one by one, each of any node and any age."""

    addends: tuple[Addend, ...]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        terms = []
        for number, addend in enumerate(self.addends):
            line = f"{self.name}_term{number}" if addend.age > MAX_ORDER else ""
            terms.append(Term(addend.node, addend.coefficient, addend.age, f"C{number}", line))
        return tuple(terms)

    @cached_property
    def sum_fraction_bits(self) -> int:
        """The sum is never coarser than the word, or than a node with a whole coefficient."""
        words = (self.output.format, *(term.node for term in self.terms if term.coefficient.whole))
        return max(super().sum_fraction_bits, *(word.fraction_bits for word in words))

    def with_coefficients(self, changed: Mapping[str, Coefficient]) -> Self:
        addends = (
            Addend(term.node, changed.get(term.label, term.coefficient), term.age)
            for term in self.terms
        )
        return replace(self, addends=tuple(addends))


@dataclass(frozen=True)
class WeightedSum(WithAddends):
    """y[n] = C0 a[n-i] + C1 b[n-j] + ..."""

    kind: Literal["weighted_sum"] = "weighted_sum"


@dataclass(frozen=True)
class Choice(WithAddends):
    """y[n] = C if A < B, or if A == B, and else D. Those are its four terms, in that order.

    Each is a node that may be negated, or a multiple of the Unit. It rounds nothing.
    """

    relation: Literal["less", "equal"]
    kind: Literal["choice"] = "choice"

    is_linear = False

    def total(self, products: Sequence[int]) -> int:
        left, right, if_true, if_false = products
        holds = left < right if self.relation == "less" else left == right
        return if_true if holds else if_false


@dataclass(frozen=True)
class Code(Stage):
    """y[n] = the ADC's code, whatever the baseline. Its word is the ADC's, and holds any code."""

    kind: Literal["code"] = "code"

    is_linear = False

    @property
    def terms(self) -> tuple[Term, ...]:
        return ()

    @cached_property
    def sum_fraction_bits(self) -> int:
        return 0

    @cached_property
    def sum_range(self) -> tuple[int, int]:
        return self.output.minimum, self.output.maximum

    @cached_property
    def largest_sum(self) -> int:
        return max(-self.output.minimum, self.output.maximum)


def overflow_bit(node: str) -> str:
    """Return the key of the bit that is set in each sample in which a node wraps or saturates."""
    return f"{node} overflows"


@dataclass(frozen=True)
class Overflowed(AnyTerms):
    """y[n] = 1 from the first sample in which a ``watched`` node wraps or saturates, and else 0.

    Its terms are the overflow bit of each of those nodes, and its own last word.
    """

    watched: tuple[str, ...]
    kind: Literal["overflowed"] = "overflowed"
    proven_range: tuple[float, float] | None = field(default=(0, 1), kw_only=True)

    is_linear = False

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        bits = (Term(Node(1, name=node), _PLUS) for node in self.watched)
        return (*bits, Term(self.node, _PLUS, 1))

    def operand_of(self, node: str) -> str:
        return overflow_bit(node)

    def total(self, products: Sequence[int]) -> int:
        return int(any(products))

    @cached_property
    def largest_sum(self) -> int:
        return 1


def watched_nodes(stages: Iterable[Stage]) -> frozenset[str]:
    """Return the nodes whose overflows some stage reads."""
    flags = (stage for stage in stages if isinstance(stage, Overflowed))
    return frozenset(node for flag in flags for node in flag.watched)


@dataclass(frozen=True)
class Unit(Stage):
    """y[n] = 1. A constant is a multiple of this node.

    So it too is zero before n = 0, and in a pipeline it waits for the first sample.
    """

    kind: Literal["unit"] = "unit"

    @property
    def terms(self) -> tuple[Term, ...]:
        return ()

    def total(self, products: Sequence[int]) -> int:
        return 1

    @cached_property
    def sum_fraction_bits(self) -> int:
        return 0

    @cached_property
    def largest_sum(self) -> int:
        return 1
