"""All that a run needs of its designs, worked out once: a short run would be mostly this."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deconv48.datapath.graph import TRAPEZOID, Datapath
from deconv48.datapath.quantisation import quantise
from deconv48.design import Design
from deconv48.kernel import _chain
from deconv48.kernel.lowering import KernelStage, lower
from deconv48.support.errors import InputError

Model = Design | Datapath


class Batch(NamedTuple):
    """Designs that can share SIMD lanes."""

    plan: _chain.Plan
    needs_wide_words: bool
    members: list[int]
    coefficients: list[NDArray[np.int64]]


class Output(NamedTuple):
    """A stage whose trace is wanted, and the names to return it under."""

    stage: int
    dtype: np.dtype[np.signedinteger]
    names: tuple[str, ...]


class Prepared(NamedTuple):
    datapaths: list[Datapath]
    batches: list[Batch]
    outputs: list[Output]


@lru_cache(maxsize=64)
def prepare(models: tuple[Model, ...], taps: tuple[str, ...]) -> Prepared:
    datapaths = list(map(quantise, models))
    _check_alike(datapaths)
    return Prepared(datapaths, _batches(datapaths), _outputs(datapaths[0], taps))


def _batches(datapaths: Sequence[Datapath]) -> list[Batch]:
    adc, output = datapaths[0].adc, datapaths[0].index(datapaths[0].output)
    batches: dict[tuple[tuple[KernelStage, ...], int], Batch] = {}
    for index, program in enumerate(map(lower, datapaths)):
        key = program.stages, program.word_bits
        if key not in batches:
            in_32_bits = program.word_bits == 32
            plan = _chain.Plan(program.stages, output, in_32_bits, adc.minimum, adc.maximum)
            batches[key] = Batch(plan, program.word_bits > 64, [], [])
        batches[key].members.append(index)
        batches[key].coefficients.append(np.array(program.coefficients, np.int64))
    return list(batches.values())


def _outputs(datapath: Datapath, taps: tuple[str, ...]) -> list[Output]:
    names: dict[int, list[str]] = {}
    alias = datapath.output if TRAPEZOID in datapath.nodes else TRAPEZOID
    for name in (*datapath.tapped(taps), alias, *datapath.results):
        index = datapath.index(name)
        names.setdefault(index, [datapath.nodes[index]]).append(name)
    return [
        Output(
            index,
            np.dtype(np.int32 if datapath.format(own[0]).bits <= 32 else np.int64),
            tuple(dict.fromkeys(own)),
        )
        for index, own in names.items()
    ]


def _check_alike(datapaths: Sequence[Datapath]) -> None:
    """Check that one Result can describe them all."""
    first, *others = datapaths
    expected = _words(first) if others else {}
    for row, datapath in enumerate(others, start=1):
        for what, found in _words(datapath).items():
            if found != expected[what]:
                problem = f"the designs of rows 0 and {row} differ in {what}"
                raise InputError(problem + _how_to_match(first, datapath))


def _words(datapath: Datapath) -> dict[str, object]:
    codes = replace(datapath.adc, baseline=0, baseline_samples=1)
    nodes = {node: (datapath.format(node), datapath.lsb(node)) for node in datapath.nodes}
    layout = datapath.nodes, datapath.results, datapath.modular_nodes
    return {"the ADC": codes, "their stages": layout} | nodes


def _how_to_match(first: Datapath, other: Datapath) -> str:
    if any(stage.text for stage in first.stages):
        return "; the constants of equations size their words, so run them apart"
    if not first.sections:
        return (
            "; in this structure the decay sets the words and their worth in codes, "
            "so run them apart"
        )
    if any(section.gain != 1 for section in first.sections + other.sections):
        return '; a gain is in the LSB, so set datapath.gain_position = "last", or run apart'
    key = "guard_bits" if len(other.nodes) == len(first.nodes) else "sections"
    return (
        ", and may differ only in coefficients and baseline; "
        f"set the same datapath.{key}, or run apart"
    )
