"""Designs of typed equations, and a plain evaluation of their text to hold the models against."""

import ast
import re
from fractions import Fraction
from math import ceil, floor

from hypothesis import reject
from hypothesis import strategies as st

import deconv48

CLAMPED = """
d      = x[n] - x[n-M] - x[n-N] + x[n-M-N]
p: s22 = p[n-1] + d[n]
t: s32 = t[n-1] + p[n] + K * d[n]
y      = clamp(half_up(GAIN * t[n], 24), 0, 16383)
"""
CLAMPED_CONSTANTS = {"M": 40, "N": 16, "K": 499, "GAIN": 2097}

PEAKS = """
smooth    = smooth[n-1] + x[n] - x[n-8]
high      = smooth[n] > 8 * THRESHOLD
done      = high[n-1] and not high[n]
peak      = max(peak[n-1], smooth[n]) if high[n] else 0
height    = peak[n-1] >> 3
time: u20 = time[n-1] + 1
"""

# A flag inside its line's loop, and one whose five lines arrive in different clocks.
FLAGGED = """
a: s16 = a[n-1] if full[n-1] else a[n-1] + x[n]
full   = overflowed(a)
b: s14 = half_even(3 * x[n], 1)
c: u14 = b[n] + 7000 - code[n-1]
d: s13 = c[n] - c[n-1]
y      = 2 * overflowed(d, x, a, b, c) + full[n]
"""


def equation_design(text, adc=None, tables=None, **datapath):
    adc = {"sample_rate": "125 MHz", "bits": 14} | (adc or {})
    options = {"structure": "equations", "equations": text} | datapath
    return deconv48.Design({"adc": adc, "datapath": options} | (tables or {}))


def clamped_design(**options):
    return equation_design(CLAMPED, constants=CLAMPED_CONSTANTS, **options)


def event_design(**options):
    keys = {"constants": {"THRESHOLD": 100}, "outputs": ["height", "time"], "when": "done"}
    return equation_design(PEAKS, **keys | options)


class _Signal:
    def __init__(self, words):
        self.words = words

    def __getitem__(self, sample):
        return self.words[sample] if sample >= 0 else 0


def _half_away(value):
    return floor(value + Fraction(1, 2)) if value > 0 else ceil(value - Fraction(1, 2))


_FUNCTIONS = {
    "half_up": lambda v, s: floor(Fraction(v, 2**s) + Fraction(1, 2)),
    "half_even": lambda v, s: round(Fraction(v, 2**s)),
    "half_away": lambda v, s: _half_away(Fraction(v, 2**s)),
    "toward_zero": lambda v, s: int(Fraction(v, 2**s)),
    "clamp": lambda v, low, high: min(max(v, low), high),
}


class _TruthValues(ast.NodeTransformer):
    """Python's ``and`` gives one of its operands, and the language's 0 or 1."""

    def visit_BoolOp(self, node):
        return ast.Call(ast.Name("bool", ast.Load()), [self.generic_visit(node)], [])


def evaluated(design, codes):
    """Runs the tests' own text as Python, and returns each line's words. It needs every [n]."""
    options, lines = design.tables.datapath, []
    for statement in ast.parse(options.equations.strip()).body:
        is_typed = isinstance(statement, ast.AnnAssign)
        name = (statement.target if is_typed else statement.targets[0]).id
        tree = ast.fix_missing_locations(ast.Expression(_TruthValues().visit(statement.value)))
        lines.append(
            (name, statement.annotation.id if is_typed else "", compile(tree, name, "eval"))
        )
    words = {name: [] for name, *_ in lines}
    words["x"] = [design.polarity * (int(code) - design.adc.baseline) for code in codes]
    signals = {"code": list(map(int, codes))} | words
    names = _FUNCTIONS | (options.constants or {}) | {k: _Signal(v) for k, v in signals.items()}
    wrapped = set()
    names["overflowed"] = lambda *signals: not wrapped.isdisjoint(signals)
    for n in range(len(codes)):
        for name, kind, code in lines:
            value = exact = int(eval(code, names | {"n": n}))
            if kind:
                low = -(2 ** (int(kind[1:]) - 1)) if kind[0] == "s" else 0
                value = (value - low) % 2 ** int(kind[1:]) + low
            if value != exact:
                wrapped.add(names[name])
            words[name].append(value)
    del words["x"]
    return words


