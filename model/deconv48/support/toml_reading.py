"""Parses TOML, and refuses what is nested too deep to handle."""

import re
import tomllib
from typing import Any

from deconv48.support.errors import InputError

MAX_DEPTH = 32  # of tables and lists within each other

# Python's reader takes time and memory with the square of a dotted key's parts.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{MAX_DEPTH}}}")


class TooDeepError(InputError):
    def __init__(self, place: str = "a key") -> None:
        super().__init__(f"{place} is nested over {MAX_DEPTH} deep; no setting is, so remove it")


def parse_toml(text: str) -> dict[str, Any]:
    """Raises ValueError if the text is no TOML."""
    if found := _DEEP_KEY.search(text):
        line = 1 + text.count("\n", 0, found.start())
        raise TooDeepError(f"the key in line {line}")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise TooDeepError("a value") from None
    level: list[Any] = [tables]
    for _ in range(MAX_DEPTH):
        inner = (item.values() if isinstance(item, dict) else item for item in level)
        level = [item for items in inner for item in items if isinstance(item, dict | list)]
    if level:
        raise TooDeepError("a value")
    return tables
