"""Error and cost over sample and coefficient word lengths, Direct Form against Cascade."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from deconv48.analysis.yardstick import Yardstick
from deconv48.datapath import Datapath, quantise
from deconv48.datapath.checks import is_usable
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import MAX_WORD_BITS
from deconv48.errors import InputError
from deconv48.hardware.mapping import count_slices

STRUCTURES = ("cascade", "direct")
_SAMPLE_GRID = (16, 18, 20, 22, 25, 28, 32, 35, 40, 48)
_COEFFICIENT_GRID = (12, 15, 18, 21, 25, 28, 32, 35, 40, 48)
_SCANNED = range(8, MAX_WORD_BITS + 1)
_MOST_SAMPLES = 1 << 16


def thresholds(widths: Sequence[int], passes: Sequence[bool]) -> dict[str, int | None]:
    """Error does not fall steadily with width, so the first pass and the last failure both count.

    >>> thresholds([30, 31, 32, 33], [False, True, False, True])
    {'first_passing': 31, 'all_pass_from': 33}
    """
    passing = [width for width, passed in zip(widths, passes, strict=True) if passed]
    last_failure = max(set(widths) - set(passing), default=0)
    return {
        "first_passing": min(passing, default=None),
        "all_pass_from": min((width for width in passing if width > last_failure), default=None),
    }


def unpinned(design: Design, **options: Any) -> Design:
    """Return the design with other datapath options, and without what was set node by node."""
    settings = {f"datapath.{key}": value for key, value in options.items()}
    return design.with_settings({"datapath.nodes": None, "channels": None} | settings)


def word_length_budget(design: Design, tolerance: float) -> dict[str, Any]:
    yardstick, own = Yardstick.pulses(design, most_samples=_MOST_SAMPLES), design._file.datapath

    @cache
    def datapath_of(structure: str, sample_bits: int, coefficient_bits: int) -> Datapath | None:
        options = {"sample_bits": sample_bits, "coefficient_bits": coefficient_bits}
        try:
            return quantise(unpinned(design, structure=structure, **options))
        except InputError:  # such as modular arithmetic in too short a word
            return None

    @cache
    def point(structure: str, sample_bits: int, coefficient_bits: int) -> dict[str, Any]:
        datapath, error = datapath_of(structure, sample_bits, coefficient_bits), math.inf
        if datapath is None:
            state = "impossible"
        elif not all(map(is_usable, datapath.sections)):
            state = "unstable"
        else:
            score = yardstick.score(datapath)
            error = score.error
            state = (
                "overflows"
                if score.overflow_count
                else "passes"
                if error <= tolerance
                else "misses"
            )
        return {
            "sample_bits": sample_bits,
            "coefficient_bits": coefficient_bits,
            "error": error,
            "state": state,
        }

    def with_cost(*words: Any) -> dict[str, Any]:
        datapath = datapath_of(*words)
        slices = {d: datapath and count_slices(replace(datapath, device=d)) for d in DEVICES}
        return point(*words) | {"dsp_slices": slices}

    def scans(structure: str, sample_bits: int, coefficient_bits: int) -> list[dict[str, Any]]:
        lines = {
            "sample_bits": (
                coefficient_bits,
                [point(structure, w, coefficient_bits) for w in _SCANNED],
            ),
            "coefficient_bits": (sample_bits, [point(structure, sample_bits, w) for w in _SCANNED]),
        }
        return [
            {"structure": structure, "varied": varied, "other_bits": held}
            | thresholds(_SCANNED, [entry["state"] == "passes" for entry in line])
            | {"bits": list(_SCANNED), "errors": [entry["error"] for entry in line]}
            for varied, (held, line) in lines.items()
        ]

    here = (own.structure, own.sample_bits or 0, own.coefficient_bits or 0)
    steps = [(-1, 0), (1, 0), (0, -1), (0, 1), (0, 0)]
    return {
        "tolerance": tolerance,
        "grid": {
            structure: [with_cost(structure, s, c) for s in _SAMPLE_GRID for c in _COEFFICIENT_GRID]
            for structure in STRUCTURES
        },
        "scans": [
            *scans(*here),
            *(scan for s in STRUCTURES for scan in scans(s, MAX_WORD_BITS, MAX_WORD_BITS)),
        ],
        "neighbours": [with_cost(here[0], here[1] + s, here[2] + c) for s, c in steps],
    }
