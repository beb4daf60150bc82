"""A team's own equations: a stage for each of their sums and selections."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache

from deconv48.datapath.bounds import Interval, stays_in_range
from deconv48.datapath.graph import Datapath, adc_node
from deconv48.datapath.intervals import unlimited_range, with_proven_ranges
from deconv48.datapath.stage import Coefficient, Node, Stage
from deconv48.datapath.stages import Addend, Choice, Code, Input, Overflowed, Unit, WeightedSum
from deconv48.datapath.structures.limits import MAX_SUM_BITS
from deconv48.datapath.structures.one_decay import SECTION_KEYS
from deconv48.datapath.structures.structure import Structure
from deconv48.design import Adc, Design
from deconv48.design.equations import Equations, TextError
from deconv48.design.equations.operations import CODE, INPUT, ONE, Operation, Overflow, Product, Sum
from deconv48.design.schema import MAX_NODE_BITS
from deconv48.filters import Factor
from deconv48.fixed import Format, Word, signed_bits
from deconv48.support.graphs import in_loop_order


class TypedEquations(Structure):
    name = "equations"
    title = "equations"
    unused_keys = (
        *("sample_bits", "coefficient_bits", "rounding", "overflow", "sections"),
        *("multiplier", "multiplier_fraction_bits", *SECTION_KEYS),
    )
    sizes_words_by_bounds = True

    def suits(self, design: Design) -> bool:
        return design.equations is not None

    def build(self, design: Design) -> Datapath:
        equations, options = design.equations, design.tables.datapath
        assert equations
        try:
            datapath = with_equations(_input_alone(design, equations), equations)
        except TextError as error:
            raise design.error_in_equations(error) from None
        first, *others = options.outputs or [equations.lines[-1].name]
        return replace(datapath, output=first, further_outputs=tuple(others), when=options.when)

    def ideal_factors(self, design: Design) -> dict[str, Factor]:
        """The constants are the design, and stand for nothing more exact."""
        return {}

    def ideal_coefficients(self, design: Design) -> dict[str, dict[str, float]]:
        return {}

    def warnings(self, design: Design, datapath: Datapath) -> Iterator[str]:
        if design.tables.budget.mismatch:
            yield "budget.mismatch has no effect on equations; sweep amplifier.decay instead"


def _input_alone(design: Design, equations: Equations) -> Datapath:
    taken = {operation.name.lower() for operation in equations.operations}
    name, source = INPUT if "input" in taken else "input", adc_node(design.adc)
    stage = Input(name, Word(Format(source.bits)), source, design.polarity)
    return Datapath(design.adc, design.tables.datapath.device, (stage,))


def with_equations(datapath: Datapath, equations: Equations) -> Datapath:
    """Return a datapath with the equations' stages behind its own, and with the same results.

    They read its nodes' raw words as integers. Raises TextError for a line that fits no word.
    """
    operations = _in_order(equations)
    # The stages are built twice: with the widest words to find their ranges, and then to fit.
    words = {op.name: _word(op, MAX_NODE_BITS) for op in operations}
    widest = _assembled(_with_any_words(datapath), operations, words)
    proven = with_proven_ranges(widest, [op.name for op in operations if op.type])
    words = {
        op.name: _word(op, 0 if op.type else _exact_bits(op, unlimited_range(proven, op.name)))
        for op in operations
    }
    fitted = _assembled(datapath, operations, words)
    for operation in operations:
        _check_sum(operation, fitted.stage(operation.name))
    return fitted.with_stages(
        *(
            replace(fitted.stage(name), proven_range=_whole(reach))
            for name in words
            if (reach := proven.stage(name).proven_range)
        )
    )


def _with_any_words(datapath: Datapath) -> Datapath:
    """Lines must be exact on any baseline, which is a port, and also after the filter overflows."""
    datapath = replace(datapath, adc=replace(datapath.adc, baseline=None))
    first, *others = datapath.stages
    free = others if stays_in_range(datapath, first.name) else datapath.stages
    return datapath.with_stages(
        *(replace(s, proven_range=(s.output.minimum, s.output.maximum)) for s in free)
    )


def _assembled(
    datapath: Datapath, operations: Sequence[Operation], words: Mapping[str, Word]
) -> Datapath:
    taken = {name.lower() for name in (*datapath.nodes, *words)}
    read = {product.node for operation in operations for product in operation.value.products}
    sources: dict[str, Stage] = {}
    if ONE in read:
        sources[ONE] = Unit(_unused("one", taken), Word(Format(2)))
    if CODE in read - words.keys():
        sources[CODE] = _code(_unused(CODE, taken), datapath.adc)
    nodes = {name: Node(word.format.bits, name=name) for name, word in words.items()}
    nodes |= {name: stage.node for name, stage in sources.items()}
    nodes |= {name: datapath.stage(name).node for name in read - nodes.keys()}
    stages = [_stage(operation, words[operation.name], nodes) for operation in operations]
    return replace(datapath, stages=(*datapath.stages, *sources.values(), *stages))


def _code(name: str, adc: Adc) -> Code:
    word = Word(Format(adc.bits if adc.signed else adc.bits + 1), signed=adc.signed)
    return Code(name, word, proven_range=(adc.minimum, adc.maximum))


@lru_cache(maxsize=64)
def _in_order(equations: Equations) -> list[Operation]:
    """Move each operation behind all that it reads, apart from those of its own loop."""
    by_name = {operation.name: operation for operation in equations.operations}
    graph = {name: [p.node for p in op.value.products] for name, op in by_name.items()}
    return [by_name[name] for group in in_loop_order(graph) for name in group]


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "1"
    return name


def _word(operation: Operation, exact_bits: int) -> Word:
    rounding = operation.value.rounding if isinstance(operation.value, Sum) else "floor"
    if not operation.type:
        return Word(Format(exact_bits), rounding)
    bits, signed = operation.type
    return Word(Format(bits if signed else bits + 1), rounding, signed=signed)


def _stage(operation: Operation, word: Word, nodes: Mapping[str, Node]) -> Stage:
    name, value = operation.name, operation.value

    def addend(product: Product, drop: int = 0) -> Addend:
        node = nodes[product.node]
        # Its raw word is the node times 2**fraction_bits.
        coefficient = Coefficient(0, product.factor, drop - product.shift - node.fraction_bits)
        return Addend(node, coefficient, product.age)

    stage: Stage
    if isinstance(value, Sum):
        stage = WeightedSum(name, word, tuple(addend(p, value.drop) for p in value.products))
    elif isinstance(value, Overflow):
        stage = Overflowed(name, word, tuple(dict.fromkeys(nodes[n].name for n in value.nodes)))
    else:
        stage = Choice(name, word, tuple(map(addend, value.products)), value.relation)
    return replace(stage, text=operation.text, part_of=operation.part_of)


def _exact_bits(operation: Operation, reach: Interval) -> int:
    line = operation.part_of or operation.name
    subject = f"a part of {line}" if operation.part_of else line
    if math.isinf(reach.reach):
        raise TextError(
            operation.place,
            f"nothing bounds {subject}; give it the type of its register, as in {line}: s32 = ...",
        )
    bits = max(2, signed_bits(int(reach.low), int(reach.high)))
    if bits > MAX_NODE_BITS:
        raise TextError(
            operation.place,
            f"{subject} needs {bits} bits, and the limit is {MAX_NODE_BITS}; round it within the "
            "same sum, or give it a line with a type",
        )
    return bits


def _check_sum(operation: Operation, stage: Stage) -> None:
    if (bits := max(stage.sum_bits, stage.unlimited_bits)) > MAX_SUM_BITS:
        problem = f"a sum here needs {bits} bits, and the limit is {MAX_SUM_BITS}"
        raise TextError(operation.place, f"{problem}; narrow its operands or its constants")


def _whole(reach: tuple[float, float]) -> tuple[int, int]:
    return int(reach[0]), int(reach[1])
