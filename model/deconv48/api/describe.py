"""``describe``: a design and its integers."""

from collections.abc import Mapping
from dataclasses import dataclass

from deconv48.datapath import Coefficient, Datapath
from deconv48.datapath.quantised_filter import FilterForms, quantised_filter
from deconv48.design import Design
from deconv48.implementation import implement
from deconv48.support.outputs import StrPath
from deconv48.support.results import JsonResult


@dataclass(frozen=True)
class Description(JsonResult):
    """``coefficients`` has the integers by node and name, such as "section1.B1".

    ``ideal`` is the unquantised inverse filter, and ``quantised`` the one that the integers make.
    Equations have no ``quantised``, and an ``ideal`` only if they state an amplifier and a shaper.
    """

    design: Design
    datapath: Datapath
    coefficients: Mapping[str, Coefficient]
    warnings: tuple[str, ...]
    ideal: FilterForms | None
    quantised: FilterForms | None


def describe(design: Design | StrPath) -> Description:
    """Return a design with its datapath, and what should be known before trusting its output.

    Parameters
    ----------
    design
        A design, or the name of a preset or a file. An array's datapath is its nominal channel's.
    """
    implementation = implement(design)
    datapath = implementation.datapath
    warnings = (*implementation.warnings, *implementation.one_channel_warnings)
    source = implementation.source
    ideal = None
    if source.states_its_filter:
        sections = source.inverse.sections_with_gain
        ideal = FilterForms(sections, source.zeros, source.poles, source.gain)
    quantised = None if source.equations else quantised_filter(datapath)
    return Description(source, datapath, datapath.coefficients, warnings, ideal, quantised)
