"""Plays the command lines of a release, and stores what each one made.

    python play_commands.py OUTPUT.json [--upgraded]

Run it in a copy of the release's folder in which the builds are unpacked. Each table of
``commands.toml`` has a ``line``, which gets ``--json`` added, and may have these keys:

values      keys of the JSON whose values must hold; of the others, only the names must
bits        patterns of files whose words must hold; of the others, only the names must
upgraded    the line that does the same in later releases, as docs/how-to/upgrade.md explains
"""

import contextlib
import hashlib
import io
import json
import shlex
import sys
import tomllib
from importlib.metadata import entry_points
from pathlib import Path

import numpy as np

# Which files lie in these folders follows from the circuit, so only their kinds must hold.
FOLDERS_BY_KIND = {"rtl", "nodes", "clock"}


def run(line):
    """Return the exit status and the JSON of the installed command."""
    sys.argv, out = ["deconv48", *shlex.split(line), "--json"], io.StringIO()
    try:
        with contextlib.redirect_stdout(out):
            entry_points(group="console_scripts")["deconv48"].load()()
    except SystemExit as stop:
        return stop.code or 0, json.loads(out.getvalue())
    raise AssertionError("the command did not exit")


def keys(value, depth=2):
    """Return the nested keys without their values. A list has the keys of all its items."""
    if isinstance(value, list):
        return {key: inner for item in value for key, inner in keys(item, depth).items()}
    if isinstance(value, dict) and depth > 0:
        return {key: keys(item, depth - 1) for key, item in value.items()}
    return {}


def keys_of_file(path):
    if path.suffix == ".json":
        return keys(json.loads(path.read_text()), depth=1)
    if path.suffix == ".toml":
        return keys(tomllib.loads(path.read_text()), depth=1)
    if path.suffix == ".csv":
        return {column: {} for column in path.read_text().splitlines()[0].split(",")}
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: {} for name in arrays}
    return {}


def digest(words):
    return hashlib.sha256(repr(words).encode()).hexdigest()[:16]


def bits_of_file(path):
    if path.suffix == ".npz":
        with np.load(path) as arrays:
            return {name: digest(array.tolist()) for name, array in arrays.items()}
    return digest(path.read_text().split())


def kind(path):
    """Return the path, with a star for a case's name and for a name that may change."""
    name = f"*{path.suffix}" if FOLDERS_BY_KIND & set(path.parts) else path.name
    parts = [*path.parent.parts, name]
    for depth in range(1, len(parts)):
        if Path(*path.parts[:depth], "manifest.json").exists():
            parts[depth - 1] = "*"
    return "/".join(parts)


def files():
    return {path for path in Path().rglob("[!.]*") if path.is_file()}


def play(command, line):
    before = files()
    status, result = run(line)
    made = {}
    for path in sorted(files() - before):
        made.setdefault(kind(path), keys_of_file(path))
    pinned = [path for pattern in command.get("bits", []) for path in sorted(Path().glob(pattern))]
    return {
        "status": status,
        "keys": keys(result),
        "values": {key: result[key] for key in command.get("values", []) if key in result},
        "files": made,
        "bits": {path.as_posix(): bits_of_file(path) for path in pinned},
    }


def main():
    output, is_upgraded = Path(sys.argv[1]), "--upgraded" in sys.argv
    entries = []
    for command in tomllib.loads(Path("commands.toml").read_text())["command"]:
        line = command.get("upgraded", command["line"]) if is_upgraded else command["line"]
        entries.append(f"{json.dumps(command['line'])}: {json.dumps(play(command, line))}")
    output.write_text("{\n" + ",\n".join(entries) + "\n}\n")


if __name__ == "__main__":
    main()
