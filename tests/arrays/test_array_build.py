import json
import re
import shutil

import pytest

import deconv48
from array_designs import five_channels, plant
from support import needs, slow, thorough


@pytest.fixture(scope="module")
def array(tmp_path_factory):
    design = five_channels(coefficients="loadable").with_settings(
        {"budget": {"tolerance": 0.2, "heights": [1000]}, "hardware.clock": "300 MHz"}
    )
    return deconv48.build(design, tmp_path_factory.mktemp("array") / "five")


def test_the_budget_is_the_worst_channels_at_the_whole_arrays_cost(array):
    budget = json.loads((array.output / "budget.json").read_text())
    errors = {row["name"]: row["error"] for row in budget["core"]["by_channel"]}
    assert budget["verdicts"]["kintex7"]["error"] == max(errors.values()) > min(errors.values())
    assert errors[budget["core"]["worst_channel"]] == max(errors.values())
    assert budget["resources"]["dsp_slices"] == budget["dsp_slices"] == 2 * 4
    assert budget["core"]["share_of_part"]["dsp_slices"] == 8 / 840
    assert (budget["passed"], budget["core"]["never_overflows_across_spread"]) == (True, True)
    page = (array.output / "report.html").read_text()
    assert f'<tr class="total"><td>{budget["core"]["worst_channel"]}</td>' in page
    assert "The whole array" in page


@slow
def test_an_array_fails_for_its_clock_its_size_and_its_spread():
    hardware = {"channels": 64, "coefficients": "loadable", "clock": "400 MHz"}
    narrow = {"datapath.nodes.gain": {"bits": 20, "fraction_bits": 6}, "channels": None}
    budget = deconv48.budget(
        five_channels("spartan6").with_settings({"hardware": hardware} | narrow)
    )
    assert budget.verdict.failures == ("channel", "spread", "clock", "size")
    assert "gain (s20.6) is too narrow" in budget.summary[0]
    assert "its channels' own, and not those at the corners" in budget.summary[0]


@slow
def test_check_finds_no_drift_until_there_is_some(array):
    assert deconv48.check(array.output).passed
    drifted = deconv48.check(array.output / "vectors", settings={"channels.3.shaper.window": 23})
    assert "clock/trapezoid.hex" in next(c.message for c in drifted.checks if not c.passed)
    assert not deconv48.check(array.output / "vectors", "tuned-kintex7").passed


def test_the_commands_for_one_plain_channel_say_so(array, cli):
    case = array.output / "vectors/reset"
    for command in (
        ("compare", case, case / "expected.hex"),
        ("verify", array.output, "--tolerance", 1, "--sim", "icarus"),
        ("prove", array.output),
    ):
        result = cli(*command)
        assert (result.status, bool(re.search("(whole|is an) array", result.err))) == (2, True)
    assert "trapezoid_1" in cli("trace", case, "-o", "reset.vcd", "--json").json["nodes"]


def test_registers_suit_the_array_that_was_built(array, tmp_path):
    stored = json.loads((array.output / "registers/registers.json").read_text())
    again = deconv48.registers(five_channels().with_settings({"hardware": None}), core=array.output)
    assert (again.passed, again.identity) == (True, stored["identity"])
    for name in ("design.toml", "registers/registers.json"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        shutil.copyfile(array.output / name, tmp_path / name)
    plant(tmp_path / "design.toml", r"\[hardware\]", "[hardware]\nlongest_window = 512")
    with pytest.raises(deconv48.InputError, match="no longer describes the array"):
        deconv48.registers(five_channels(), core=tmp_path)


@thorough
@needs("iverilog")
def test_the_germanium_channels_share_one_array(germanium_file, cli):
    assert cli("fit", germanium_file, "--per-channel", "-o", "ge.toml").status == 0
    assert cli("build", "ge.toml", "-o", "ge").status == 0
    found = cli("registers", "ge.toml", "--json")
    loaded = {own["name"]: own["settings"] for own in found.json["channels"]}
    assert (found.status, found.json["warnings"]) == (0, [])
    assert loaded["60"] != loaded["53"]
    assert cli("verify", "ge", "--case", "reset", "--sim", "icarus").status == 0
