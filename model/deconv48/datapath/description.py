"""A Datapath as it is stored: in a manifest, in a budget, and pinned in a design file."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache

from pydantic import TypeAdapter

from deconv48.datapath.stages import Coefficient, Datapath, Section
from deconv48.design.tables import Tables
from deconv48.fixed import Overflow, Rounding
from deconv48.support.results import Json

_ONE_DECAY_KINDS = (
    ["input", "difference", "difference", "accumulator", "pole_zero", "accumulator"],
    ["input", "difference", "accumulator", "pole_zero", "average"],
)


@cache
def _adapter() -> TypeAdapter[Datapath]:
    return TypeAdapter(Datapath)


def restore(described: Json) -> Datapath:
    """Raises ValueError if the data describe no datapath."""
    datapath = _adapter().validate_python(described)
    stages = datapath.stages
    kinds = [stage.kind for stage in stages]
    if datapath.pole_zero or "accumulator" in kinds:
        if kinds not in _ONE_DECAY_KINDS or any(
            stage.drop < 0 or stage.divisor < 1 for stage in stages if stage.kind == "accumulator"
        ):
            raise ValueError("the stages are neither Jordanov's nor Stein's")
    elif len(stages) < 4 or kinds[0] != "input" or kinds[-1] != "average":
        raise ValueError("the stages do not run from an input to an average")
    return datapath


@dataclass(frozen=True)
class NodeFormat:
    bits: int
    fraction_bits: int
    lsb: float  # the ADC codes that one unit is worth
    rounding: Rounding
    overflow: Overflow


def word_formats(datapath: Datapath) -> dict[str, NodeFormat]:
    words = {stage.name: stage.output for stage in datapath.stages}
    return {
        node: NodeFormat(
            word.format.bits,
            word.format.fraction_bits,
            datapath.lsb(node),
            word.rounding,
            word.overflow,
        )
        for node, word in words.items()
    }


def pinned_settings(datapath: Datapath) -> Tables:
    """Return the dotted keys that fix every word format and coefficient."""
    settings: Tables = {"datapath.nodes": pinned_nodes(datapath)}
    if stage := datapath.pole_zero:
        settings["datapath.multiplier"] = stage.multiplier.stored
        settings["datapath.multiplier_fraction_bits"] = stage.multiplier.shift
    return settings


def pinned_nodes(
    datapath: Datapath, instead: Mapping[tuple[str, str, int], Coefficient] | None = None
) -> Tables:
    """Return ``[datapath.nodes]`` tables that fix every word format and coefficient.

    ``instead`` replaces coefficients, by node, side and index.
    """
    nodes: Tables = {}
    for stage in datapath.stages:
        node = nodes[stage.name] = asdict(stage.output.format)
        for side in ("feedforward", "feedback") if isinstance(stage, Section) else ():
            own = enumerate(getattr(stage, side))
            if taps := [(instead or {}).get((stage.name, side, k), tap) for k, tap in own]:
                node[side] = [asdict(tap) if tap.stored else {"whole": tap.whole} for tap in taps]
    return nodes
