"""The candidates of a structure that has so few choices that all are tried."""

import math
from collections.abc import Iterator

from deconv48.datapath import quantise
from deconv48.datapath.description import pinned_settings
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.tables import Settings
from deconv48.search.candidates import Candidate, Target
from deconv48.search.goals import Goals
from deconv48.support.errors import InputError


def all_alternatives(goals: Goals, target: Target) -> Iterator[Candidate]:
    for options in _options(goals.design):
        unpinned = goals.design.with_settings({"datapath": options})
        try:
            datapath = quantise(unpinned)
            error = goals.error(datapath)
            candidate = target.priced(unpinned.with_settings(pinned_settings(datapath)), error)
        except InputError:  # a word passes the limit
            continue
        if math.isfinite(error):
            yield candidate


def _options(design: Design) -> Iterator[Settings]:
    own = design.to_dict()["datapath"]
    kept = {key: own[key] for key in ("device", "structure", "rounding", "overflow")}
    for choice in structure_of(design).alternatives():
        yield kept | choice


def has_alternatives(design: Design) -> bool:
    """Whether ``optimize`` keeps the design's structure, and so searches for no Cascade."""
    return any(structure_of(design).alternatives())
