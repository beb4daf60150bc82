import json
import shutil
from functools import reduce
from operator import getitem
from pathlib import Path
from xml.etree import ElementTree

import pytest

import deconv48
from deconv48.api.build_files import write_design_and_rtl
from deconv48.implementation import implement
from deconv48.support.outputs import checksum
from deconv48.support.results import no_progress
from deconv48.verification.corrected_figures import corrected_places
from deconv48.verification.drift import budget_checks
from deconv48.verification.vectors.array_cases import make_array_set
from support import ROOT, small_design, write_vectors_and_rtl


def failed(result):
    return {
        check["name"]: check["message"] for check in result.json["checks"] if not check["passed"]
    }


def test_an_untouched_build_passes(cli, built):
    assert cli("check", built, "--junit", "out.xml").status == 0
    names = {case.get("name") for case in ElementTree.parse("out.xml").iter("testcase")}
    assert {"vectors/ties", "budget/rounding_bound", "rtl", "latency_cycles"} < names
    assert "budget/dsp_slices" in names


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


PLAIN = small_design(adc={"baseline": 0})
DESIGNS = {
    "plain": PLAIN,
    "array": PLAIN.with_settings({"hardware": {"channels": 2, "coefficients": "loadable"}}),
}


@pytest.fixture(scope="module")
def builds(tmp_path_factory):
    """Each with one case and no budget, so that little but the RTL can tell of a change."""
    folder = tmp_path_factory.mktemp("builds")
    write_vectors_and_rtl(PLAIN, folder / "plain", ["impulse"])
    make_array_set(implement(DESIGNS["array"]).array, folder / "array/vectors", 0, names=["reset"])
    for name, design in DESIGNS.items():
        write_design_and_rtl(implement(design), folder / name)
    return folder


@pytest.fixture(scope="module")
def too_fast(tmp_path_factory):
    design = PLAIN.with_settings({"adc.sample_rate": "400 MHz"})
    return deconv48.build(design, tmp_path_factory.mktemp("too_fast") / "build", extras=()).output


def failures(folder, design=None):
    return {c.name: c.message for c in deconv48.check(folder, design).checks if not c.passed}


@pytest.mark.parametrize(
    ("build", "key", "value", "words"),
    [
        ("plain", "hardware.name", "pixels", "needs rtl/verilog/pixels_constants.vh"),
        ("array", "hardware.name", "pixels", "needs rtl/verilog/pixels_constants.vh"),
        ("plain", "hardware.clock", "125 MHz", "rtl/constraints/deconv48.xdc is stale"),
        ("array", "hardware.clock", "125 MHz", "rtl/constraints/deconv48.xdc is stale"),
        ("plain", "datapath.nodes.section1.overflow", "saturate", "deconv48_top.v is stale"),
    ],
)
def test_stale_rtl_trips_it_where_no_vector_does(build, key, value, words, builds):
    found = failures(builds / build, DESIGNS[build].with_settings({key: value}))
    assert list(found) == ["rtl"]
    assert words in found["rtl"]


@pytest.mark.parametrize(
    ("build", "key", "value", "port"),
    [
        ("plain", "adc.bits", 12, "adc was 14 signed bits and is 12 signed bits"),
        ("plain", "adc.signed", False, "adc was 14 signed bits and is 14 unsigned bits"),
        ("plain", "hardware.overflow_flags", True, "trapezoid"),
        ("array", "hardware.channels", 3, "adc was 2 lanes of 14 signed bits and is 3 lanes"),
        ("array", "hardware.bus", "axi_lite", "write_enable was 1 unsigned bits and is absent"),
        ("array", "hardware.interface", "axi_stream", "ce was"),
    ],
)
def test_another_interface_trips_it(build, key, value, port, builds):
    found = failures(builds / build, DESIGNS[build].with_settings({key: value}))
    assert f"the ports have changed: {port}" in next(iter(found.values()))
    assert "rtl" in found


@pytest.mark.parametrize("build", DESIGNS)
def test_a_change_that_reaches_only_comments_passes(build, builds):
    design = DESIGNS[build].with_settings({"name": "another title", "budget.tolerance": 0.9})
    assert failures(builds / build, design) == {}


def test_the_rtl_is_stale_whichever_record_of_the_design_was_renewed(builds, tmp_path):
    renamed = PLAIN.with_settings({"hardware.name": "pixels"})
    edited = shutil.copytree(builds / "plain", tmp_path / "edited")
    (edited / "design.toml").write_text(renamed.to_toml())
    assert list(failures(edited)) == ["rtl"]

    new_vectors = shutil.copytree(builds / "plain", tmp_path / "new_vectors")
    shutil.copytree(
        write_vectors_and_rtl(renamed, tmp_path / "other", ["impulse"]) / "vectors",
        new_vectors / "vectors",
        dirs_exist_ok=True,
    )
    assert list(failures(new_vectors, renamed)) == ["rtl"]


