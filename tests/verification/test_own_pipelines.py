"""Dumps of a core that has our arithmetic and none of our timing, right and with faults."""

import shutil
import subprocess
from pathlib import Path

import pytest

import deconv48
from support import needs, slow, small_design, write_vectors_and_rtl

pytestmark = needs("iverilog")
SOURCES = sorted((Path(__file__).parent / "dumped").glob("*.v"))


@pytest.fixture(scope="module")
def vectors(tmp_path_factory):
    design, folder = small_design(structure="jordanov"), tmp_path_factory.mktemp("jordanov")
    return write_vectors_and_rtl(design, folder, ["reset", "stalls", "pile_up"]) / "vectors"


@pytest.fixture
def simulated(vectors, tmp_path):
    """Runs the core on a case, and returns a function that compares one of its dumps."""

    def run(case, *flags, **parameters):
        clock = shutil.copytree(vectors / case / "clock", tmp_path / "clock")
        parameters["CLOCKS"] = len((clock / "ce.hex").read_text().split())
        values = [f"-Pbench.{k}={v!r}".replace("'", '"') for k, v in parameters.items()]
        for command in (["iverilog", *values, *SOURCES], ["vvp", "a.out", *flags]):
            subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)

        def compare(dump, **options):
            return deconv48.compare(vectors / case, next(tmp_path.glob(f"{dump}*")), **options)

        return compare

    return run


@pytest.mark.parametrize("tolerance", [None, 2])
@pytest.mark.parametrize(
    ("enable", "extra"), [(0, 23), (1, 11), *(pytest.param(e, 0, marks=slow) for e in (0, 1))]
)
@pytest.mark.parametrize("case", ["reset", "stalls"])
def test_any_pipeline_passes(simulated, case, enable, extra, tolerance):
    compare = simulated(case, ENABLE=enable, EXTRA=extra)
    valid = "ce" if enable else "ok"
    for dump, gate in (("clocks", None), ("valids", None), ("waves", None), ("waves", valid)):
        result = compare(dump, valid=gate, tolerance=tolerance)
        assert result.passed, (dump, gate, result.message)
        assert result.resets_checked is (True if case == "reset" else None)
        assert compare(dump, valid=gate, tolerance=tolerance, latency=result.latency).passed
    assert compare("valids", latency=0, tolerance=tolerance).passed
    if case == "reset":
        assert not compare("valids", latency=1, tolerance=tolerance).passed


@slow
@pytest.mark.parametrize(
    ("case", "parameters", "cause"),
    [
        ("reset", {"FAULT": "first ring"}, "may survive the reset"),
        ("reset", {"FAULT": "second ring"}, "may survive the reset"),
        ("reset", {"FAULT": "rings"}, "may survive the reset"),
        ("reset", {"FAULT": "lines"}, "may survive the reset"),
        ("reset", {"FAULT": "baseline"}, None),
        ("stalls", {"FAULT": "line runs"}, "difference's delay line moves on every clock"),
        ("stalls", {"FAULT": "line runs", "ENABLE": 1}, "difference's delay line moves"),
        ("stalls", {"FAULT": "sum runs"}, "all of p moves on every clock"),
        ("stalls", {"K": 501}, "K off by one: it is 501"),
        ("pile_up", {"K": -12}, "K is read as 9 signed bits"),
        ("pile_up", {"M": 17}, "M off by one: the window is 17"),
        ("pile_up", {"N": 7}, "N off by one: the average is 7"),
    ],
)
def test_a_fault_fails_and_is_named(simulated, case, parameters, cause):
    compare = simulated(case, EXTRA=3, **parameters)
    assert not compare("clocks").passed
    result = compare("valids")
    assert not result.passed
    if cause:
        assert cause in result.causes[0].description
    if case == "reset":
        assert not compare("clocks", tolerance=2).passed


def test_a_strobe_is_not_taken_for_an_enable(simulated):
    compare = simulated("stalls", FAULT="strobe early")
    assert compare("waves", valid="ok", latency=0).valid_is == "enable"
    assert not compare("waves", valid="ok", latency=0, valid_is="strobe").passed
    assert not compare("waves", valid="m_valid", latency=0).passed


def test_words_that_a_reset_should_have_dropped_fail(simulated):
    compare = simulated("reset", FAULT="strobe survives")
    for result in (compare("valids"), compare("waves", valid="m_valid")):
        assert (result.passed, result.resets_checked) == (False, True)


def test_other_settings_are_found_in_a_wider_dump(simulated):
    compare = simulated("pile_up", M=25, N=12, K=4000, EXTRA=5)
    for dump in ("clocks", "valids", "waves"):
        result = compare(dump)
        assert (result.passed, result.causes) == (False, ())
        assert "M = 25 (not 16) and N = 12 (not 8) and a decay of 40 µs" in result.resembles


def test_fst(simulated, tmp_path, capfd):
    compare = simulated("stalls", "-fst", EXTRA=2)
    assert compare("waves", valid="m_valid").passed
    path = next(tmp_path.glob("waves*"))
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(deconv48.InputError, match="damaged"):
        compare("waves")
    assert capfd.readouterr() == ("", "")
