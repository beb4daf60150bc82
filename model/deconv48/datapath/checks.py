"""Reports coefficients that quantisation has made unstable or useless."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from deconv48.datapath.bounds import error_of
from deconv48.datapath.ideal import ideal_factors
from deconv48.datapath.quantisation import quantise
from deconv48.datapath.stages import Datapath, PoleZero, Section
from deconv48.design import Design
from deconv48.design.devices import DEVICES
from deconv48.design.schema import DatapathTable
from deconv48.filters import Factor
from deconv48.filters.impulse import is_stable, without_roots_at_one
from deconv48.support.errors import setting

_USELESS_RATE_ERROR = 0.25
_USELESS_GAIN_ERROR = 0.01
_SHAPE_COEFFICIENTS = (
    "amplifier",
    "adc.sample_rate",
    "datapath.coefficient_bits",
    "datapath.roots",
)
_SHAPE_WORDS = ("adc.bits", "datapath.sample_bits", "datapath.guard_bits", "datapath.output_bits")
_SHAPE_MULTIPLIER = ("amplifier", "adc.sample_rate", "datapath.multiplier_fraction_bits")
_MULTIPLIER_KEYS = ("multiplier", "multiplier_fraction_bits")
_SECTION_KEYS = (
    *("guard_bits", "output_bits", "stage_register", "error_feedback", "roots"),
    *("differentiator", "gain_position", "section_order", "zero_order"),
)
_UNUSED_KEYS = {
    "cascade": _MULTIPLIER_KEYS,
    "direct": _MULTIPLIER_KEYS,
    "jordanov": ("sample_bits", "coefficient_bits", *_SECTION_KEYS),
    "stein": _SECTION_KEYS,
}


def design_warnings(design: Design) -> tuple[str, ...]:
    """Return what a user should know about a design before trusting its output."""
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
        for key in _UNUSED_KEYS[options.structure]
        if getattr(options, key) != getattr(usual, key)
    ]


@lru_cache(maxsize=256)
def _quantisation_warnings(design: Design, release: str) -> tuple[str, ...]:
    datapath, ideal = quantise(design), ideal_factors(design)
    if datapath.pole_zero:
        return tuple(_one_decay_warnings(design, datapath, datapath.pole_zero))
    warnings = []
    for section in datapath.sections:
        node = design.tables.datapath.nodes.get(section.name)
        if node and (node.feedforward or node.feedback):
            cure = f"its integers are pinned: renew them, or remove them with {release}"
        elif section.name == "direct":
            cure = "raise datapath.coefficient_bits or use the cascade structure"
        elif design.tables.datapath.roots == "plain":
            cure = 'raise datapath.coefficient_bits or set datapath.roots = "distance"'
        else:
            cure = "raise datapath.coefficient_bits"
        faults = _faults(section, ideal[section.name])
        warnings += [f"{section.name}: {fault}; {cure}" for fault in faults]
    for stage in datapath.stages:
        chosen = design.tables.datapath.nodes.get(stage.name)
        if stage.output.format.fraction_bits < 0 and not (chosen and chosen.fraction_bits):
            warnings.append(
                f"{stage.name} and later nodes resolve only {stage.output.format.lsb:g} codes; "
                "raise datapath.sample_bits or lower datapath.guard_bits"
            )
            break
    if datapath.differentiates_first:
        warnings += [
            f"{section.name} integrates its own rounding error without end, because the "
            'differentiator comes first; turn error_feedback on or set differentiator = "last"'
            for section in datapath.sections
            if integrates(section) and section.drop > 0 and not section.residue_delay
        ]
    return tuple(warnings)


def _one_decay_warnings(design: Design, datapath: Datapath, stage: PoleZero) -> Iterator[str]:
    cure = "raise datapath.multiplier_fraction_bits"
    if design.tables.datapath.multiplier is not None:
        cure = f"correct datapath.multiplier, or remove it with {setting('datapath.multiplier')}"
    for fault in _moved_roots(stage.factor, ideal_factors(design)[stage.name]):
        yield f"{stage.name}: {fault}; {cure}"
    for node in datapath.nodes:
        if math.isinf(error_of(datapath, node, "trapezoid").reach):
            yield (
                f"an accumulator sums the rounding error of {node} without end, so the trapezoid "
                f"drifts; remove datapath.nodes.{node}.fraction_bits, and round the trapezoid"
            )


def integrates(section: Section) -> bool:
    return without_roots_at_one(section.factor.denominator)[1] > 0


def is_usable(section: Section) -> bool:
    """Whether the section is stable, apart from one exact integrator."""
    rest, integrators = without_roots_at_one(section.factor.denominator)
    return integrators <= 1 and is_stable(rest)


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
    if any(key.startswith("datapath.nodes") for key in changed):
        return ignored
    return ignored + [
        f"{key} is set, but datapath.nodes pins {what}, which stay as they are; "
        f"release them with {release}"
        for what, (present, prefixes) in pinned.items()
        for key in changed
        if present and key.startswith(prefixes)
    ]


def _faults(section: Section, ideal: Factor) -> Iterator[str]:
    actual = section.factor
    if actual == ideal:  # such as a section that only pads
        return
    if not is_usable(section):
        radius = np.abs(np.roots(actual.denominator)).max()
        yield f"unstable after quantisation, with a pole of magnitude {radius:.9g}"
        return
    if abs(actual.numerator[0] / ideal.numerator[0] - 1) > _USELESS_GAIN_ERROR:
        yield f"the gain {ideal.numerator[0]:.6g} became {actual.numerator[0]:.6g}"
        return
    if section.feedback and actual.numerator == actual.denominator:
        yield "quantisation put its zeros on its poles, so it does nothing"
        return
    yield from _moved_roots(actual, ideal)


def _moved_roots(actual: Factor, ideal: Factor) -> Iterator[str]:
    for kind, wanted, got in (
        ("zero", ideal.numerator, actual.numerator),
        ("pole", ideal.denominator, actual.denominator),
    ):
        # The distance from one sets the time constant, so that is what has to survive.
        roots = np.roots(got)
        for root in np.roots(wanted):
            nearest = roots[np.abs(roots - root).argmin()]
            if abs(nearest - root) > _USELESS_RATE_ERROR * abs(1 - root) + 1e-9:
                before, after = (np.real_if_close(value) for value in (root, nearest))
                yield f"the {kind} at {before:.9g} moved to {after:.9g}, far off its time constant"
                break