_NAMES = ("a", "b_sum", "Peak", "time", "y_out", "signal", "one", "input")
# E is an expression, V that or a constant, K a constant, S a shift, R a relation,
# and L an earlier line.
_FORMS = (
    *("(E + V)", "(E - V)", "(V - E)", "(K * E)", "(-E)", "(E << S)", "(E >> S)", "(E >> S)"),
    *("half_up(E, S)", "half_even(E, S)", "half_away(E, S)", "toward_zero(E, S)"),
    *("clamp(E, -S, 9 + 500 * S)", "min(E, V)", "max(V, E)", "abs(E)"),
    *("(E R V)", "(E and V)", "(E or V)", "(not E)", "(V if E R V else V)", "(V if E else V)"),
    *("overflowed(L)", "overflowed(L, L)"),
)


def _expression(random, earlier, every, depth):
    if random.randint(0, depth) == 0:
        age = random.choice([0, 0, 1, 1, 2, 3, random.randint(1, 70)])
        name = random.choice(every if age and random.randint(0, 1) else earlier)
        if name == "x" and random.randint(0, 5) == 5:
            name = "code"
        return f"{name}[n-{age}]" if age else f"{name}[n]"

    def filled(hole):
        kind = random.choice("EEK") if hole[0] == "V" else hole[0]
        if kind == "E":
            return _expression(random, earlier, every, depth - 1)
        if kind == "K":
            return str(random.choice([0, 1, 2, 100, -1, random.randint(-5000, 5000)]))
        if kind == "L":
            return random.choice(earlier[1:] or earlier)
        if kind == "S":
            return str(random.randint(0, 9))
        return random.choice(["<", "<=", ">", ">=", "==", "!="])

    return re.sub("[EVKSRL]", filled, random.choice(_FORMS))


@st.composite
def any_equations(draw, most_lines=5):
    """Random text, with loops through several lines, types that wrap, and several outputs."""
    names = draw(st.lists(st.sampled_from(_NAMES), min_size=1, max_size=most_lines, unique=True))
    types = st.builds("{}{}".format, st.sampled_from("ssu"), st.integers(1, 40))
    random = draw(st.randoms(use_true_random=False))
    bodies = [_expression(random, ["x", *names[:k]], ["x", *names], 3) for k in range(len(names))]
    kinds = [draw(st.none() | types) for _ in names]
    adc = {
        "bits": draw(st.integers(8, 16)),
        "baseline": draw(st.integers(-9, 9)),
        "polarity": draw(st.sampled_from(["positive", "negative"])),
    }
    options = {
        "device": draw(st.sampled_from(["kintex7", "spartan6", "ultrascale"])),
        "outputs": draw(st.none() | st.lists(st.sampled_from(names), min_size=1, unique=True)),
        "when": draw(st.none() | st.sampled_from(names)),
    }
    for attempt in (kinds, [kind or "s24" for kind in kinds]):  # the first may be unbounded
        heads = (
            f"{name}: {kind}" if kind else name for name, kind in zip(names, attempt, strict=True)
        )
        text = "\n".join(f"{head} = {body}" for head, body in zip(heads, bodies, strict=True))
        design = equation_design(text, adc, **options)
        try:
            deconv48.quantise(design)
        except deconv48.InputError as error:
            if not any(words in str(error) for words in ("nothing bounds", "and the limit is")):
                raise
        else:
            return design
    return reject()
