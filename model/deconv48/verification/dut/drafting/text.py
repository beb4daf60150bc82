"""Writes a draft as TOML, with each guess in a comment above its line."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import tomlkit

from deconv48.verification.dut.drafting.guessing import UNKNOWN, Doubt, Draft


def draft_text(draft: Draft, sources: Sequence[Path], folder: Path) -> str:
    lines = ["# Drafted by deconv48 from the sources. Check every line."]
    for key, line in _lines(draft, sources, folder):
        lines += [_comment(marked(doubt)) for doubt in draft.doubts if doubt.key == key]
        lines.append(line)
    return "".join(f"{line}\n" for line in lines)


def marked(doubt: Doubt) -> str:
    return f"GUESS: {doubt.text}" if doubt.is_guess else doubt.text


def _lines(draft: Draft, sources: Sequence[Path], folder: Path) -> Iterator[tuple[str, str]]:
    """Yield each line behind its key. A comment has none."""

    def line(key: str, value: object) -> tuple[str, str]:
        return key, _entry(key, value)

    top = draft.top
    yield line("sources", _patterns(sources, folder))
    if draft.libraries:
        libraries = {name: _patterns(files, folder) for name, files in draft.libraries.items()}
        yield line("libraries", libraries)
    yield line("top", top.name)
    if draft.parameters:
        yield line("parameters", draft.parameters)
    elif top.parameters:
        defaults = (f"{p.name} = {str(p.default)[:24]}" for p in top.parameters)
        yield "", _comment(f"parameters = {{ {', '.join(defaults)} }}")
    yield line("clock", draft.ports.get("clock", UNKNOWN))
    if "reset" in draft.ports:
        yield line("reset", {"port": draft.ports["reset"], "active": draft.active})
    yield line("input", _side(draft, "input"))
    yield line("output", _side(draft, "output"))
    if draft.ties:
        yield "", "# A value is an integer, or a name: baseline, a constant, window, section1.A1..."
        yield line("tie", draft.ties)
        yield "", "# setup = [{ port = value, ... }, ...]  # register writes after each reset"
    if draft.vary:
        yield "", "# For a soak. These ranges are what the ports hold; state what the DUT accepts."
        yield "", _comment(_entry("vary", draft.vary))


def _side(draft: Draft, side: str) -> dict[str, object]:
    data = draft.outputs if side == "output" and draft.outputs else UNKNOWN
    own = {key: port for key, port in draft.ports.items() if key.startswith(f"{side}.")}
    return {"data": data} | {key.partition(".")[2]: port for key, port in own.items()}


def _entry(key: str, value: object) -> str:
    if isinstance(value, dict):
        pairs = (_entry(name, item) for name, item in value.items())
        return f"{key} = {{ {', '.join(pairs)} }}"
    return tomlkit.dumps({key: value}).strip()


def _comment(text: str) -> str:
    return f"# {''.join(filter(str.isprintable, text))}"


def _patterns(sources: Sequence[Path], folder: Path) -> list[str]:
    """Name the files from ``folder``, and by a pattern where that takes just them."""

    def pattern(path: Path) -> str:
        alike = set(path.parent.glob(f"*{path.suffix}"))
        relative = Path(os.path.relpath(path, folder))
        if len(alike) > 1 and alike <= set(sources):
            return Path(glob.escape(str(relative.parent)), f"*{path.suffix}").as_posix()
        return relative.as_posix()

    return list(dict.fromkeys(map(pattern, sources)))
