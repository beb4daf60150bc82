"""A Datapath as a manifest stores it.

What a stage's place or name implies is left out, as the first manifests had no keys for it: that
it reads the stage before, that the last node is the output, its role in the shaper, and that
a section leaves no gain to its LSB.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

from pydantic import TypeAdapter

from deconv48.datapath.graph import ADC, Datapath
from deconv48.datapath.stage import Stage
from deconv48.datapath.stages import (
    Accumulator,
    Average,
    Choice,
    Code,
    Difference,
    Input,
    Overflowed,
    Section,
    Unit,
    WeightedSum,
)
from deconv48.datapath.structures.one_decay import PoleZero
from deconv48.support.errors import InputError
from deconv48.support.results import Json, plain

KINDS: dict[str, type[Stage]] = {
    kind.kind: kind
    for kind in (
        Input,
        Section,
        Difference,
        Average,
        Accumulator,
        PoleZero,
        WeightedSum,
        Choice,
        Overflowed,
        Code,
        Unit,
    )
}
_IMPLIED_ROLES = {"difference": "window", "d": "average", "trapezoid": "average"}
_FIRST_KEYS = ("name", "source", "output")


def stored_form(datapath: Datapath) -> Json:
    stages = [_stored_stage(s, datapath.nodes, place) for place, s in enumerate(datapath.stages)]
    stored = {
        "adc": plain(datapath.adc),
        "device": datapath.device,
        "stages": plain(stages),
        "modular_integrator": datapath.modular_integrator,
    }
    if datapath.output != datapath.nodes[-1]:
        stored["output"] = datapath.output
    if datapath.further_outputs:
        stored["further_outputs"] = list(datapath.further_outputs)
    if datapath.when:
        stored["when"] = datapath.when
    if datapath.has_trigger:
        stored["has_trigger"] = True
    return stored


def _stored_stage(stage: Stage, names: Sequence[str], place: int) -> Any:
    keys: Any = plain(stage)
    for key, name in _implied_inputs(names, place).items():
        if key in keys and keys[key]["name"] == name:
            del keys[key]["name"]
    if keys["role"] == _implied_role(keys):
        del keys["role"]
    if keys["output"]["signed"]:
        del keys["output"]["signed"]
    for key in ("proven_range", "text", "part_of"):
        if not keys[key]:
            del keys[key]
    if isinstance(stage, Section) and stage.gain == 1:
        del keys["gain"]
    return {key: keys[key] for key in _FIRST_KEYS if key in keys} | keys


def restore(stored: Any) -> Datapath:
    """Raises ValueError if the data describe no datapath."""
    try:
        names = [keys["name"] for keys in stored["stages"]]
        stages = [_stage(keys, names, place) for place, keys in enumerate(stored["stages"])]
        if not isinstance(stages[0], Input) or any(isinstance(s, Input) for s in stages[1:]):
            raise ValueError("the first stage, and no other, must be the input")
        return _adapter(Datapath).validate_python(stored | {"stages": stages})
    except (LookupError, TypeError, InputError) as error:
        raise ValueError(f"the stages are incomplete: {error}") from None


def _stage(stored: Any, names: Sequence[str], place: int) -> Stage:
    keys = {"role": _implied_role(stored)} | stored
    for key, name in _implied_inputs(names, place).items():
        if key in keys:
            keys[key] = {"name": name} | keys[key]
    kind: type = KINDS[keys["kind"]]
    stage = _adapter(kind).validate_python(keys)
    if isinstance(stage, Accumulator) and (stage.drop < 0 or stage.divisor < 1):
        raise ValueError(f"{stage.name} is no accumulator")
    if isinstance(stage, Overflowed) and (not stage.watched or stage.node.bits < 2 or stage.drop):
        raise ValueError(f"{stage.name} is no flag")
    if not 0 < stage.scale < math.inf:
        raise ValueError(f"the gain of {stage.name} is no positive number")
    return stage


def _implied_role(keys: Any) -> str | None:
    return _IMPLIED_ROLES.get(keys["name"]) if "source" in keys else None


def _implied_inputs(names: Sequence[str], place: int) -> dict[str, str]:
    before = [ADC, ADC, *names[:place]]
    return {"source": before[-1], "bypass": before[-2]}


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)
