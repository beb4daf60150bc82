"""Holds today's code to each release. A folder here was made by that commit, and never changes."""

import json
import math
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import deconv48
from deconv48.verification.corrected_figures import without
from support import needs, slow

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/program.py"))

# Each stored build, with the design that it was made from.
BUILDS = [
    ("72a0c28", "build", "optimised.toml"),
    ("37e4205", "jordanov", "jordanov.toml"),
    ("37e4205", "array", "array.toml"),
]
each_build = pytest.mark.parametrize(("release", "build", "design"), BUILDS, indirect=["release"])


@pytest.fixture(params=RELEASES)
def release(request, tmp_path):
    folder = shutil.copytree(HERE / request.param, tmp_path / request.param)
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


def stored_and_todays(release, stored_name, script, *flags):
    command = [sys.executable, script, "today.json", *flags]
    done = subprocess.run(command, cwd=release, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [json.loads((release / name).read_text()) for name in (stored_name, "today.json")]


@slow
@needs("iverilog", "yosys")
def test_its_program_gives_the_same_output(release):
    if release.name == "37e4205" and not os.environ.get("CI"):
        pytest.importorskip("bitwuzla")
        pytest.importorskip("cocotb")
    stored, today = stored_and_todays(release, "output.json", "program.py")
    if release.name == "72a0c28":
        allow_for_later_releases(stored, today)
    assert list(changes(stored, today)) == []


# Keys of the first release's budget whose figures version 2 of budget.json corrects.
CORRECTED = [
    "format_version",
    "verdicts.spartan6.by_height.*.error",
    "word_lengths.grid",
    "word_lengths.scans",
    "rounding.signal.samples",
    *(
        f"rounding.{rows}.*.measured_{figure}"
        for rows in ("nodes.*", "total")
        for figure in ("bias", "rms", "max")
    ),
]
SKIPPED_CHECKS = ["budget/passed", "budget/sources", "budget/word_lengths"]
LATER_CASES = [
    "long_pauses",
    "mixed",
    "mixed_stalls",
    "aimed",
    "aimed_low_baseline",
    "aimed_high_baseline",
    "worst_error",
]


def allow_for_later_releases(stored, today):
    """Name each way in which the output of 72a0c28's program may differ."""

    def result(output, start):
        (line,) = (line for line in output if line.startswith(start))
        return output[line]

    # Which hostile signal is the least is Hypothesis's choice.
    del stored["strategies"]["signals"][2][1], today["strategies"]["signals"][2][1]
    budget = result(stored, "budget paper-spartan6")
    budget["json"] = without(budget["json"], CORRECTED)
    for name in SKIPPED_CHECKS:
        result(stored, "check build --junit")["json"]["checks"][name] |= {
            "passed": False,
            "status": "skipped",
        }
    made = result(today, "vectors fitted.toml --input pulses")["json"]
    built = result(today, "build fitted.toml --input pulses")["json"]
    assert [name for name in built["cases"] if name in LATER_CASES] == LATER_CASES
    built["cases"] = [name for name in built["cases"] if name not in LATER_CASES]
    made["cases"] = [case for case in made["cases"] if case["name"] not in LATER_CASES]
    exercises = result(stored, "vectors fitted.toml --input pulses")["json"]["exercises"]
    exercises["difference"]["toggled"] -= 1  # its top bit only repeats the sign
    for node, seen in exercises.items():  # the later cases add ties
        assert made["exercises"][node]["ties"] >= seen.pop("ties")


@slow
@needs("iverilog")
def test_its_command_lines_make_the_same(release):
    player = HERE / "play_commands.py"
    stored, today = stored_and_todays(release, "commands.json", player, "--upgraded")
    assert list(changes(stored, today)) == []


@pytest.mark.parametrize(
    "name", ["72a0c28/fitted.toml", "72a0c28/optimised.toml", "37e4205/detector.toml"]
)
def test_a_design_that_it_wrote_opens_whole(name):
    assert deconv48.load(HERE / name).to_toml() in (HERE / name).read_text()


@each_build
def test_its_build_opens_whole_and_is_what_its_design_gives(release, build, design, cli):
    pinned = release / build / "design.toml"
    assert deconv48.load(pinned).to_toml() in pinned.read_text()
    result = cli("check", release / build)
    assert (result.status, "budget.json is of version 1" in result.err) == (0, True)
    assert cli("check", release / build, "--design", release / design).status == 0


@each_build
@pytest.mark.parametrize("variant", ["behavioural", "slices"])
@pytest.mark.parametrize(
    "simulator",
    [
        pytest.param("icarus", marks=needs("iverilog", "yosys")),
        pytest.param("ghdl", marks=needs("ghdl")),
    ],
)
def test_its_rtl_still_verifies(release, build, design, simulator, variant, cli):
    flags = ["--sim", simulator, "--variant", variant, "--case", "reset", "--case", "stalls"]
    result = cli("verify", release / build, *flags, "--json")
    assert (result.status, [check["passed"] for check in result.json["checks"]]) == (0, [True] * 2)


@pytest.mark.parametrize("release", ["37e4205"], indirect=True)
def test_its_array_is_loaded_by_the_same_writes_and_identity(release):
    stored = json.loads((release / "writes/registers.json").read_text())
    writes = deconv48.registers(release / "reloaded.toml", core=release / "array")
    today = json.loads(writes.to_json())
    for output in (stored, today):
        output["map"] = {register.pop("name"): register for register in output["map"]}
        for register in output["map"].values():
            del register["meaning"]
        for channel in output["channels"]:  # measured figures may be corrected
            del channel["error"], channel["stream_error"]
    assert list(changes(stored, today)) == []


@needs("iverilog")
@pytest.mark.parametrize("release", ["37e4205"], indirect=True)
def test_its_dut_still_verifies(release):
    result = deconv48.verify(release / "jordanov", "icarus", core=release / "core.toml")
    assert {check.status for check in result.checks} == {"passed"}
    assert {"reset", "stalls", "back_pressure"} <= {check.name for check in result.checks}
