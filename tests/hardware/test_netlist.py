import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.design.devices import DEVICES
from deconv48.hardware.netlist.cells import Add, Register, Slice
from deconv48.hardware.netlist.engine import Engine
from deconv48.hardware.passes.mapping import (
    arranged_netlist,
    count_slices,
    map_datapath,
    mapping_warnings,
)
from deconv48.signals.synthetic import resting_code
from support import any_codes, any_design, examples, on_any_device, small_design


@examples(3)
@given(on_any_device(any_design()), st.data())
def test_cycle_true_is_bit_true_through_stalls_and_a_reset(design, data):
    datapath, baseline = deconv48.quantise(design), resting_code(design)
    model = deconv48.CycleModel(design, baseline)
    model.run(data.draw(any_codes(design, longest=90)))
    model.step(baseline, rst=True, ce=data.draw(st.booleans()))
    codes = data.draw(any_codes(design, longest=400))
    ce = np.random.default_rng(len(codes)).random(len(codes)) < 0.8
    traces = model.run(codes, ce=ce, taps="all")
    expected, latency = deconv48.simulate(design, codes[ce], taps="all", baseline=baseline), 0
    for stage in datapath.stages:
        latency += stage.latency
        # Output k + 1 of this follows enabled edge k, and a stall holds the output before it.
        delayed = np.concatenate([np.zeros(latency, int), expected.traces[stage.name]])
        assert np.array_equal(traces[stage.name], delayed[np.cumsum(ce)]), stage.name


@examples(1)
@given(on_any_device(any_design()))
def test_the_netlist_fits_real_slices(design):
    datapath = deconv48.quantise(design)
    netlist, device = map_datapath(datapath), DEVICES[datapath.device]
    slices = [cell for cell in netlist.cells if isinstance(cell, Slice)]
    assert len(slices) == netlist.dsp_slices == arranged_netlist(datapath).dsp_slices
    assert len(slices) == count_slices(datapath)
    for cell in slices:
        assert netlist.by_name[cell.a].bits <= device.wide_port_bits
        assert netlist.by_name[cell.b].bits <= device.narrow_port_bits
    cascaded = [netlist.by_name[cell.pcin] for cell in slices if cell.pcin]
    assert len(set(cascaded)) == len(cascaded)
    assert set(cascaded) <= set(slices)


@examples(0.4)
@given(on_any_device(any_design()), st.data())
def test_mapping_keeps_every_register_and_its_value(design, data):
    datapath, codes = deconv48.quantise(design), data.draw(any_codes(design, longest=200))
    before, after = arranged_netlist(datapath), map_datapath(datapath)
    random = np.random.default_rng(len(codes)).random((2, len(codes)))
    inputs = {"adc": codes, "baseline": codes[::-1], "rst": random[0] < 0.02, "ce": random[1] < 0.8}
    registers = {cell.name for cell in before.cells if isinstance(cell, Register)}
    kept = sorted(registers & set(after.by_name))
    assert np.array_equal(Engine(before).run(inputs, kept), Engine(after).run(inputs, kept))
    slices = [cell for cell in after.cells if isinstance(cell, Slice)]
    held = {net for cell in slices for net in (cell.a_register, cell.b_register) if net}
    pieces_of = {before.by_name[net].source for net in held - registers}
    assert registers == {*kept, *held & registers, *pieces_of}


def test_the_latency_is_that_of_the_stages_even_if_the_first_coefficient_is_zero():
    pin = {"feedforward": [{"whole": 0}, {"whole": 1}]}
    design = small_design(nodes={"section1": pin})
    made = deconv48.quantise(design).latency_cycles
    assert deconv48.CycleModel(design).latency_cycles == made
    assert made == deconv48.quantise(small_design()).latency_cycles


@pytest.mark.parametrize(
    ("window", "storage"),
    [(1, "shift_register"), (33, "shift_register"), (34, "lut_ram"), (1100, "block_ram")],
)
def test_a_delay_line_is_stored_as_its_size_suits(window, storage):
    datapath = deconv48.quantise(small_design(shaper={"window": window, "average": 1}))
    assert map_datapath(datapath).by_name["difference_delayed"].storage == storage


