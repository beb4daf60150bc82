"""A Datapath as plain data, and back. Vector sets store it, so they outlive any default."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from pydantic import TypeAdapter

from deconv48.datapath.stages import Coefficient, Datapath, Section

_ADAPTER = TypeAdapter(Datapath)


def describe(datapath: Datapath) -> dict[str, Any]:
    described: dict[str, Any] = _ADAPTER.dump_python(datapath, mode="json")
    return described


def restore(described: Any) -> Datapath:
    """Raises ValueError if the data describe no datapath."""
    datapath = _ADAPTER.validate_python(described)
    stages = datapath.stages
    if len(stages) < 4 or stages[0].kind != "input" or stages[-1].kind != "average":
        raise ValueError("the stages do not run from an input to an average")
    return datapath


def word_formats(datapath: Datapath) -> dict[str, dict[str, Any]]:
    """Return each node's word, with the ADC codes that one unit is worth."""
    return {
        stage.name: {
            "bits": stage.output.format.bits,
            "fraction_bits": stage.output.format.fraction_bits,
            "lsb": datapath.lsb(stage.name),
            "rounding": stage.output.rounding,
            "overflow": stage.output.overflow,
        }
        for stage in datapath.stages
    }


def pinned_nodes(
    datapath: Datapath, instead: Mapping[tuple[str, str, int], Coefficient] | None = None
) -> dict[str, Any]:
    """Return ``[datapath.nodes]`` tables that fix every word format and coefficient.

    ``instead`` replaces coefficients, by node, side and index.
    """
    nodes: dict[str, Any] = {}
    for stage in datapath.stages:
        node = nodes[stage.name] = asdict(stage.output.format)
        for side in ("feedforward", "feedback") if isinstance(stage, Section) else ():
            own = enumerate(getattr(stage, side))
            if taps := [(instead or {}).get((stage.name, side, k), tap) for k, tap in own]:
                node[side] = [asdict(tap) if tap.stored else {"whole": tap.whole} for tap in taps]
    return nodes
