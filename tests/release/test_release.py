"""Holds today's code to each release. A folder here was made by that commit, and never changes."""

import json
import math
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import deconv48
from support import needs, slow

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/program.py"))


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    folder = shutil.copytree(request.param, tmp_path / "release")
    with tarfile.open(folder / "build.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def changes(stored, today, place=""):
    """What is stored must still hold. Today's results may have further keys."""
    if isinstance(stored, dict) and isinstance(today, dict):
        for key, value in stored.items():
            yield from changes(value, today.get(key, "a missing key"), f"{place}/{key}")
    elif isinstance(stored, list) and isinstance(today, list) and len(stored) == len(today):
        for index, pair in enumerate(zip(stored, today, strict=True)):
            yield from changes(*pair, f"{place}/{index}")
    elif isinstance(stored, float) and isinstance(today, float):
        if not math.isclose(stored, today, rel_tol=1e-6, abs_tol=1e-8):
            yield f"{place}: {stored} became {today}"
    elif stored != today or type(stored) is not type(today):
        yield f"{place}: {stored!r:.200} became {today!r:.200}"


def test_a_lost_key_and_a_changed_value_are_noticed():
    stored = {"a": [1, 2.0], "b": None, "c": True}
    assert list(changes(stored, stored | {"new": 1})) == []
    assert len(list(changes(stored, {"a": [2, 2.001], "c": 1}))) == 4


@slow
@needs("iverilog")
def test_its_program_gives_the_same_output(release):
    done = subprocess.run(
        [sys.executable, "program.py", "today.json"], cwd=release, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    stored, today = (json.loads((release / f"{n}.json").read_text()) for n in ("output", "today"))
    for output in (stored, today):  # which hostile signal is the least is Hypothesis's choice
        del output["strategies"]["signals"][2][1]
    assert list(changes(stored, today)) == []


def test_its_designs_open_whole_and_give_its_build(release, cli):
    for name in ("fitted.toml", "optimised.toml", "build/design.toml"):
        text = (release / name).read_text()
        assert deconv48.load(release / name).to_toml() in text
    assert cli("check", release / "build", "--design", release / "optimised.toml").status == 0


@pytest.mark.parametrize("variant", ["behavioural", "slices"])
@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("icarus", marks=needs("iverilog", "yosys")),
        pytest.param("ghdl", marks=needs("ghdl")),
    ],
)
def test_its_rtl_still_verifies(release, simulator, variant, cli):
    flags = ["--sim", simulator, "--variant", variant, "--case", "reset", "--case", "stalls"]
    result = cli("verify", release / "build", *flags, "--json")
    assert (result.status, [check["passed"] for check in result.json["checks"]]) == (0, [True] * 2)
