"""What equations come to: a list of sums, choices and flags, each of which makes one node."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from deconv48.fixed import Rounding
from deconv48.support.errors import InputError

INPUT = "x"
CODE = "code"  # the ADC's own, unless a line or a constant has this name
ONE = "1"  # the node that constants multiply; it is zero before n = 0, as every signal is

MAX_TEXT = 16_384  # characters
MAX_LINES = 64
MAX_OPERATIONS = 250
MAX_NESTING = 64
MAX_NAME = 32
MAX_WATCHED = 32  # arguments of overflowed()
MAX_SHIFT = 62
MAX_DELAY = 65_536
MAX_TOTAL_DELAY = 1 << 19
MAX_FACTOR_BITS = 63  # of a constant, with its sign


class Place(NamedTuple):
    """In the text of the equations. Both count from 1."""

    line: int
    column: int


class TextError(InputError):
    def __init__(self, place: Place, problem: str) -> None:
        super().__init__(f"line {place.line}, column {place.column}: {problem}")
        self.place, self.problem = place, problem


class Product(NamedTuple):
    """(factor * node[n - age]) << shift"""

    node: str
    age: int = 0
    factor: int = 1
    shift: int = 0

    @property
    def weight(self) -> int:
        return self.factor << self.shift

    def __str__(self) -> str:
        if self.node == ONE:
            return str(self.weight)
        text = f"{self.node}[n-{self.age}]" if self.age else f"{self.node}[n]"
        if self.factor != 1:
            text = f"-{text}" if self.factor == -1 else f"{self.factor} * {text}"
        return f"({text} << {self.shift})" if self.shift else text


@dataclass(frozen=True)
class Sum:
    """The sum of the products, with ``drop`` bits rounded off."""

    products: tuple[Product, ...]
    drop: int = 0
    rounding: Rounding = "floor"

    def __str__(self) -> str:
        first, *others = self.products
        total = str(first)
        for product in others:
            sign = "-" if product.factor < 0 else "+"
            total += f" {sign} {product._replace(factor=abs(product.factor))}"
        if not self.drop:
            return total
        if self.rounding == "floor":
            return f"({total}) >> {self.drop}" if others else f"{total} >> {self.drop}"
        return f"{self.rounding}({total}, {self.drop})"


@dataclass(frozen=True)
class Selection:
    """``if_true`` if ``left`` is less than, or equal to, ``right``, and else ``if_false``.

    Each of the four is a constant, or a signal with a weight of 1 or -1.
    """

    relation: Literal["less", "equal"]
    left: Product
    right: Product
    if_true: Product
    if_false: Product

    @property
    def products(self) -> tuple[Product, ...]:
        return self.left, self.right, self.if_true, self.if_false

    def __str__(self) -> str:
        relation = "<" if self.relation == "less" else "=="
        return f"{self.if_true} if {self.left} {relation} {self.right} else {self.if_false}"


@dataclass(frozen=True)
class Overflow:
    """1 from the first sample in which one of the nodes wraps or saturates, and else 0."""

    nodes: tuple[str, ...]

    @property
    def products(self) -> tuple[Product, ...]:
        return tuple(Product(node) for node in self.nodes)

    def __str__(self) -> str:
        return f"overflowed({', '.join(self.nodes)})"


Signal = Sum | Selection | Overflow


class NodeType(NamedTuple):
    bits: int
    signed: bool

    def __str__(self) -> str:
        return f"{'s' if self.signed else 'u'}{self.bits}"


@dataclass(frozen=True)
class Operation:
    """A line, or a part of one. ``text`` is that line or part, spelt in one standard way."""

    name: str
    value: Signal
    type: NodeType | None
    text: str
    place: Place
    part_of: str = ""  # the line's node, unless this is it


@dataclass(frozen=True)
class Equations:
    """Each operation reads this sample only of those ahead of it."""

    operations: tuple[Operation, ...]

    @property
    def lines(self) -> tuple[Operation, ...]:
        return tuple(operation for operation in self.operations if not operation.part_of)

    @property
    def delays(self) -> list[int]:
        """The greatest age that each operation reads, longest first."""
        ages = (max(p.age for p in operation.value.products) for operation in self.operations)
        return sorted(ages, reverse=True)
