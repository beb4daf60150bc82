from itertools import accumulate

import pytest
from hypothesis import given

import deconv48
from deconv48.hardware.estimate.figures import estimate
from deconv48.hardware.passes.mapping import map_datapath
from hardware.estimate_against_yosys import agree, estimated, random_design, synthesised
from support import THOROUGH, any_design, examples, needs, slow


def of(preset="paper-kintex7", **settings):
    settings = {key.replace("__", "."): value for key, value in settings.items()}
    return estimate(deconv48.quantise(deconv48.load(preset, settings)))


def test_the_papers_loop_is_one_slice_or_two():
    (register, loop), without = of().path.steps, of(datapath__stage_register=False).path
    assert (register.through, loop.through) == (
        "P register",
        "A through the multiplier to the P register",
    )
    assert loop.arrival == pytest.approx(0.329 + 2.739, abs=0.002)
    assert without.delay == pytest.approx(3.098 + 1.025, abs=0.002)


def test_the_deratings_still_fit_the_papers_figures():
    found = (of(datapath__stage_register=False), of(), of("paper-spartan6"))
    assert [each.clock for each in found] == pytest.approx([217e6, 295e6, 167e6], rel=0.01)


def test_an_adder_in_the_loop_shows():
    first, *fabric, last = of("tuned-kintex7").path.steps
    assert [step.through for step in fabric] == ["LUT", "carry chain"]
    assert (first.cell, last.through) == (last.cell, "C through the adder to the P register")


def test_rounding_and_saturation_show():
    found = of(datapath__rounding="half_even", datapath__overflow="saturate")
    assert found.path.delay == pytest.approx(5.88, rel=0.05)  # Yosys's sta
    assert {step.cell.split("_")[-1] for step in found.path.steps} >= {"rounded", "out"}
    assert found.resources.luts > 1.5 * of().resources.luts


def test_block_ram_can_be_the_scarcest_resource():
    plain, long = of(), of(shaper__window=1100, shaper__average=1000)
    assert (plain.part_fit.channels, plain.part_fit.limited_by) == (120, "dsp_slices")
    assert long.resources.block_rams == 2.5  # Yosys: a RAMB36 and three RAMB18
    assert long.path.steps[0].through == "block RAM"
    longer = of(shaper__window=4000, shaper__average=4000)
    assert (longer.resources.block_rams, longer.part_fit.limited_by) == (6, "block_rams")
    assert longer.part_fit.channels == 445 // 6


@given(any_design())
@examples(0.5)
def test_any_design_gets_a_path_that_adds_up(design):
    datapath = deconv48.quantise(design)
    found, netlist = estimate(datapath), map_datapath(datapath)
    assert found.resources.dsp_slices == netlist.dsp_slices
    assert found.resources.luts >= found.resources.memory_luts >= 0
    if found.path:
        steps = found.path.steps
        assert {step.cell for step in steps} <= {*netlist.by_name, *netlist.outputs}
        assert min(step.delay for step in steps) >= 0
        sums = list(accumulate(step.delay for step in steps))
        assert sums == pytest.approx([step.arrival for step in steps])


@slow
@needs("yosys")
@pytest.mark.parametrize("seed", range(4 if THOROUGH else 1))
def test_a_sample_of_the_comparison_with_yosys(seed):
    design = random_design(seed)
    assert agree(estimated(design), synthesised(design))
