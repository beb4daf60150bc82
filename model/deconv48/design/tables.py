"""Keys and values as a user wrote them. Nothing is known of their types until they are checked."""

import copy
import re
import tomllib
from collections.abc import Mapping
from typing import Any, TypeAlias

from deconv48.support.errors import InputError

UserValue: TypeAlias = Any
Tables: TypeAlias = dict[str, UserValue]  # laid out like a TOML file
Settings: TypeAlias = Mapping[str, UserValue]  # the same, or by dotted keys

MAX_DEPTH = 32  # of tables and lists within each other

# Python's reader takes time and memory with the square of a dotted key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_DEPTH}}}")
_IMMUTABLE = {str, int, float, bool, type(None)}


class TooDeepError(InputError):
    def __init__(self, place: str = "a key") -> None:
        super().__init__(f"{place} is nested over {MAX_DEPTH} deep; no setting is, so remove it")


def parse_toml(text: str) -> Tables:
    """Raises ValueError if the text is no TOML."""
    if found := _DEEP_KEY.search(text):
        line = 1 + text.count("\n", 0, found.start())
        raise TooDeepError(f"the key in line {line}")
    try:
        return plain_copy(tomllib.loads(text))
    except RecursionError:
        raise TooDeepError("a value") from None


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
