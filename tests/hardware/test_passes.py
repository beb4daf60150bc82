"""Cells and passes on hand-made netlists, in shapes that no built-in structure has."""

import re
from dataclasses import replace
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

import deconv48
from deconv48.datapath.array.shared import RegisterField, SharedDatapath
from deconv48.design.devices import DEVICES
from deconv48.hardware.array.banks import slot_bits, with_settings
from deconv48.hardware.array.retiming import retime
from deconv48.hardware.array.scheduling import OUTPUT, schedule
from deconv48.hardware.array.sharing import share
from deconv48.hardware.hdl.instances import control_pins, data_pins, idle_pins
from deconv48.hardware.hdl.verilog import Verilog
from deconv48.hardware.netlist import cells as kinds
from deconv48.hardware.netlist.builder import Builder
from deconv48.hardware.netlist.cells import (
    Constant,
    Delay,
    Field,
    Multiply,
    Port,
    Register,
    Sum,
    Term,
)
from deconv48.hardware.netlist.engine import KINDS, Engine
from deconv48.hardware.passes.mapping import check_signal_path
from deconv48.hardware.passes.pack_dsp import map_slices
from deconv48.hardware.passes.split_products import arrange
from deconv48.hardware.ports import OUTPUT_PORT
from support import small_design

CODES = np.random.default_rng(0).integers(-128, 128, 120)
ONE_OF_EACH_KIND = [
    Port("y", 8),
    Constant("y", 8, 1),
    Field("y", 8, "p"),
    kinds.Add("y", 8, (Term("p", 1), Term("q", 0, -1))),
    Multiply("y", 8, "p", "q"),
    kinds.Compare("y", 1, "p", "q"),
    kinds.Mux("y", 8, "p", "q", "r"),
    kinds.Logic("y", 1, "or", (Term("p"), Term("q", 0, -1))),
    kinds.Join("y", 8, ("p", "q")),
    kinds.Round("y", 8, "p", 2, "half_up"),
    Register("y", 8, "p", enable="q"),
    Delay("y", 8, "p", 3, "LENGTH"),
    kinds.Memory("y", 8, "p", 2, write=kinds.WritePort("q", "r", "s")),
    kinds.Slice("y", 48, "p", "q", "r", "s", "pcin", "c", "product"),
]


def netlist_of(cells, device="kintex7"):
    """The last cell is the output, and drives the node ``energy``."""
    builder = Builder(DEVICES[device])
    builder.stage = "energy"
    for cell in cells:
        net = builder.add(cell)
    return builder.finish({"energy": net}, {OUTPUT_PORT: net})


def run(netlist, **ports):
    controls = {"rst": np.zeros_like(CODES), "ce": np.ones_like(CODES)}
    return Engine(netlist).run({"adc": CODES} | controls | ports, [netlist.outputs[OUTPUT_PORT]])[0]


def delayed(words, samples):
    return np.concatenate([np.zeros(samples, int), words])[: len(words)]


def two_branches(device="kintex7"):
    """y[n] = 37 x[n - 2 A] + x[n - B] - x[n - 1]"""
    terms = (Term("product"), Term("b_delayed"), Term("x1", sign=-1))
    cells = [
        Port("adc", 8),
        Delay("a_delayed", 8, "adc", 4, "A"),
        Delay("again_delayed", 8, "a_delayed", 4, "A"),
        Delay("b_delayed", 8, "adc", 7, "B"),
        Register("x1", 8, "adc"),
        Constant("K", 7, 37),
        Multiply("product", 15, "K", "again_delayed"),
        Sum("y_next", 16, terms),
        Field("y", 16, "y_next"),
    ]
    return netlist_of(cells, device)


def test_every_kind_of_cell_rewires_all_its_inputs_and_nothing_else():
    assert {type(cell) for cell in ONE_OF_EACH_KIND} == set(get_args(kinds.Cell))
    for cell in ONE_OF_EACH_KIND:
        rewired = cell.rewired(str.upper)
        assert rewired.inputs == tuple(net.upper() for net in cell.inputs)
        assert not re.search("'[pqrs]'", repr(rewired))
        assert rewired.rewired(str.lower) == cell


