"""Prints a Datapath in the language of equations, with the same bits at every node."""

import re
from collections.abc import Iterator, Mapping

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import Choice, Code, Overflowed, Unit
from deconv48.design.equations.operations import CODE, INPUT, ONE, Overflow, Product, Selection, Sum
from deconv48.design.schema import MAX_NODE_BITS
from deconv48.fixed import Rounding


def equations_text(datapath: Datapath) -> str:
    first, *others = datapath.stages
    is_plain = first.drop == 0 and first.output.format.bits == first.inputs[0].bits
    names = {ADC: INPUT, **({first.name: INPUT} if is_plain else {})}
    rows: list[tuple[str, str]] = []
    parts: dict[str, str] = {}  # each is written out in the lines that read it
    for stage in others if is_plain else datapath.stages:
        if isinstance(stage, Unit):
            names[stage.name] = ONE
        elif isinstance(stage, Code):
            names[stage.name] = CODE
        elif isinstance(stage, Overflowed):
            # It may read its own past, so it needs a line, and no line is named like a part.
            names[stage.name] = (
                stage.name.replace("_part", "_flag") if stage.part_of else stage.name
            )
            rows.append((names[stage.name], _with_parts(_flag(datapath, stage, names), parts)))
        elif stage.part_of:
            parts[stage.name] = _with_parts(_unlimited(stage, names), parts)
        else:
            lines = _lines(stage, names, datapath.lsb(stage.name))
            rows += [(head, _with_parts(value, parts)) for head, value in lines]
    width = max(len(head) for head, _ in rows)
    return "".join(f"{head:{width}} = {value}\n" for head, value in rows)


def _with_parts(value: str, parts: Mapping[str, str]) -> str:
    def written_out(signal: re.Match[str]) -> str:
        return f"({parts[signal[1]]})" if signal[1] in parts else signal[0]

    return re.sub(r"(\w+)\[n\]", written_out, value)


def _flag(datapath: Datapath, flag: Overflowed, names: Mapping[str, str]) -> str:
    """A node that saturates becomes a clamp, which never overflows, so it is compared instead."""
    watched = map(datapath.stage, flag.watched)
    lines = {names.get(stage.name, stage.name): stage for stage in watched}
    wrapping = tuple(line for line, stage in lines.items() if not _saturates(stage))
    tests = [f"({_unlimited(s, names)}) != {line}[n]" for line, s in lines.items() if _saturates(s)]
    if tests:
        tests.append(f"{names[flag.name]}[n-1]")
    if wrapping:
        tests.append(str(Overflow(wrapping)))
    return " or ".join(tests)


def _saturates(stage: Stage) -> bool:
    return stage.output.overflow == "saturate" and stage.unlimited_bits > stage.output.format.bits


def _lines(stage: Stage, names: Mapping[str, str], lsb: float) -> Iterator[tuple[str, str]]:
    """Yield the two sides of the lines of a stage's sum, of its residue, and of its node."""
    value, word = _unlimited(stage, names), stage.output
    if _names_its_sum(stage):
        yield f"{stage.name}_total", str(Sum(_products(stage, names)))
    if _feeds_errors_back(stage):
        kept = f"({value})" if ">>" in value else value
        yield f"{stage.name}_residue", f"{Sum(_total(stage, names))} - ({kept} << {stage.drop})"
    if _saturates(stage):
        value = f"clamp({value}, {word.minimum}, {word.maximum})"
    if not stage.text:
        value += f"  # codes per unit: {lsb:.9g}"
    kind = f"s{word.format.bits}" if word.signed else f"u{word.format.bits - 1}"
    yield f"{stage.name}: {kind}", value


def _feeds_errors_back(stage: Stage) -> bool:
    return stage.residue_delay > 0 and stage.drop > 0


def _names_its_sum(stage: Stage) -> bool:
    """A sum that is too wide for a node is written out in each line that needs it."""
    return stage.keeps_sum or (_feeds_errors_back(stage) and stage.sum_bits <= MAX_NODE_BITS)


def _total(stage: Stage, names: Mapping[str, str]) -> tuple[Product, ...]:
    return (Product(f"{stage.name}_total"),) if _names_its_sum(stage) else _products(stage, names)


def _unlimited(stage: Stage, names: Mapping[str, str]) -> str:
    """Return a stage's value before it wraps or saturates."""
    if isinstance(stage, Choice):
        operands = (
            Product(names.get(term.node.name, term.node.name), term.age, weight)
            for term, weight in zip(stage.terms, stage.weights, strict=True)
        )
        return str(Selection(stage.relation, *operands))
    total = _total(stage, names)
    if stage.drop < 0:
        exact = str(Sum(total))
        return f"({exact}) << {-stage.drop}" if total[1:] else f"{exact} << {-stage.drop}"
    # A floor whose residue starts at one half is half_up with a residue that starts at zero.
    rounding: Rounding = "half_up" if stage.first_residue else stage.output.rounding
    return str(Sum(total, stage.drop, rounding))


def _products(stage: Stage, names: Mapping[str, str]) -> tuple[Product, ...]:
    """A coefficient's whole part stays apart, since it takes no multiplier."""
    products = [Product(f"{stage.name}_total", 1)] if stage.keeps_sum else []
    for term in stage.terms:
        node, tap, shift = (
            names.get(term.node.name, term.node.name),
            term.coefficient,
            stage.alignment(term),
        )
        whole = 1 if term.node.name == ADC else tap.whole  # x has the polarity already
        for factor, up in ((whole, shift), (tap.stored, shift - tap.shift)):
            if factor:
                products.append(Product(node, term.age, factor, up))
    if _feeds_errors_back(stage):
        products.append(Product(f"{stage.name}_residue", stage.residue_delay))
    return tuple(products) or (Product(INPUT, factor=0),)
