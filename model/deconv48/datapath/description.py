"""A Datapath as plain data, and back. Vector sets store it, so they outlive any default."""

from typing import Any

from pydantic import TypeAdapter

from deconv48.datapath.stages import Datapath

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