def test_a_renamed_design_fails_a_whole_build_but_not_its_vectors(cli, built):
    Path("new.toml").write_text(
        deconv48.load("paper-kintex7", {"hardware.name": "pixels"}).to_toml()
    )
    result = cli("check", built, "--design", "new.toml", "--json")
    assert (result.status, list(failed(result))) == (1, ["rtl"])
    assert cli("check", built / "vectors", "--design", "new.toml").status == 0


@pytest.fixture
def stored(too_fast, tmp_path):
    """Checks a copy of a build whose budget has a format version, and some changed figures."""
    path = shutil.copytree(too_fast, tmp_path / "build") / "budget.json"
    budget = json.loads(path.read_text())

    def checked(version, changes, **options):
        budget["format_version"] = version
        for place, value in changes.items():
            *parents, key = (int(part) if part.isdigit() else part for part in place.split("."))
            row = reduce(getitem, parents, budget)
            assert row[key] != value
            row[key] = value
        path.write_text(json.dumps(budget))
        return deconv48.check(path.parent, **options)

    return checked


def named(drift, status):
    return {check.name.removeprefix("budget/") for check in drift.checks if check.status == status}


CORRECTED = {
    "passed": True,  # though the design misses its clock
    "verdicts.kintex7.failures": [],
    "verdicts.kintex7.error": 1e-9,
    "verdicts.spartan6.dsp_slices": 99,
    "structures.points.0.error": 1e-9,
    "word_lengths": {},
}


def test_corrected_figures_of_version_1_are_named_and_skipped(stored, tmp_path):
    drift = stored(1, CORRECTED, junit=tmp_path / "out.xml")
    skipped = named(drift, "skipped")
    assert drift.passed
    assert {"passed", "word_lengths", "verdicts/corrected", "structures/corrected"} <= skipped
    assert {"verdicts", "structures", "dsp_slices"} <= named(drift, "passed")
    figures, verdict = json.loads(drift.to_json())["warnings"]
    assert "word_lengths" in figures
    assert "verdicts (passed, failures, error, by_height" in figures
    assert "the corrected one fails (clock)" in verdict
    assert len(list(ElementTree.parse(tmp_path / "out.xml").iter("skipped"))) == len(skipped)


def test_version_2_is_held_to_every_figure(stored):
    drift = stored(2, CORRECTED | {"word_lengths": {"tolerance": 99.0}})
    assert named(drift, "failed") == {"passed", "verdicts", "structures", "word_lengths"}
    assert (drift.warnings, named(drift, "skipped")) == ((), set())


def test_version_1_is_held_to_the_figures_that_keep_their_meaning(stored):
    kept = {
        "dsp_slices": 99,
        "latency_cycles": 99,
        "rounding_bound": 99.0,
        "verdicts.kintex7.tolerance": 99.0,
        "structures.points.0.dsp_slices": 99,
        "coefficients.each.0.stored": 99,
        "rounding.total.trapezoid.bound": 99.0,
    }
    drift = stored(1, CORRECTED | kept)
    assert (drift.passed, named(drift, "failed")) == (False, {key.split(".")[0] for key in kept})


def test_version_1_of_an_array_is_held_on_the_channel_that_it_describes():
    decays = {f"channels.{k}.amplifier.decay": f"{500 + 20 * k} samples" for k in (0, 1)}
    array = implement(PLAIN.with_settings({"hardware.channels": 2} | decays))
    other = str(1 - int(array.array.figures(no_progress).worst_channel))
    stored = json.loads(array.budget(described=other).to_json())
    for version, passes in ((1, True), (2, False)):
        checks, _ = budget_checks(stored | {"format_version": version}, array, no_progress)
        assert {check.name: check.passed for check in checks}["budget/roots"] == passes


def test_an_arrays_channels_by_slices_count_as_corrected():
    """Version 1 gave 839 for 4 channels on 4 of 840 slices."""
    plain = {"device": "kintex7", "verdicts": {"kintex7": {"channels": 839}}}
    assert corrected_places(plain) == []
    assert corrected_places(plain | {"core": {}}) == ["verdicts.kintex7.channels"]


def test_a_presets_own_tolerance_counts_as_corrected():
    budget = {"device": "kintex7", "verdicts": {"kintex7": {"tolerance": 0.003, "samples": 1024}}}
    assert corrected_places(budget) == []
    assert corrected_places(budget, is_of_a_preset=True) == ["verdicts.kintex7.tolerance"]


@pytest.mark.parametrize("version", [3, 0, "2", None])
def test_an_unknown_version_of_the_budget_is_refused(version, stored):
    with pytest.raises(deconv48.InputError, match=r"budget.json has format version .* upgrade"):
        stored(version, {})
