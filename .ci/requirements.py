"""Prints requirements from pyproject.toml, so that pip can install them without a recompile.

python .ci/requirements.py [--lowest] GROUP...    # a group is "runtime", or an extra
"""

import re
import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
GROUPS = {"runtime": PROJECT["dependencies"], **PROJECT["optional-dependencies"]}


def requirements(groups: list[str]) -> Iterator[str]:
    for line in (line for group in groups for line in GROUPS[group]):
        own_extras = re.fullmatch(rf"{PROJECT['name']}\[(.*)\]", line)
        yield from requirements(own_extras[1].split(",")) if own_extras else [line]


if __name__ == "__main__":
    for requirement in requirements([word for word in sys.argv[1:] if word != "--lowest"]):
        print(requirement.replace(">=", "==") if "--lowest" in sys.argv else requirement)
