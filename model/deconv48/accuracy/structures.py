"""Jordanov's and Stein's structures beside the Cascade: their widths, and what K's bits buy."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from deconv48.accuracy.verdict import Requirements
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.bounds import bits_needed, rounding_bound
from deconv48.datapath.floats import run_float
from deconv48.datapath.structures import STRUCTURES
from deconv48.datapath.structures.jordanov import Jordanov
from deconv48.design import Design
from deconv48.fixed import signed_bits
from deconv48.hardware.passes.mapping import map_datapath
from deconv48.signals import synthetic
from deconv48.support.errors import InputError

_FRACTION_BITS = (0, 1, 2, 4, 6, 8, 12)


@dataclass(frozen=True)
class NodeWidth:
    node: str
    bits: int
    for_any_input: int | None  # proven; None if its rounding error grows without end
    for_highest_pulse: int  # one pulse of the budget's, without noise or offset


@dataclass(frozen=True)
class StructurePoint:
    """One datapath on the signals of ``[budget]``. K is ``multiplier / 2**fraction_bits``."""

    structure: str
    is_own: bool
    multiplier: int | None
    fraction_bits: int | None
    error: float
    stream_error: float | None
    overflow_count: int
    passed: bool
    dsp_slices: int
    fabric_bits: int
    latency_cycles: int
    trapezoid_bits: int


@dataclass(frozen=True)
class StructureComparison:
    """The design stands for its own structure, and each other structure has its defaults."""

    points: tuple[StructurePoint, ...]
    widths: Mapping[str, tuple[NodeWidth, ...]]  # by structure
    ideal_multiplier: float  # Jordanov's K
    by_fraction_bits: tuple[StructurePoint, ...]  # of Jordanov's K, a whole number first


def compare_structures(design: Design) -> StructureComparison | None:
    """Return None for an amplifier that is more than one decay."""
    if not Jordanov().suits(design):
        return None
    requirements, own = Requirements(design), design.tables.datapath

    def plain(structure: str, fraction_bits: int | None = None) -> Design:
        options = {"device": own.device, "structure": structure}
        table = options | {"multiplier_fraction_bits": fraction_bits}
        return design.with_settings({"channels": None, "datapath": table})

    def point(structure: str, datapath: Datapath) -> StructurePoint:
        verdict = requirements.verdict(datapath)
        shifts = (
            stage.coefficients["K"].shift for stage in datapath.stages if "K" in stage.coefficients
        )
        return StructurePoint(
            structure=structure,
            is_own=datapath == quantise(design),
            multiplier=datapath.multiplier,
            fraction_bits=next(shifts, None),
            error=verdict.error,
            stream_error=verdict.stream_error,
            overflow_count=verdict.overflow_count,
            passed=verdict.passed,
            dsp_slices=verdict.dsp_slices,
            fabric_bits=map_datapath(datapath).fabric_bits.total,
            latency_cycles=datapath.latency_cycles,
            trapezoid_bits=datapath.format(datapath.output).bits,
        )

    datapaths, finer = {own.structure: quantise(design)}, []
    for structure in ("cascade", "jordanov", "stein"):
        with suppress(InputError):  # its words would pass the limit
            datapaths.setdefault(structure, quantise(plain(structure)))
    for bits in _FRACTION_BITS:
        with suppress(InputError):
            finer.append(point("jordanov", quantise(plain("jordanov", bits))))
    return StructureComparison(
        points=tuple(point(*entry) for entry in datapaths.items()),
        widths={
            structure: tuple(_widths(design, datapath))
            for structure, datapath in datapaths.items()
            if STRUCTURES[structure].sizes_words_by_bounds
        },
        ideal_multiplier=Jordanov().ideal_multiplier(design),
        by_fraction_bits=tuple(finer),
    )


def _widths(design: Design, datapath: Datapath) -> Iterator[NodeWidth]:
    pulse = synthetic.digitise(design, synthetic.unit_pulse(design) * synthetic.heights(design)[-1])
    for node, codes in run_float(datapath, pulse - synthetic.resting_code(design)).items():
        units = np.rint(codes / datapath.lsb(node))
        bounded = math.isfinite(rounding_bound(datapath, node).reach)
        yield NodeWidth(
            node,
            datapath.format(node).bits,
            bits_needed(datapath, node) if bounded else None,
            signed_bits(int(units.min()), int(units.max())),
        )
