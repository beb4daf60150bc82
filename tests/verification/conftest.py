import shutil
from functools import cache
from pathlib import Path

import pytest

import deconv48
from support import small_design

CORES = Path(__file__).with_name("cores")


def one_decay(structure, baseline):
    adc = {"bits": 12, "signed": False, "baseline": baseline}
    shaper = {"window": 24, "average": 10}
    return small_design({"decay": "300 samples"}, adc, shaper, structure=structure)


DESIGNS = {
    "strobed": deconv48.load("paper-kintex7"),
    "gated": one_decay("stein", "auto"),
    **dict.fromkeys(("stream", "free_running", "pushed"), one_decay("jordanov", 0)),
}


@pytest.fixture(scope="session")
def vectors_for(tmp_path_factory):
    """Gives the vector set that suits one of the cores."""

    @cache
    def made(design):
        return deconv48.vectors(design, tmp_path_factory.mktemp("set") / "set", extras=()).output

    return lambda core: made(DESIGNS[core])


@pytest.fixture
def copy_of(tmp_path):
    """Copies a core with (old, new) replacements in its files, and gives its description."""

    def copy(core, *edits):
        folder = shutil.copytree(CORES / core, tmp_path / core, dirs_exist_ok=True)
        for old, new in edits:
            (path,) = (path for path in folder.iterdir() if old in path.read_text())
            path.write_text(path.read_text().replace(old, new))
        return folder / "core.toml"

    return copy
