"""Amplifiers whose components are off their nominal values."""

from collections.abc import Sequence

from deconv48.datapath.description import pinned_settings
from deconv48.design import Design
from deconv48.design.detuning import detuned_amplifier
from deconv48.design.detuning import time_constant_count as time_constant_count
from deconv48.design.tables import Tables
from deconv48.implementation import implement


def detuned(
    design: Design, factors: Sequence[float], keep_coefficients: bool = False, name: str = ""
) -> Design:
    """Return the design for an amplifier whose time constants are multiplied by the factors.

    With ``keep_coefficients`` the datapath stays the nominal one, as when channels share it.
    """
    if not design.states_its_filter:
        problem = "has no time constants to vary; give the equations an [amplifier] and a [shaper]"
        raise design.error("amplifier", problem)
    settings: Tables = {"amplifier": detuned_amplifier(design, factors)}
    if design.channels and not design.tables.amplifier.decay:
        settings["channels"] = _with_whole_amplifiers(design)
    if name:
        settings["name"] = name
    if keep_coefficients:
        return with_filter_kept(design, settings)
    for node in design.tables.datapath.nodes:
        settings |= {f"datapath.nodes.{node}.{side}": None for side in ("feedforward", "feedback")}
    return design.with_settings(settings | {"datapath.multiplier": None})


def with_filter_kept(design: Design, settings: Tables) -> Design:
    """Change the amplifier, and pin the datapath as it was."""
    if design.equations:  # which state their own integers
        return design.with_settings(settings)
    own = design.to_dict()["datapath"].get("nodes", {})
    pins = pinned_settings(implement(design).filter.datapath)
    nodes = {name: own.get(name, {}) | pinned for name, pinned in pins["datapath.nodes"].items()}
    return design.with_settings(settings | pins | {"datapath.nodes": nodes})


def _with_whole_amplifiers(design: Design) -> Tables:
    """Return the channels' tables with no need of ``[amplifier]``, whose form is to change."""
    channels: Tables = design.to_dict()["channels"]
    for name, table in channels.items():
        if "amplifier" in table:
            whole = design.for_channel(name).to_dict()["amplifier"]
            table["amplifier"] = whole if "decay" in whole else {"inverse": False} | whole
    return channels
