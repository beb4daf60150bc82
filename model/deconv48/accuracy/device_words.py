"""The words with which a design is judged on another device than its own."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from deconv48.datapath import Datapath
from deconv48.support.errors import set_flag

# The design's own words and integers; other word lengths; or also integers chosen together.
WordsOrigin = Literal["own", "words", "integers"]


@dataclass(frozen=True)
class DeviceWords:
    """``settings`` are the dotted keys that turn the design into ``datapath``. None removes one."""

    datapath: Datapath
    settings: Mapping[str, object]
    origin: WordsOrigin

    @property
    def flags(self) -> str:
        """The settings, as a command line takes them."""
        assignments = (f"{key}={_toml(value)}" for key, value in self.settings.items())
        return " ".join(map(set_flag, assignments))


def _toml(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, str):
        return value
    return re.sub(r'"(\w+)":', r"\1=", json.dumps(value, separators=(",", ":")))
