"""The candidates for a Jordanov or Stein design, which keeps its structure.

Only fraction bits are free: K's, and in Stein's form those of the product. So all are tried.
"""

from collections.abc import Iterator
from itertools import product

from deconv48.accuracy.budget_signals import BudgetSignals
from deconv48.datapath import quantise
from deconv48.datapath.description import pinned_settings
from deconv48.design import Design
from deconv48.design.tables import Settings
from deconv48.search.candidates import SEARCH_SAMPLES, Candidate, Target
from deconv48.support.errors import InputError

_JORDANOV_FRACTION_BITS = range(25)
_STEIN_COEFFICIENT_BITS = range(2, 26)
_STEIN_FRACTION_BITS = range(13)


def multiplier_candidates(design: Design, tolerance: float, target: Target) -> Iterator[Candidate]:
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
    if own["structure"] == "jordanov":
        for bits in _JORDANOV_FRACTION_BITS:
            yield kept | {"multiplier_fraction_bits": bits}
    else:
        for bits, fraction in product(_STEIN_COEFFICIENT_BITS, _STEIN_FRACTION_BITS):
            yield kept | {"coefficient_bits": bits, "nodes": {"mwd": {"fraction_bits": fraction}}}
