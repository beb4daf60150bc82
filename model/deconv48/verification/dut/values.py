"""The values of a DUT's description: integers, and arithmetic on the design's own."""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from deconv48.datapath import Datapath
from deconv48.datapath.structures.event_stage import settings_of
from deconv48.support.errors import InputError, suggest
from deconv48.verification.settings import variable_values

_OPERATORS: dict[type[ast.operator], Callable[[int, int], int]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.FloorDiv: operator.floordiv,
    ast.LShift: operator.lshift,
    ast.RShift: operator.rshift,
    ast.BitOr: operator.or_,
    ast.BitAnd: operator.and_,
}
_LONGEST_TEXT = 200
_LONGEST_SHIFT = 4096


def named_values(datapath: Datapath, constants: Mapping[str, int]) -> dict[str, int]:
    """Return the values that can be varied, the trigger's, and each coefficient's other parts."""
    names = variable_values(datapath, constants) | settings_of(datapath)
    for stage in (stage for stage in datapath.stages if not stage.text):
        for label, coefficient in stage.coefficients.items():
            name = f"{stage.name}.{label}"
            names |= {f"{name}.whole": coefficient.whole, f"{name}.shift": coefficient.shift}
    return names


@dataclass(frozen=True)
class Value:
    """Only the resulting integer ever reaches HDL or a command.

    >>> names = {"window": 7, "average": 4}
    >>> Value("ports", "(window - average) << 1 | 1", names).for_baseline(0)
    7
    """

    key: str  # in the description
    text: str
    names: Mapping[str, int]

    def for_baseline(self, baseline: int) -> int:
        try:
            return self._evaluate(self._tree(), {"baseline": baseline, **self.names})
        except InputError:
            raise
        except (ValueError, ZeroDivisionError) as error:
            raise InputError(f"{self.text!r} has no value: {error}") from None

    @property
    def follows_baseline(self) -> bool:
        if "baseline" in self.names:  # a constant of that name
            return False
        return any(isinstance(n, ast.Name) and n.id == "baseline" for n in ast.walk(self._tree()))

    def _tree(self) -> ast.expr:
        try:
            if len(self.text) <= _LONGEST_TEXT and "#" not in self.text:
                return ast.parse(self.text.strip(), mode="eval").body
        except (SyntaxError, ValueError, RecursionError):
            pass
        raise self._refusal()

    def _evaluate(self, node: ast.expr, names: Mapping[str, int]) -> int:
        match node:
            case ast.Constant(value=int() as number):
                return int(number)
            case ast.Name() | ast.Attribute():
                if (name := ast.unparse(node)) not in names:
                    plain = (n for n in names if not n.endswith((".whole", ".shift")))
                    raise InputError(f"this design has no value {name!r}; {suggest(name, plain)}")
                return names[name]
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -self._evaluate(operand, names)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                first, second = self._evaluate(left, names), self._evaluate(right, names)
                if isinstance(op, ast.LShift) and second > _LONGEST_SHIFT:
                    raise InputError(f"{self.text} does not fit {_LONGEST_SHIFT} bits, the limit")
                return _OPERATORS[type(op)](first, second)
        raise self._refusal()

    def _refusal(self) -> InputError:
        return InputError(
            f"{self.text[:60]!r} is no value; give an integer, a name such as window or "
            "section1.A1, a constant of the design, or arithmetic on those"
        )
