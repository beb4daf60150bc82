"""Turns a fault in a design into a message with the file, the line, the key and the cure."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

from pydantic import BaseModel, ValidationError

from deconv48.support.errors import InputError, suggest


@dataclass(frozen=True)
class Origin:
    """Where a design came from: its label, its text, and the keys that were set over it."""

    label: str
    text: str = ""
    overridden: frozenset[str] = frozenset()
    file: Path | None = None
    warnings: tuple[str, ...] = ()  # on how the text was read, which may explain an error too

    def error(self, key: str, problem: str) -> InputError:
        return InputError("; ".join([f"{self._place(key)}: {key}: {problem}", *self.warnings]))

    def error_within(self, key: str, text: str, line: int, column: int, problem: str) -> InputError:
        """Return an error at a place in a key's text, and in the file if it is found there."""
        rows, place = text.split("\n"), f"line {line}, column {column}"
        start = self.text.find(text.rstrip()) if key not in self.overridden else -1
        if start < 0 or self.text.count(text.rstrip()) > 1:
            return self.error(key, f"{place}: {problem}")
        *before, first = self.text[:start].split("\n")
        column += len(first) if line == 1 and rows[0] else 0
        place = f"line {len(before) + line}, column {column}"
        return InputError(f"{self.label}, {place}: {key}: {problem}")

    @contextmanager
    def blame(self, key: str) -> Iterator[None]:
        """Give errors raised inside the place of ``key``."""
        try:
            yield
        except InputError as error:
            raise self.error(key, str(error)) from None

    def _place(self, key: str) -> str:
        if any(f"{changed}.".startswith(f"{key}.") for changed in self.overridden):
            return f"{self.label} (as overridden)"
        table = ""
        for number, line in enumerate(self.text.split("\n"), start=1):
            if header := re.match(r"\s*\[([^\[\]=,]+)\]\s*(#|$)", line):
                table = here = header[1].strip()
            elif entry := re.match(r"\s*([\w.-]+)\s*=", line):
                here = f"{table}.{entry[1]}".lstrip(".")
            else:
                continue
            if here.lower() == key.lower():
                return f"{self.label}, line {number}"
        return self.label


def explain(error: ValidationError, model: type[BaseModel], origin: Origin) -> InputError:
    """Return one line for each wrong key, misspelt keys first since they cause missing ones."""
    problems: dict[str, list[str]] = {}
    given: dict[str, object] = {}
    for fault in sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden"):
        key, siblings = _locate(model, fault["loc"])
        match fault["type"]:
            case "extra_forbidden":
                problem = f"unknown key; {suggest(key.rpartition('.')[2], siblings)}"
            case "missing":
                problem = "is missing; add it"
            case "value_error":
                problem = str(fault["ctx"]["error"])
            case "model_type" | "dict_type":
                problem = "should be a table of keys"
            case "string_type" if key != "name" and not key.startswith("datapath."):
                problem = "should be a number and its unit, in quotes"
                given[key] = fault["input"]
            case _:
                problem = fault["msg"].partition(" ")[2]
                given[key] = fault["input"]
        problems.setdefault(key, []).append(problem)
    lines = []
    for key, found in list(problems.items())[:10]:
        value = f", not {repr(given[key])[:60]}" if key in given else ""
        text = " or ".join(dict.fromkeys(found)).replace(" or should be ", " or ")
        lines.append(str(origin.error(key, text + value)))
    return InputError("\n".join(lines))


def _locate(model: type[BaseModel], location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """Return the dotted key, without pydantic's labels for union members, and its siblings."""
    parts: list[str] = []
    siblings: list[str] = []
    table: type[BaseModel] | None = model
    names_entry = False
    for part in location:
        if table is None:
            break
        if isinstance(part, int):
            continue
        parts.append(part)
        if names_entry:
            names_entry = False
            continue
        siblings = list(table.model_fields)
        field = table.model_fields.get(part)
        annotation = field.annotation if field else None
        names_entry = getattr(annotation, "__origin__", None) is dict
        table = _table_in(annotation)
    return ".".join(parts), siblings


def _table_in(annotation: object) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
