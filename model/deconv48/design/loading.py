"""Finds and parses design files and presets."""

import os
import re
import unicodedata
from pathlib import Path

from deconv48.design.design import Design, apply_settings
from deconv48.design.diagnostics import Origin
from deconv48.design.tables import Settings, Tables
from deconv48.support.errors import InputError, suggest
from deconv48.support.outputs import StrPath, user_path
from deconv48.support.textfile import decode
from deconv48.support.toml_reading import TooDeepError, parse_toml

_PRESET_FOLDER = Path(__file__).with_name("preset_files")
_LARGEST_FILE = 1 << 20
_ODD_SPACE = re.compile(r"[^\S \t\n]")
_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u2060\ufeff]")


def presets() -> tuple[str, ...]:
    """Return the names of the built-in designs."""
    return tuple(sorted(path.stem for path in _PRESET_FOLDER.glob("*.toml")))


def load(source: StrPath, settings: Settings | None = None) -> Design:
    """Return a preset, or the design in a file.

    Parameters
    ----------
    source : str or path
        One of :func:`presets`, or a design file.
    settings : mapping, optional
        Dotted keys and their new values, such as ``{"shaper.window": 256}``. None removes a key.

    Examples
    --------
    >>> load("paper-kintex7", {"shaper.window": 256}).window
    256
    """
    label = os.fspath(source)
    path = _PRESET_FOLDER / f"{source}.toml" if source in presets() else user_path(source)
    if not path.exists():
        raise InputError(f"{label} is neither a file nor a preset; {suggest(label, presets())}")
    tables, origin = read_toml(path, label)
    name = "".join(filter(str.isprintable, path.stem))[:200] or "design"
    tables, origin = apply_settings({"name": name} | tables, origin, settings or {})
    return Design(tables, origin=origin)


def as_design(design: Design | StrPath) -> Design:
    if isinstance(design, Design):
        return design
    if not isinstance(design, str | os.PathLike):
        raise InputError(
            f"a {type(design).__name__} is no design; give a Design, such as fit(...).design, "
            "or the name of a preset or a file"
        )
    return load(design)


def read_toml(path: Path, label: str | None = None) -> tuple[Tables, Origin]:
    """Return the tables of a design, a study or a DUT's core.toml."""
    text, guessed = decode(path, _LARGEST_FILE)
    label = label or str(path)
    doubt = f"{label} is not UTF-8, and is read as Western European text; save it as UTF-8"
    # Text pasted from a page or a mail has spaces that look right, and that TOML refuses.
    for attempt in (text, _INVISIBLE.sub("", _ODD_SPACE.sub(" ", text))):
        try:
            tables = parse_toml(attempt)
        except TooDeepError as error:
            raise InputError(f"{label}: {error}") from None
        except ValueError as error:
            problem = str(error)
            continue
        # The micro sign is the one character that a unit needs, and comments do not matter.
        matters = guessed and not repr(tables).replace("\N{MICRO SIGN}", "").isascii()
        return tables, Origin(label, attempt, file=path, warnings=(doubt,) if matters else ())
    place = re.search(r"line (\d+), column (\d+)", problem)
    line = attempt.split("\n")[int(place[1]) - 1] if place else ""
    cure = doubt if guessed and not line.isascii() else _cure(line, int(place[2]) if place else 0)
    raise InputError(f"{label}: not valid TOML: {problem}; {cure}")


def _cure(line: str, column: int) -> str:
    odd = line[column - 1 : column]
    if odd and not (odd.isascii() and odd.isprintable()) and not odd.isalpha() and odd != "\t":
        name = unicodedata.name(odd, "a control character").lower()
        return f"replace U+{ord(odd):04X} ({name}) with a plain character"
    if re.search(r"=\s*[+-]?\d+,\d", line):
        return "write a decimal point, and no digit groups"
    if re.search(r'=\s*\[?\s*"[^"]*\\', line):
        return "write a path with / or in single quotes"
    if re.search(r"=\s*\[?\s*[\w.+-]", line):
        return 'text, or a value with a unit, goes in straight quotes, as in decay = "171 us"'
    return "mend that line"
