"""Finds other hardware for the same bits, where a circuit misses its clock."""

from collections.abc import Iterator

from deconv48.accuracy.figures import ClockCure
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.search.implemented import Implement
from deconv48.support.errors import InputError


def clock_cure(design: Design, implement: Implement) -> ClockCure | None:
    """Return the smallest change to ``[hardware]`` whose circuit meets its clock and fits the part.

    Each change is implemented and estimated, so a cure that is named is one that works.
    """
    own = implement(design)
    if not own.circuit.estimate.misses(design.clock):
        return None
    for settings in _changes(design, own.circuit.channels):
        try:
            changed = design.with_settings(settings)
            other = implement(changed)
            circuit = other.circuit
        except InputError:  # such as more time slots than a stated clock has
            continue
        rate, fits = circuit.estimate.clock, circuit.estimate.part_fit.channels >= circuit.channels
        if rate and rate >= changed.clock and fits and other.datapath == own.datapath:
            return ClockCure(
                settings, changed.clock, rate, circuit.dsp_slices, circuit.latency_cycles
            )
    return None


def _changes(design: Design, channels: int) -> Iterator[Tables]:
    table = design.tables.hardware
    interleave = table.interleave or 1
    # An array has more pipeline registers than the plain filter, and the flags ask for one.
    if not table.overflow_flags and channels == interleave == 1:
        yield {"hardware.overflow_flags": True}
    # Fewer time slots need a slower clock. More give the feedback loops more registers.
    affordable = min(int(design.clock * design.sample_period * (1 + 1e-9)), channels)
    for other in (*range(interleave + 1, affordable + 1), *range(interleave - 1, 0, -1)):
        if table.channels:
            yield {"hardware.interleave": other}
        else:
            yield {"hardware.interleave": other, "hardware.channels": channels}
