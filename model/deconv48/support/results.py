"""What all results share: they are frozen dataclasses whose fields are the keys of their JSON."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import MappingProxyType
from typing import TypeAlias

Json: TypeAlias = "dict[str, Json] | list[Json] | str | int | float | bool | None"

# Takes what is being done, and the share of it that is finished if that is known.
Progress = Callable[[str, float | None], object]

# For the metadata of a field.
NOT_IN_JSON = MappingProxyType({"json": "never"})
IN_JSON_IF_SET = MappingProxyType({"json": "if set"})


def no_progress(step: str, share: float | None) -> None:
    pass


class JsonResult:
    def to_json(self) -> str:
        """Return what the command prints with ``--json``."""
        return to_json(self)


def plain(value: object) -> Json:
    """Return a result as strict JSON's own types, in which a figure that is not finite is null."""
    for method in ("tolist", "to_dict"):  # NumPy's, and a design's or a datapath's
        if hasattr(value, method):
            return plain(getattr(value, method)())
    if is_dataclass(value):
        entries = ((f.name, getattr(value, f.name), f.metadata.get("json")) for f in fields(value))
        return {
            name: plain(entry)
            for name, entry, shown in entries
            if shown is None or (shown == "if set" and entry is not None)
        }
    if isinstance(value, Mapping):
        return {key: plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Path):
        return str(value)
    if value is None or isinstance(value, str | int):
        return value
    raise TypeError(f"{type(value).__name__} has no form in JSON")


def to_json(value: object, levels: int | None = None) -> str:
    """Anything nested deeper than ``levels`` stays on one line."""

    def outline(item: Json, depth: int) -> str:
        if depth == levels or not isinstance(item, dict) or not item:
            return json.dumps(item)
        indent = "\n" + "  " * depth
        entries = (f"{indent}  {json.dumps(k)}: {outline(v, depth + 1)}" for k, v in item.items())
        return "{" + ",".join(entries) + indent + "}"

    return (outline(plain(value), 0) if levels else json.dumps(plain(value), indent=2)) + "\n"
