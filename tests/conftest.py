import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

import deconv48
from deconv48.cli import main

COMMON = {"deadline": None, "database": None, "suppress_health_check": list(HealthCheck)}
settings.register_profile("quick", max_examples=100, derandomize=True, **COMMON)
settings.register_profile("thorough", max_examples=3000, **COMMON)
settings.register_profile("brief", max_examples=40, derandomize=True, **COMMON)
settings.load_profile("thorough" if os.environ.get("DECONV48_THOROUGH") else "quick")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in a fresh folder. Any exception but an exit fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def recordings():
    folder = os.environ.get("DECONV48_RECORDINGS")
    if not folder:
        pytest.skip("DECONV48_RECORDINGS does not name the folder of real recordings")
    return Path(folder)


@pytest.fixture(scope="session")
def germanium_file(recordings):
    return next((recordings / "legend_hpge").glob("*.lh5"))


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    """A build of paper-kintex7, which tests only read."""
    folder = tmp_path_factory.mktemp("build") / "paper"
    deconv48.build("paper-kintex7", folder)
    return folder
