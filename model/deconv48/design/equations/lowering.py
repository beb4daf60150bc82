"""Turns each line's expression into sums and selections, with its constants worked out."""

import ast
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import pairwise
from typing import cast

from deconv48.design.equations.operations import (
    CODE,
    INPUT,
    MAX_DELAY,
    MAX_FACTOR_BITS,
    MAX_OPERATIONS,
    MAX_SHIFT,
    MAX_TOTAL_DELAY,
    MAX_WATCHED,
    ONE,
    Equations,
    Operation,
    Overflow,
    Product,
    Selection,
    Signal,
    Sum,
    TextError,
)
from deconv48.design.equations.text import FUNCTIONS, ROUNDING_FUNCTIONS, Line, read_lines
from deconv48.fixed import Rounding, round_off, signed_bits
from deconv48.support.errors import suggest

Value = int | Signal

_MOST_PRODUCTS = 8  # in one sum
_ARGUMENTS = {"clamp": "v, low, high", "abs": "v", "min": "a, b", "max": "a, b"}
_TRUE, _FALSE = Product(ONE), Product(ONE, factor=0)


@lru_cache(maxsize=64)
def read_equations(
    text: str, constants: tuple[tuple[str, int], ...], nodes: tuple[str, ...] = ()
) -> Equations:
    """The text may read x, code, its own lines, and the ``nodes`` of a filter ahead of it.

    Raises TextError for a mistake at one place of the text, and InputError for another.
    """
    values = dict(constants)
    lines = read_lines(text, values, nodes)
    lowering = _Lowering(lines, values, nodes)
    for line in lines:
        lowering.add_line(line)
    return Equations(tuple(lowering.operations))


