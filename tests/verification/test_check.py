import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

from deconv48.support.outputs import checksum
from support import ROOT


def failed(result):
    return {
        check["name"]: check["message"] for check in result.json["checks"] if not check["passed"]
    }


def test_an_untouched_build_passes(cli, built):
    assert cli("check", built, "--junit", "out.xml").status == 0
    names = {case.get("name") for case in ElementTree.parse("out.xml").iter("testcase")}
    assert {"vectors/ties", "budget/rounding_bound", "budget/dsp_slices", "latency_cycles"} < names


def test_one_bit_and_one_figure_trip_it(cli, built):
    shutil.copytree(built, "b")
    words, manifest = Path("b/vectors/noise/expected.hex"), Path("b/vectors/noise/manifest.json")
    before, lines = checksum(words), words.read_text().split()
    lines[700] = f"{int(lines[700], 16) ^ 1:07X}"
    words.write_text("\n".join(lines) + "\n")
    manifest.write_text(
        manifest.read_text().replace(before, checksum(words))
    )  # as an older model would
    budget = json.loads(Path("b/budget.json").read_text())
    Path("b/budget.json").write_text(json.dumps(budget | {"rounding_bound": 0.2979}))
    result = cli("check", "b", "--json")
    assert (result.status, list(failed(result))) == (1, ["vectors/noise", "budget/rounding_bound"])
    assert "expected.hex, line 701" in failed(result)["vectors/noise"]


def test_a_changed_design_trips_it(cli):
    golden = ROOT / "vectors/paper-kintex7"
    assert cli("check", golden, "--design", "paper-kintex7").status == 0
    assert "vectors/noise" in failed(
        cli("check", golden, "--json", "--set", "datapath.rounding=half_up")
    )
    assert "latency_cycles" in failed(
        cli("check", golden, "--json", "--set", "datapath.stage_register=false")
    )


def test_a_missing_case_trips_it(cli):
    shutil.copytree(ROOT / "vectors/paper-direct", "set", ignore=lambda *_: ["ties"])
    assert failed(cli("check", "set", "--json")) == {"vectors/ties": "the case is missing"}
