"""Amplifiers whose components are off their nominal values."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from deconv48.datapath.description import pinned_settings
from deconv48.design import Design
from deconv48.design.tables import Tables
from deconv48.implementation import implement
from deconv48.support import units


def time_constant_count(design: Design) -> int:
    """Return how many factors :func:`detuned` takes: one for each decay, or else for each root."""
    return len(design.tables.amplifier.decay or _movable(design.zeros) + _movable(design.poles))


def detuned(
    design: Design, factors: Sequence[float], keep_coefficients: bool = False, name: str = ""
) -> Design:
    """Return the design for an amplifier whose time constants are multiplied by the factors.

    With ``keep_coefficients`` the datapath stays the nominal one, as when channels share it.
    """
    table = design.tables.amplifier
    settings: Tables
    if table.decay:
        decays = [float(units.seconds(decay, design.exact_period)) for decay in table.decay]
        scaled = [
            f"{1e6 * decay * factor:.9g} us" for decay, factor in zip(decays, factors, strict=True)
        ]
        settings = {"amplifier.decay": scaled}
    else:
        remaining = iter(factors)
        zeros, poles = (
            [root for root in side if root == 1 or (root.imag == 0 and root.real < 0)]
            + [r for root in _movable(side) for r in _with_conjugate(root ** (1 / next(remaining)))]
            for side in (design.zeros, design.poles)
        )
        numerator, denominator = (
            reduce(np.convolve, ([1, -root] for root in side), np.ones(1, complex)).real
            for side in (zeros, poles)
        )
        amplifier = {"z_numerator": design.gain * numerator, "z_denominator": denominator}
        settings = {"amplifier": amplifier | {"inverse": True}}
    settings |= {"name": name} if name else {}
    if keep_coefficients:
        return with_filter_kept(design, settings)
    for node in design.tables.datapath.nodes:
        settings |= {f"datapath.nodes.{node}.{side}": None for side in ("feedforward", "feedback")}
    return design.with_settings(settings | {"datapath.multiplier": None})


def with_filter_kept(design: Design, settings: Tables) -> Design:
    """Change the amplifier, and pin the datapath as it was."""
    own = design.to_dict()["datapath"].get("nodes", {})
    pins = pinned_settings(implement(design).datapath)
    nodes = {name: own.get(name, {}) | pinned for name, pinned in pins["datapath.nodes"].items()}
    return design.with_settings(settings | pins | {"datapath.nodes": nodes})


def _movable(roots: Sequence[complex]) -> list[complex]:
    """Return the roots that stand for a time constant, and of a conjugate pair only one."""
    return [
        root for root in roots if root != 1 and (root.imag > 0 or (not root.imag and root.real > 0))
    ]


def _with_conjugate(root: complex) -> list[complex]:
    return [root, root.conjugate()] if root.imag else [root]
