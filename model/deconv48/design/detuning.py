"""Amplifiers whose time constants differ from a design's own."""

from collections.abc import Sequence
from dataclasses import replace

from deconv48.design.amplifier import read_amplifier
from deconv48.design.design import Design
from deconv48.design.diagnostics import Origin
from deconv48.design.schema import AmplifierTable
from deconv48.design.tables import Tables, plain_copy
from deconv48.filters import InverseFilter
from deconv48.support import units


def decay_count(design: Design) -> int:
    """Count the amplifier's decays: those of ``decay``, or else the inverse filter's zeros."""
    return len(design.tables.amplifier.decay or _with_time_constant(design.zeros))


def time_constant_count(design: Design) -> int:
    """Count the decays and, unless ``decay`` gives the amplifier, the inverse filter's poles."""
    if design.tables.amplifier.decay:
        return decay_count(design)
    return decay_count(design) + len(_with_time_constant(design.poles))


def detuned_amplifier(design: Design, factors: Sequence[float]) -> Tables:
    """Return the ``[amplifier]`` table with each time constant multiplied by its factor.

    The decays come first, and the poles that follow them stay if the factors end there.
    """
    if len(factors) not in (decay_count(design), time_constant_count(design)):
        raise ValueError(f"{len(factors)} factors do not suit this amplifier's time constants")
    table = design.tables.amplifier
    if table.decay:
        seconds = [float(units.seconds(decay, design.exact_period)) for decay in table.decay]
        decays = [f"{1e6 * t * factor:.9g} us" for t, factor in zip(seconds, factors, strict=True)]
        return table.model_dump(exclude_none=True) | {"decay": decays}
    count = decay_count(design)
    zeros = _slowed(design.zeros, factors[:count])
    return table_of_roots(zeros, _slowed(design.poles, factors[count:]), design.gain)


def detuned_inverse(design: Design, factors: Sequence[float]) -> InverseFilter:
    """Return the filter that undoes the detuned amplifier. A pulse's first sample keeps its height.

    Raises InputError if that amplifier has no stable inverse.
    """
    table = AmplifierTable.model_validate(detuned_amplifier(design, factors))
    inverse = read_amplifier(table, design.exact_period, Origin(f"{design.name}, detuned")).inverse
    direct = inverse.direct.times(design.gain / inverse.gain)
    return replace(inverse, gain=design.gain, direct=direct)


def table_of_roots(zeros: Sequence[complex], poles: Sequence[complex], gain: float) -> Tables:
    """Return the ``[amplifier]`` table of the inverse filter with these roots."""
    return {"inverse": True, "zeros": plain_copy(zeros), "poles": plain_copy(poles), "gain": gain}


def stretched(root: complex, factor: float, keep_frequency: bool = False) -> complex:
    """Return the root in z whose time constant is ``factor`` times as long.

    Its ringing slows by as much, unless it is to keep its frequency.
    """
    if keep_frequency:
        return complex(root * abs(root) ** (1 / factor - 1))
    return root ** (1 / factor)


def _slowed(roots: Sequence[complex], factors: Sequence[float]) -> list[complex]:
    moved = list(roots)
    for root, factor in zip(_with_time_constant(roots), factors, strict=False):
        moved.remove(root)
        moved.append(stretched(root, factor))
        if root.imag:
            moved.remove(root.conjugate())
            moved.append(moved[-1].conjugate())
    return moved


def _with_time_constant(roots: Sequence[complex]) -> list[complex]:
    """Return the roots that stand for a time constant, and of a conjugate pair only one."""
    return [
        root for root in roots if root != 1 and (root.imag > 0 or (not root.imag and root.real > 0))
    ]
