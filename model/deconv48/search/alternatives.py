"""The candidates of a structure that has so few choices that all are tried."""

from collections.abc import Iterator

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath import quantise
from deconv48.datapath.description import pinned_settings
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.tables import Settings
from deconv48.search.candidates import SEARCH_SAMPLES, Candidate, Target
from deconv48.support.errors import InputError


def all_alternatives(design: Design, tolerance: float, target: Target) -> Iterator[Candidate]:
    table = design.tables.budget
    signals = [(BudgetSignals.pulses(design, seed=1, most_samples=SEARCH_SAMPLES), 1.0)]
    if table.count_rate:
        stream = BudgetSignals.stream(design, table.count_rate, seed=1, length=4 * SEARCH_SAMPLES)
        signals.append((stream, tolerance / (table.stream_tolerance or tolerance)))
    for options in _options(design):
        unpinned = design.with_settings({"datapath": options})
        try:
            datapath = quantise(unpinned)
            error = max(signal.score(datapath).error * weight for signal, weight in signals)
            candidate = target.priced(unpinned.with_settings(pinned_settings(datapath)), error)
        except InputError:  # a word passes the limit
            continue
        yield candidate


def _options(design: Design) -> Iterator[Settings]:
    own = design.to_dict()["datapath"]
    kept = {key: own[key] for key in ("device", "structure", "rounding", "overflow")}
    for choice in structure_of(design).alternatives():
        yield kept | choice


def has_alternatives(design: Design) -> bool:
    """Whether ``optimize`` keeps the design's structure, and so searches for no Cascade."""
    return any(structure_of(design).alternatives())
