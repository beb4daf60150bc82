"""A datapath with one word a bit shorter or longer, and all else as it is."""

from dataclasses import fields, replace
from typing import Any

from deconv48.datapath import Datapath, quantise
from deconv48.datapath.stage import Coefficient, Node, Stage
from deconv48.datapath.stages import Addend
from deconv48.datapath.structures import structure_of
from deconv48.datapath.structures.limits import check_words
from deconv48.design import Design
from deconv48.design.schema import MAX_NODE_BITS, MAX_WORD_BITS
from deconv48.fixed import Format
from deconv48.support.errors import InputError


def resized(design: Design, datapath: Datapath, node: str, top: int = 0, low: int = 0) -> Datapath:
    """Add bits at a node's top or at its low end; negative ones are taken off.

    Nodes that wrap together change together. Raises InputError if no such datapath can be built.
    """
    names = datapath.modular_nodes if node in datapath.modular_nodes else (node,)
    changed = [_with_bits(datapath.stage(name), top, low) for name in names]
    return with_stages(design, datapath, *changed)


def with_coefficient(design: Design, node: str, label: str, value: Coefficient) -> Datapath:
    """Return the design's datapath with another integer for one coefficient."""
    datapath = quantise(design)
    own = datapath.stage(node)
    # The structure builds the stage anew, since the worth of its units may follow the coefficient.
    pinned = design.with_settings(own.with_coefficients({label: value}).pins)
    return with_stages(design, datapath, replace(quantise(pinned).stage(node), output=own.output))


def with_stages(design: Design, datapath: Datapath, *changed: Stage) -> Datapath:
    """Replace stages, and have the later ones read their new words.

    Where a structure sizes its words by their bounds, those that were exact stay exact.
    """
    keeps_exact = structure_of(design).sizes_words_by_bounds
    by_name, words, stages = {stage.name: stage for stage in changed}, dict[str, Node](), []
    for before in datapath.stages:
        stage = _reading(by_name.get(before.name, before), words)
        if keeps_exact and before.drop == 0 and stage.output == before.output:
            stage = _with_bits(stage, 0, stage.drop)
        words[stage.name] = stage.node
        stages.append(stage)
    rebuilt = replace(datapath, stages=tuple(stages))
    widest = MAX_WORD_BITS + 1 if datapath.sections else MAX_NODE_BITS
    if not all(2 <= word.bits <= widest for word in words.values()):
        raise InputError(f"a word has 2 to {widest} bits")
    if any(stage.residue_delay and stage.drop < 0 for stage in stages):
        raise InputError("an accumulator cannot be finer than its input")
    check_words(design, rebuilt)
    return rebuilt


def _with_bits(stage: Stage, top: int, low: int) -> Stage:
    word = stage.output.format
    other = Format(word.bits + top + low, word.fraction_bits + low)
    return replace(stage, output=replace(stage.output, format=other))


def _reading(stage: Stage, words: dict[str, Node]) -> Stage:
    def renewed(value: Any) -> Any:
        if isinstance(value, Node):
            return words.get(value.name, value)
        if isinstance(value, Addend):
            return replace(value, node=renewed(value.node))
        return tuple(map(renewed, value)) if isinstance(value, tuple) else value

    return replace(stage, **{f.name: renewed(getattr(stage, f.name)) for f in fields(stage)})
