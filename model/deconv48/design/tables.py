"""Keys and values as a user wrote them. Nothing is known of their types until they are checked."""

import copy
from collections.abc import Mapping
from typing import Any, TypeAlias

from deconv48.support.toml_reading import MAX_DEPTH, TooDeepError

UserValue: TypeAlias = Any
Tables: TypeAlias = dict[str, UserValue]  # laid out like a TOML file
Settings: TypeAlias = Mapping[str, UserValue]  # the same, or by dotted keys

_IMMUTABLE = {str, int, float, bool, type(None)}


def plain_copy(value: UserValue, depth: int = 0) -> UserValue:
    """Copy a value into dicts, lists and Python numbers, so that NumPy's and tuples do too.

    TOML and JSON have no complex numbers, so these become text such as "0.9+0.1j".
    """
    if type(value) in _IMMUTABLE:
        return value
    if depth > MAX_DEPTH:
        raise TooDeepError
    if isinstance(value, list | tuple | range):
        return [plain_copy(item, depth + 1) for item in value]
    if type(value) is dict or isinstance(value, Mapping):
        return {str(key): plain_copy(item, depth + 1) for key, item in value.items()}
    if isinstance(value, complex):
        return repr(complex(value)).strip("()") if value.imag else float(value.real)
    if getattr(getattr(value, "dtype", None), "kind", None) == "c":
        return plain_copy(value.astype(complex).tolist())
    return value.tolist() if hasattr(value, "tolist") else copy.copy(value)
