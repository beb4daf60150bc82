"""Finds and parses design files and presets."""

import os
import tomllib
from pathlib import Path

from deconv48.design.design import Design, apply_settings
from deconv48.design.diagnostics import Origin
from deconv48.design.tables import Settings, Tables
from deconv48.errors import InputError, suggest
from deconv48.textfile import read_text

_PRESET_FOLDER = Path(__file__).with_name("preset_files")
_LARGEST_FILE = 1 << 20


def presets() -> tuple[str, ...]:
    """Return the names of the built-in designs."""
    return tuple(sorted(path.stem for path in _PRESET_FOLDER.glob("*.toml")))


def load(source: str | os.PathLike[str], settings: Settings | None = None) -> Design:
    """Return a preset or the design in a file, with dotted keys changed as ``settings`` says.

    >>> load("paper-kintex7", {"shaper.window": 256}).window
    256
    """
    label = os.fspath(source)
    path = _PRESET_FOLDER / f"{source}.toml" if source in presets() else Path(source)
    if not path.exists():
        raise InputError(f"{label} is neither a file nor a preset; {suggest(label, presets())}")
    text = read_text(path, _LARGEST_FILE)
    name = "".join(filter(str.isprintable, path.stem))[:200] or "design"
    tables = {"name": name} | parse_toml(text, label)
    tables, origin = apply_settings(tables, Origin(label, text), settings or {})
    return Design(tables, origin=origin)


def parse_toml(text: str, label: str) -> Tables:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{label}: not valid TOML: {error}; a value with a unit goes in straight quotes, "
            'as in decay = "171 us"'
        ) from None
