"""Prints a Datapath in the language of equations, with the same bits at every node."""

from collections.abc import Iterator, Mapping

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage
from deconv48.design.equations.operations import INPUT, Product, Sum
from deconv48.design.schema import MAX_NODE_BITS
from deconv48.fixed import Rounding


def equations_text(datapath: Datapath) -> str:
    first, *others = datapath.stages
    is_plain = first.drop == 0 and first.output.format.bits == first.inputs[0].bits
    names = {ADC: INPUT, **({first.name: INPUT} if is_plain else {})}
    rows: list[tuple[str, str]] = []
    for stage in others if is_plain else datapath.stages:
        rows += _lines(stage, names, datapath.lsb(stage.name))
    width = max(len(head) for head, _ in rows)
    return "".join(f"{head:{width}} = {value}\n" for head, value in rows)


def _lines(stage: Stage, names: Mapping[str, str], lsb: float) -> Iterator[tuple[str, str]]:
    """Yield the two sides of the lines of a stage's sum, of its residue, and of its node."""
    value, word = _rounded(stage, names), stage.output
    if _names_its_sum(stage):
        yield f"{stage.name}_total", str(Sum(_products(stage, names)))
    if _feeds_errors_back(stage):
        kept = f"({value})" if ">>" in value else value
        yield f"{stage.name}_residue", f"{Sum(_total(stage, names))} - ({kept} << {stage.drop})"
    if word.overflow == "saturate" and stage.unlimited_bits > word.format.bits:
        value = f"clamp({value}, {word.minimum}, {word.maximum})"
    yield f"{stage.name}: s{word.format.bits}", f"{value}  # codes per unit: {lsb:.9g}"


def _feeds_errors_back(stage: Stage) -> bool:
    return stage.residue_delay > 0 and stage.drop > 0


def _names_its_sum(stage: Stage) -> bool:
    """A sum that is too wide for a node is written out in each line that needs it."""
    return stage.keeps_sum or (_feeds_errors_back(stage) and stage.sum_bits <= MAX_NODE_BITS)


def _total(stage: Stage, names: Mapping[str, str]) -> tuple[Product, ...]:
    return (Product(f"{stage.name}_total"),) if _names_its_sum(stage) else _products(stage, names)


def _rounded(stage: Stage, names: Mapping[str, str]) -> str:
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
