"""``describe``: a design and its integers."""

from collections.abc import Mapping
from dataclasses import dataclass

from deconv48.datapath import Coefficient, Datapath, quantise
from deconv48.datapath.checks import design_warnings
from deconv48.design import Design, as_design
from deconv48.support.outputs import StrPath
from deconv48.support.results import JsonResult


@dataclass(frozen=True)
class Description(JsonResult):
    design: Design
    datapath: Datapath
    coefficients: Mapping[str, Coefficient]
    warnings: tuple[str, ...]


def describe(design: Design | StrPath) -> Description:
    """Return a design with its datapath, and what should be known before trusting its output."""
    design = as_design(design)
    datapath = quantise(design)
    return Description(design, datapath, datapath.coefficients, design_warnings(design))