@pytest.mark.parametrize(
    ("preset", "settings", "slices"),
    [
        ("paper-kintex7", {}, 7),
        ("paper-spartan6", {}, 7),
        ("paper-direct", {}, 14),
        ("paper-spartan6", {"datapath.sample_bits": 25}, 14),
        ("paper-kintex7", {"datapath": {}}, 7),
        ("paper-kintex7", {"datapath.sample_bits": 27}, 14),
        ("paper-kintex7", {"datapath.sample_bits": 27, "datapath.device": "ultrascale"}, 7),
        ("paper-kintex7", {"datapath": {"device": "spartan6"}}, 7),
    ],
)
def test_slice_counts(preset, settings, slices):
    assert deconv48.CycleModel(deconv48.load(preset, settings)).dsp_slices == slices


@pytest.mark.parametrize("settings", [{}, {"datapath": {}}])
def test_the_stage_register_adds_a_clock_for_each_section_and_changes_no_value(settings):
    codes = np.random.default_rng(0).integers(-8192, 8192, 1000)
    design = deconv48.load("paper-kintex7", settings)
    with_it = deconv48.CycleModel(design)
    without = deconv48.CycleModel(design.with_settings({"datapath.stage_register": False}))
    assert with_it.latency_cycles - without.latency_cycles == 3
    assert np.array_equal(with_it.run(codes)["trapezoid"][3:], without.run(codes)["trapezoid"][:-3])


@pytest.mark.parametrize(
    ("preset", "settings", "w_input"),
    [
        ("tuned-kintex7", {}, "p"),
        ("paper-kintex7", {"datapath": {"error_feedback": False}}, "c"),
    ],
)
def test_the_w_input_takes_the_loops_fabric_adder(preset, settings, w_input):
    def loop_of_section2(device):
        design = deconv48.load(preset, settings | {"datapath.device": device})
        netlist = map_datapath(deconv48.quantise(design))
        loop = netlist.by_name["section2_sum_q"]
        feeding = netlist.by_name[loop.c]
        while isinstance(feeding, Add) and len(feeding.terms) == 1:
            feeding = netlist.by_name[feeding.inputs[0]]
        return loop.w_input, isinstance(feeding, Add) and not feeding.disjoint

    assert loop_of_section2("kintex7") == ("zero", True)
    assert loop_of_section2("ultrascale") == (w_input, False)


def test_error_feedback_has_its_true_delay():
    def delays(**options):
        design = deconv48.load("paper-kintex7", {"datapath": options})
        return {section.residue_delay for section in deconv48.quantise(design).sections[:3]}

    assert delays(roots="plain") == {2}
    assert delays(roots="plain", stage_register=False) == delays(roots="distance") == {1}


def test_minus_one_times_minus_one_across_two_slices():
    pin = {"feedforward": [{"stored": -(2**34) + 2**17 - 1}], "bits": 48, "fraction_bits": 0}
    design = small_design(
        adc={"bits": 24},
        nodes={"gain": pin, "input": {"fraction_bits": 0}},
        gain_position="first",
        differentiator="last",
    )
    model = deconv48.CycleModel(design)
    assert model.run([-1] * 3, taps="gain")["gain"][-1] == 2**34 - 2**17 + 1


def test_a_product_wholly_above_a_wrapping_word_takes_no_slice():
    narrow = {"bits": 2, "fraction_bits": 40, "overflow": "wrap"}
    datapath = deconv48.quantise(
        small_design(nodes={"section1": narrow}, gain_position="first", differentiator="last")
    )
    usual = deconv48.quantise(small_design(gain_position="first", differentiator="last"))
    assert map_datapath(datapath).dsp_slices < map_datapath(usual).dsp_slices


def test_what_does_not_suit_the_device_is_explained():
    settings = {
        "datapath.sample_bits": 48,
        "datapath.coefficient_bits": 48,
        "datapath.device": "spartan6",
    }
    said = " ".join(mapping_warnings(deconv48.quantise(deconv48.load("paper-direct", settings))))
    assert "63 slices and does not fit the XC6SLX45T" in said
    assert "slices in one clock" in said
    assert mapping_warnings(deconv48.quantise(deconv48.load("paper-kintex7"))) == []