class _Lowering:
    def __init__(
        self, lines: list[Line], constants: Mapping[str, int], nodes: tuple[str, ...]
    ) -> None:
        self.constants = constants
        self.lines = {line.name: line for line in lines}
        self.operations: list[Operation] = []
        self.given = [name for name in (INPUT, CODE, *nodes) if name not in self.lines]
        self.defined = set(self.given)
        self.parts: dict[Signal, str] = {}  # so that equal parts are computed once
        self.line = lines[0]

    def add_line(self, line: Line) -> None:
        self.line = line
        value = self.value(line.expression)
        if isinstance(value, int):
            value = Sum((Product(ONE, factor=value),))
        if isinstance(value, Overflow) and line.type:  # a flag has a word of its own
            value = Sum(self.products(value))
        self.add(Operation(line.name, value, line.type, line.text, line.place))
        self.defined.add(line.name)

    def add(self, operation: Operation) -> None:
        self.operations.append(operation)
        ages = (product.age for each in self.operations for product in each.value.products)
        if len(self.operations) > MAX_OPERATIONS:
            problem = f"the equations pass the limit of {MAX_OPERATIONS} sums and selections"
            raise TextError(self.line.place, f"{problem}; simplify them")
        if sum(ages) > MAX_TOTAL_DELAY:
            problem = f"the delays add up to more than the limit of {MAX_TOTAL_DELAY} samples"
            raise TextError(self.line.place, f"{problem}; shorten them")

    def error(self, node: ast.expr, problem: str) -> TextError:
        return TextError(self.line.place_of(node), problem)

    def value(self, node: ast.expr) -> Value:
        value = self.evaluated(node)
        factors = [value] if isinstance(value, int) else [p.factor for p in value.products]
        if signed_bits(*factors) > MAX_FACTOR_BITS:
            raise self.error(
                node, f"a constant here passes {MAX_FACTOR_BITS} bits; make it smaller"
            )
        if isinstance(value, Sum) and max(p.shift for p in value.products) > MAX_SHIFT:
            raise self.error(node, f"this shifts by over {MAX_SHIFT} bits in all; shift by less")
        return value

    def evaluated(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int(number)):
                return int(number)
            case ast.Name(id=name) if name in self.constants:
                return self.constants[name]
            case ast.Name() | ast.Subscript(value=ast.Name()):
                return self.signal(node)
            case ast.UnaryOp():
                return self.unary(node)
            case ast.BinOp():
                return self.binary(node)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                return self.call(node, name)
            case ast.Compare():
                return self.comparisons(node)
            case ast.BoolOp(op=ast.And()):
                return reduce(self.both, map(self.truth, node.values))
            case ast.BoolOp():
                return reduce(self.either, map(self.truth, node.values))
            case ast.IfExp():
                return self.selected(*map(self.value, (node.test, node.body, node.orelse)))
        raise self.error(
            node, "this is no part of the language; use signals, integers and + - * <<"
        )

    def signal(self, node: ast.expr) -> Sum:
        """A bare name stands for its present sample."""
        named = node.value if isinstance(node, ast.Subscript) else node
        name = cast(ast.Name, named).id
        if name == "n":
            cure = "count the samples in a node, as in t: u32 = t[n-1] + 1"
            raise self.error(node, f"n stands only in brackets; {cure}")
        if name in self.constants:
            raise self.error(node, f"{name} is a constant; leave out its brackets")
        if name not in self.lines and name not in self.given:
            cure = suggest(name, [*self.given, *self.lines, *self.constants])
            raise self.error(node, f"no line or constant is named {name[:64]!r}; {cure}")
        age = self.age(node.slice) if isinstance(node, ast.Subscript) else 0
        if name == self.line.name and not age:
            raise self.error(node, f"{name} reads itself with no delay; write {name}[n-1]")
        if name not in self.defined and not age:
            raise self.error(
                node,
                f"{name}[n] comes only in line {self.lines[name].place.line}; move that line up "
                f"or, since a loop needs a delay, write {name}[n-1]",
            )
        return Sum((Product(name, age),))

    def age(self, index: ast.expr) -> int:
        age, rest = 0, index
        while isinstance(rest, ast.BinOp) and isinstance(rest.op, ast.Add | ast.Sub):
            step = self.constant(rest.right, "a delay")
            age, rest = age + step if isinstance(rest.op, ast.Sub) else age - step, rest.left
        if not isinstance(rest, ast.Name) or rest.id != "n":
            raise self.error(index, "an index is n less a constant; write [n] or [n-k]")
        if age < 0:
            raise self.error(index, f"n+{-age} is a future sample; delay the other terms instead")
        if age > MAX_DELAY:
            raise self.error(index, f"the delay is {age}; give {MAX_DELAY} samples at most")
        return age

    def constant(self, node: ast.expr, what: str) -> int:
        value = self.value(node)
        if not isinstance(value, int):
            raise self.error(node, f"{what} cannot depend on a signal; give a constant")
        return value

    def shift(self, node: ast.expr) -> int:
        bits = self.constant(node, "a shift")
        if not 0 <= bits <= MAX_SHIFT:
            raise self.error(node, f"the shift is {bits}; give 0 to {MAX_SHIFT}")
        return bits

    def unary(self, node: ast.UnaryOp) -> Value:
        value = self.value(node.operand)
        if isinstance(node.op, ast.Not):
            return self.selected(value, 0, 1)
        return self.scaled(value, -1) if isinstance(node.op, ast.USub) else value

    def binary(self, node: ast.BinOp) -> Value:
        left = self.value(node.left)
        match node.op:
            case ast.Add():
                return self.added(left, self.value(node.right))
            case ast.Sub():
                return self.added(left, self.scaled(self.value(node.right), -1))
            case ast.LShift():
                return self.scaled(left, 1, self.shift(node.right))
            case ast.RShift():
                return self.rounded(left, self.shift(node.right), "floor")
            case ast.Mult():
                right = self.value(node.right)
                if isinstance(right, int):
                    return self.scaled(left, right)
                if isinstance(left, int):
                    return self.scaled(right, left)
                cure = "make one a constant or, if it is 0 or 1, write 'a if c else 0'"
                raise self.error(node, f"this is a product of two signals; {cure}")
        raise self.error(node, "there are no powers; write 1 << k for a power of two")

    def added(self, left: Value, right: Value) -> Value:
        if isinstance(left, int) and isinstance(right, int):
            return left + right
        sides = [self.products(left), self.products(right)]
        for side in (0, 1):
            if len(sides[0]) + len(sides[1]) > _MOST_PRODUCTS:
                sides[side] = (Product(self.part(Sum(sides[side]))),)
        products = [*sides[0], *sides[1]]
        offset = sum(product.weight for product in products if product.node == ONE)
        signals = [product for product in products if product.node != ONE]
        return Sum((*signals, Product(ONE, factor=offset)) if offset else tuple(signals))

    def scaled(self, value: Value, factor: int, shift: int = 0) -> Value:
        if isinstance(value, int):
            return value * factor << shift
        if not factor:
            return 0
        products = self.products(value)
        if len(products) > 1 and abs(factor).bit_count() > 1:  # add first, for one multiplier
            products = (Product(self.part(value)),)
        return Sum(
            tuple(p._replace(factor=p.factor * factor, shift=p.shift + shift) for p in products)
        )

    def rounded(self, value: Value, drop: int, rounding: Rounding) -> Value:
        if isinstance(value, int):
            return round_off(value, drop, rounding)
        return Sum(self.products(value), drop, rounding) if drop else value

    def call(self, node: ast.Call, name: str) -> Value:
        if name not in FUNCTIONS:
            raise self.error(
                node, f"there is no function {name[:64]!r}; {suggest(name, FUNCTIONS)}"
            )
        if name == "overflowed":
            return self.overflow(node)
        form = _ARGUMENTS.get(name, "v, s")
        takes_more = name in ("min", "max") and len(node.args) > 2
        if len(node.args) != len(form.split()) and not takes_more:
            raise self.error(node, f"{name} has other arguments; write {name}({form})")
        first = self.value(node.args[0])
        if name in ROUNDING_FUNCTIONS:
            return self.rounded(first, self.shift(node.args[1]), cast(Rounding, name))
        if isinstance(first, int) and name == "abs":
            return abs(first)
        if name == "abs":
            v = self.operand(first)
            return Selection("less", v, _FALSE, v._replace(factor=-v.factor), v)
        others = [self.value(argument) for argument in node.args[1:]]
        ends = [end for end in others if isinstance(end, int)]
        if name == "clamp" and ends != sorted(ends):
            raise self.error(node, "the low end is above the high one; swap them")
        picks = ("max", "min") if name == "clamp" else (name,) * len(others)
        for pick, other in zip(picks, others, strict=True):
            first = self.extreme(pick, first, other)
        return first

    def overflow(self, call: ast.Call) -> Overflow:
        if not 1 <= len(call.args) <= MAX_WATCHED:
            raise self.error(
                call, f"overflowed names 1 to {MAX_WATCHED} lines; write overflowed(a, b)"
            )
        names = []
        for argument in call.args:
            if not isinstance(argument, ast.Name) or argument.id in self.constants:
                raise self.error(
                    argument, "overflowed takes bare names of lines; write overflowed(a, b)"
                )
            if argument.id in self.lines and argument.id not in self.defined:
                raise self.error(
                    argument, f"{argument.id} is no earlier line; ask in a line below it"
                )
            names.append(self.signal(argument).products[0].node)
        return Overflow(tuple(dict.fromkeys(names)))

    def extreme(self, pick: str, a: Value, b: Value) -> Value:
        """Return the "min" or the "max" of two values."""
        if isinstance(a, int) and isinstance(b, int):
            return min(a, b) if pick == "min" else max(a, b)
        left, right = self.operand(a), self.operand(b)
        if pick == "min":
            return Selection("less", left, right, left, right)
        return Selection("less", left, right, right, left)

    def comparisons(self, node: ast.Compare) -> Value:
        """Return the value of a chain such as a < b < c, in which b is worked out once."""
        for relation, operand in zip(node.ops, node.comparators, strict=True):
            if isinstance(relation, ast.Is | ast.IsNot | ast.In | ast.NotIn):
                raise self.error(operand, "compare with <, <=, ==, !=, >= or >")
        pairs = pairwise(map(self.value, [node.left, *node.comparators]))
        tests = (self.compared(op, *pair) for op, pair in zip(node.ops, pairs, strict=True))
        return reduce(self.both, tests)

    def compared(self, relation: ast.cmpop, a: Value, b: Value) -> Value:
        if isinstance(relation, ast.Gt | ast.LtE):
            a, b = b, a
        is_equality = isinstance(relation, ast.Eq | ast.NotEq)
        is_negated = isinstance(relation, ast.NotEq | ast.GtE | ast.LtE)
        if isinstance(a, int) and isinstance(b, int):
            return int((a == b if is_equality else a < b) != is_negated)
        results = (_FALSE, _TRUE) if is_negated else (_TRUE, _FALSE)
        sides = self.operand(a), self.operand(b)
        return Selection("equal" if is_equality else "less", *sides, *results)

    def truth(self, node: ast.expr) -> Value:
        return self.selected(self.value(node), 1, 0)

    def both(self, a: Value, b: Value) -> Value:
        return self.selected(a, b, 0)

    def either(self, a: Value, b: Value) -> Value:
        return self.selected(a, 1, b)

    def selected(self, test: Value, if_true: Value, if_false: Value) -> Value:
        """Return ``if_true`` where the test is not zero. A comparison is itself that selection."""
        if isinstance(test, int):
            return if_true if test else if_false
        yes, no = self.operand(if_true), self.operand(if_false)
        if isinstance(test, Selection) and {test.if_true, test.if_false} == {_TRUE, _FALSE}:
            yes, no = (yes, no) if test.if_true == _TRUE else (no, yes)
            return replace(test, if_true=yes, if_false=no)
        return Selection("equal", self.operand(test), _FALSE, no, yes)

    def products(self, value: Value) -> tuple[Product, ...]:
        """Return a value as the products of an exact sum."""
        if isinstance(value, int):
            return (Product(ONE, factor=value),)
        if isinstance(value, Sum) and not value.drop:
            return value.products
        return (Product(self.part(value)),)

    def operand(self, value: Value) -> Product:
        """Return a value as one constant, or one signal that may be negated."""
        first, *others = self.products(value)
        if isinstance(value, int) or (not others and abs(first.weight) == 1):
            return first
        return Product(self.part(value))

    def part(self, value: Signal) -> str:
        """Give a part of the line a node of its own, and return its name."""
        if value not in self.parts:
            line = self.line
            number = 1 + sum(operation.part_of == line.name for operation in self.operations)
            self.parts[value] = name = f"{line.name}_part{number}"
            self.add(Operation(name, value, None, f"{name} = {value}", line.place, line.name))
        return self.parts[value]
