from pathlib import Path

import pytest

import deconv48
from deconv48.accuracy.verdict import Requirements
from hardware.estimate_against_yosys import synthesised
from support import needs, small_design, thorough

PAPER = deconv48.load("paper-kintex7")


def verdict(design):
    return Requirements(design).verdict(deconv48.quantise(design))


@pytest.fixture(scope="module")
def found():
    """Behind this horizon, the slow pole of so fast a form is off by over two codes."""
    settings = {"hardware.clock": "280 MHz", "budget.horizon": 960}
    return deconv48.optimize(PAPER.with_settings(settings), max_error=0.5)


def test_the_papers_clock_with_a_fifth_of_its_error(found):
    ours = verdict(found.design)
    assert (ours.passed, found.design.clock) == (True, 280e6)
    assert ours.error <= verdict(PAPER).error / 5
    assert ours.dsp_slices <= 7
    assert min(point.clock_estimate for point in found.front) >= 280e6
    costs = [(point.dsp_slices, point.luts) for point in found.front]
    assert costs == sorted(costs)


@thorough
@needs("yosys")
def test_yosys_finds_that_design_as_fast_as_the_papers(found, tmp_path):
    assert synthesised(found.design).path <= 1.05 * synthesised(PAPER).path


def test_a_clock_out_of_reach_is_named_as_the_cause(cli):
    design = small_design(structure="jordanov").with_settings({"hardware.clock": "900 MHz"})
    Path("fast.toml").write_text(design.to_toml())
    result = cli("optimize", "fast.toml", "--max-error", 5, "-o", "new.toml")
    assert (result.status, Path("new.toml").exists()) == (1, False)
    assert "The fastest is estimated at" in result.out
    with pytest.raises(deconv48.InputError, match=r"meets hardware\.clock"):
        _ = deconv48.optimize(design, max_error=5).design