def test_python_and_c_number_the_kinds_alike():
    header = (Path(__file__).parents[2] / "ext/hardware/netlist.h").read_text()
    without_comments = re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL)
    (names,) = re.findall(r"enum \{(.*?)\} cell_kind_t", without_comments, flags=re.DOTALL)
    assert tuple(re.findall(r"\w+", names)) == KINDS
    assert {device.slice_name for device in DEVICES.values()} <= set(KINDS)


@pytest.mark.parametrize("device", DEVICES.values(), ids=list(DEVICES))
def test_a_devices_record_has_the_pins_of_its_slices_model(device):
    cell = kinds.Slice("y", 48, "p", "q", None, None, "zero", "zero", "product")
    pins = {pin.name: pin.bits for pin in (*data_pins(cell, device), *idle_pins(device))}
    pins |= dict.fromkeys(control_pins(device), 1) | {"PCIN": 48}
    assert pins == {"CLK": 1, **getattr(deconv48, device.slice_name)._INPUT_BITS}


@pytest.mark.parametrize("device", DEVICES)
def test_a_sum_can_be_read_both_before_and_after_its_register(device):
    cells = [
        Port("adc", 8),
        Register("x1", 8, "adc"),
        Constant("K", 7, 37),
        Multiply("product", 15, "K", "x1"),
        Sum("s", 18, (Term("product", 2), Term("x1", 2))),
        Register("s1", 18, "s"),
        Sum("y", 19, (Term("s"), Term("s1", sign=-1))),
    ]
    arranged = arrange(netlist_of(cells, device))
    for netlist in (arranged, map_slices(arranged)):
        assert np.array_equal(run(netlist), 4 * 38 * (CODES - delayed(CODES, 1)))


def test_a_subtracted_product_is_refused_and_not_added():
    cells = [Port("adc", 8), Constant("K", 7, 37), Multiply("product", 15, "K", "adc")]
    with pytest.raises(ValueError, match="negate the coefficient"):
        arrange(netlist_of([*cells, Sum("y", 16, (Term("product", sign=-1),))]))


@pytest.mark.parametrize("device", DEVICES)
def test_channels_share_branches_whose_delay_lines_have_their_own_lengths(device):
    lengths = {"a_minus_1": (3, 0, 2), "b_minus_1": (1, 6, 4)}
    settings = RegisterField("a_minus_1", 2, False), RegisterField("b_minus_1", 3, False)
    shared = SharedDatapath(deconv48.quantise(small_design()), settings)
    layout = small_design().with_settings({"hardware": {"channels": 3, "interleave": 3}}).layout

    one_circuit = share(arrange(two_branches(device)), shared, layout, slot_bits(layout, 1))
    times = schedule(one_circuit, 3)
    group = with_settings(retime(one_circuit, times, 3), shared, layout, banks=1)
    cells = [replace(c, words=lengths[c.name]) if c.name in lengths else c for c in group.cells]
    group = map_slices(replace(group, cells=tuple(cells)), with_c_registers=True)

    clocks = np.arange(len(CODES))
    results = run(group, turn=clocks % 3, first_round=-(clocks < 3).astype(int))[
        times[OUTPUT] - 1 :
    ]
    for channel in range(3):
        x, y = CODES[channel::3], results[channel::3]
        a, b = (words[channel] + 1 for words in lengths.values())
        expected = 37 * delayed(x, 2 * a) + delayed(x, b) - delayed(x, 1)
        assert len(y) > 30
        assert np.array_equal(y, expected[: len(y)])


def test_verilog_declares_a_length_once_for_all_its_delay_lines():
    lines = Verilog(arrange(two_branches()), "test").blocks["energy"]
    assert lines.count("localparam A = 4;") == lines.count("localparam B = 7;") == 1


def test_one_symbol_cannot_name_two_lengths():
    lines = [Delay("p_delayed", 8, "adc", 4, "A"), Delay("q_delayed", 8, "p_delayed", 5, "A")]
    with pytest.raises(ValueError, match="A names the lengths of two delay lines"):
        Verilog(netlist_of([Port("adc", 8), *lines]), "test")


def test_a_dead_signal_path_is_reported_by_the_output_nodes_name():
    with pytest.raises(deconv48.InputError, match="no bit of the ADC reaches energy;"):
        check_signal_path(netlist_of([Port("adc", 8), Constant("y", 8, 0)]))
