"""The ``manifest.json`` of a vector case, in both of its format versions."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from deconv48.design.tables import Tables
from deconv48.support.errors import InputError
from deconv48.support.outputs import write_text
from deconv48.support.results import to_json
from deconv48.support.textfile import read_text

PLAIN_VERSION = 1  # stores a datapath, from which the ports follow
ARRAY_VERSION = 2  # stores the ports

# Stored sets are compared byte for byte, so each version keeps its order of keys.
_KEYS = {
    PLAIN_VERSION: (
        *("format_version", "case", "description", "seed", "samples", "baseline"),
        *("latency_cycles", "formats", "exercises", "set_cases", "set_exercises", "checksums"),
        *("design", "datapath"),
    ),
    ARRAY_VERSION: (
        *("format_version", "case", "seed", "latency_cycles", "set_cases", "description"),
        *("samples", "clocks", "checksums", "loads", "ports", "core", "design"),
    ),
}
_LARGEST_MANIFEST = 1 << 24


def write_manifest(folder: Path, version: int, entries: Mapping[str, object]) -> None:
    """Write those of the ``entries`` that the format version has."""
    known = {"format_version": version, **entries}
    manifest = {key: known[key] for key in _KEYS[version]}
    write_text(folder / "manifest.json", to_json(manifest, levels=2))


@contextmanager
def read_manifest(folder: Path) -> Iterator[Tables]:
    """Yield a case's manifest. A key that the block finds missing or wrong counts as damage."""
    path = folder / "manifest.json"
    if not path.is_file():
        raise InputError(f"{folder} has no manifest.json; give a case, such as DIR/vectors/impulse")
    try:
        manifest = json.loads(read_text(path, _LARGEST_MANIFEST))
        if (version := manifest["format_version"]) not in _KEYS:
            raise InputError(
                f"{path} has format version {version!r} and this release reads up to "
                f"{max(_KEYS)}; upgrade deconv48"
            )
        yield manifest
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError) as error:
        reason = f"{type(error).__name__}: {error}".splitlines()[0]
        raise InputError(f"{path} is damaged ({reason}); build the vectors again") from None
