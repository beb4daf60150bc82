"""What a user should know about a design before trusting its output."""

import re
from collections.abc import Iterator
from functools import lru_cache

from deconv48.datapath.quantisation import quantise
from deconv48.datapath.structures import structure_of
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import DatapathTable
from deconv48.support.errors import setting, suggest

_SHAPE_COEFFICIENTS = (
    "amplifier",
    "adc.sample_rate",
    "datapath.coefficient_bits",
    "datapath.roots",
)
_SHAPE_WORDS = ("adc.bits", "datapath.sample_bits", "datapath.guard_bits", "datapath.output_bits")
_SHAPE_MULTIPLIER = ("amplifier", "adc.sample_rate", "datapath.multiplier_fraction_bits")


def design_warnings(design: Design) -> tuple[str, ...]:
    release = setting("datapath.nodes")
    faults = _quantisation_warnings(design, release)
    return (
        *design.warnings,
        *settings_without_effect(design, release),
        *unused_keys(design),
        *faults,
    )


def unused_keys(design: Design) -> list[str]:
    """Name the options that are not at their defaults, though the structure has no use for them."""
    options = design.tables.datapath
    device = DEVICES[options.device]
    usual = DatapathTable(
        sample_bits=device.wide_port_bits, coefficient_bits=device.narrow_port_bits
    )
    return [
        f'datapath.{key} has no effect on the structure "{options.structure}"'
        for key in structure_of(design).unused_keys
        if getattr(options, key) != getattr(usual, key)
    ]


@lru_cache(maxsize=256)
def _quantisation_warnings(design: Design, release: str) -> tuple[str, ...]:
    """``release`` keys the cache, since a cure is spelt one way for commands and one for Python."""
    return tuple(structure_of(design).warnings(design, quantise(design).without_trigger))


def settings_without_effect(design: Design, release: str) -> list[str]:
    """``release`` spells how the user removes the pins."""
    nodes = design.tables.datapath.nodes.values()
    pinned = {
        "coefficients": (any(node.feedforward for node in nodes), _SHAPE_COEFFICIENTS),
        "word lengths": (any(node.bits for node in nodes), _SHAPE_WORDS),
    }
    changed = sorted(design.overridden)
    fixed_k = design.tables.datapath.multiplier is not None and "datapath.multiplier" not in changed
    ignored = [
        f"{key} is set, but datapath.multiplier pins K's integer, which stays as it is; "
        "remove that key"
        for key in changed
        if fixed_k and key.startswith(_SHAPE_MULTIPLIER)
    ]
    ignored += [f"{key} is set, but {problem}" for key, problem in _unread_constants(design)]
    if any(key.startswith("datapath.nodes") for key in changed):
        return ignored
    return ignored + [
        f"{key} is set, but datapath.nodes pins {what}, which stay as they are; "
        f"release them with {release}"
        for what, (present, prefixes) in pinned.items()
        for key in changed
        if present and key.startswith(prefixes)
    ]


def _unread_constants(design: Design) -> Iterator[tuple[str, str]]:
    """Yield the keys of the constants that were set, and that no equation names."""
    lines = design.equations.lines if design.equations else ()
    words = {word for line in lines for word in re.findall(r"\w+", line.text)}
    constants = design.tables.datapath.constants or {}
    read = [name for name in constants if name in words]
    for name in constants:
        if name not in read and (key := f"datapath.constants.{name}") in design.overridden:
            yield key, f"no equation names it; {suggest(name, read) if read else 'remove it'}"
