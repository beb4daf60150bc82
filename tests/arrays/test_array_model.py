import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from array_designs import any_core, clocked_case, five_channels, played, reference_model
from deconv48.hardware.netlist.cells import Slice
from deconv48.implementation import implement
from deconv48.verification.vectors.array_predictor import KernelFilter
from support import examples, small_design

STREAM = {"interface": "axi_stream", "coefficients": "loadable", "bus": "axi_lite"}


def check_case(design, name):
    for model in (KernelFilter, reference_model):
        clocked_case(design, name, model)


@pytest.mark.parametrize("name", ["stalls", "reset", "reload", "overflow"])
def test_every_channel_follows_the_reference_and_the_kernel(name):
    check_case(five_channels(**STREAM), name)


@examples(0.16)
@given(any_core(), st.sampled_from(["stalls", "reset", "reload"]))
def test_any_core_follows_them(design, name):
    check_case(design, name if design.layout.loadable or name != "reload" else "stalls")


@examples(0.1)
@given(any_core())
def test_the_pinned_design_is_the_same_core(design):
    found = implement(design)
    pinned = deconv48.Design(tomllib.loads(found.design.to_toml()))
    assert implement(pinned).circuit.spec == found.circuit.spec
    assert found.circuit.fabric_bits == found.circuit.netlist.fabric_bits
    for name, channel in zip(design.layout.names, found.channels, strict=True):
        assert deconv48.quantise(
            implement(pinned).for_recordings.for_channel(name)
        ) == deconv48.quantise(channel)


@pytest.mark.parametrize("interleave", range(1, 9))
def test_sharing_slices_changes_no_bit_of_simulate(interleave):
    plain = deconv48.load(["tuned-kintex7", "paper-spartan6"][interleave % 2])
    model = deconv48.CoreModel(
        plain.with_settings({"hardware": {"channels": 2 * interleave, "interleave": interleave}})
    )
    codes = np.random.default_rng(interleave).integers(-8192, 8192, (2 * interleave, 300))
    assert model.dsp_slices == 14
    assert np.array_equal(played(model, codes), deconv48.simulate(plain, codes).trapezoid)


def test_three_clocks_turn_on_the_slices_registers_and_raise_the_clock():
    cells = implement(deconv48.load("array-kintex7")).circuit.group_on_slices.cells
    assert [set("ABMP") <= set(c.registers) for c in cells if isinstance(c, Slice)] == [True] * 7


def test_one_plain_channel_keeps_its_ports_beside_the_flag():
    model = deconv48.CoreModel(deconv48.load("paper-kintex7", {"hardware.overflow_flags": True}))
    assert list(model.ports) == [
        *("rst", "ce", "adc", "baseline", "trapezoid", "trapezoid_valid", "overflow")
    ]
    codes = np.concatenate([np.full(1500, 8191), np.zeros(4000, int)])
    first = min(
        node.first_overflow[1]
        for node in deconv48.simulate(model.channels[0], codes).nodes.values()
        if node.first_overflow
    )
    flag = model.run({"ce": 1, "adc": codes})["overflow"][:, 0]
    assert flag.tolist() == [n >= first + model.latency_cycles for n in range(len(codes))]
    assert not model.run({"rst": 1})["overflow"].any()
    assert (
        small_design().with_settings({"hardware": {"channels": 1, "interface": "plain"}}).layout
        is None
    )


def test_a_channel_takes_a_set_whole_and_only_at_its_commit():
    design = small_design().with_settings(
        {"hardware": {"interleave": 2, "coefficients": "loadable"}}
    )
    other = small_design({"decay": "470 samples"}, {"baseline": 9}, {"window": 11, "average": 3})
    load = deconv48.registers(other, core=design).channels[1]
    model, codes = deconv48.CoreModel(design), np.random.default_rng(0).integers(0, 999, (2, 200))
    clocks = 400 + model.latency_cycles - 1
    enable, address, data = np.zeros((3, clocks), int)
    # The commit comes with channel 1's sample 100, and long after the settings.
    at = [*range(0, 10 * len(load.writes) - 10, 10), 201]
    enable[at] = 1
    address[at], data[at] = zip(
        *((write.address, write.data) for write in load.writes), strict=True
    )
    got = played(model, codes, write_enable=enable, write_address=address, write_data=data)
    before = deconv48.simulate(model.channels[0], codes).trapezoid
    assert np.array_equal(got[0], before[0])
    assert np.array_equal(got[1, :101], before[1, :101])
    assert np.array_equal(got[1, 101:], deconv48.simulate(load.design, codes[1, 101:]).trapezoid)


def test_the_stream_obeys_the_protocol_under_back_pressure():
    ports = clocked_case(five_channels(**STREAM), "stalls")
    valid, ready = ports["m_axis_tvalid"][:-1, 0], ports["m_axis_tready"][1:, 0]
    waits = np.flatnonzero(valid & ~ready & 1)
    assert len(waits) > 50
    for name in ("m_axis_tvalid", "m_axis_tdata", "m_axis_tid", "m_axis_tuser"):
        assert np.array_equal(ports[name][waits], ports[name][waits + 1])
    assert not ports["s_axis_tready"][1:].all()
    assert ports["out_of_turn"][[len(valid) // 2, -1], 0].tolist() == [0, 1]


def test_the_stream_takes_a_beat_in_every_clock():
    ports = clocked_case(five_channels(**STREAM), "overflow")
    assert ports["s_axis_tready"][1:].all()


def test_the_bus_reads_back_and_refuses():
    design = five_channels(**STREAM)
    model, found = deconv48.CoreModel(design), deconv48.registers(design)
    at = {register.name: register.address for register in found.map}

    def answer(channel, request):
        idle = {"s_axi_bready": 1, "s_axi_rready": 1}
        after = model.run({name: [value] * 2 for name, value in request.items()})
        assert after[f"s_axi_{channel}valid"][:, 0].tolist() == [0, 1]
        assert not model.run(idle | {"rst": [0] * 3})[f"s_axi_{channel}valid"].any()
        return int(after[f"s_axi_{channel}resp"][1, 0]), int(after["s_axi_rdata"][1, 0])

    def write(address, data, strobes=15):
        words = {"s_axi_awaddr": address, "s_axi_wdata": data, "s_axi_wstrb": strobes}
        return answer("b", {"s_axi_awvalid": 1, "s_axi_wvalid": 1, **words})[0]

    def read(address):
        return answer("r", {"s_axi_arvalid": 1, "s_axi_araddr": address})

    assert read(at["identity"]) == (0, found.identity)
    for each in found.channels[3].writes[:-1]:
        assert (write(each.address, each.data), read(each.address)) == (0, (0, each.data))
    refused = [write(at["commit"], 5), write(at["identity"], 0), write(at["invert"], 0, strobes=1)]
    assert (write(at["commit"], 4), refused, read(at["invert"])) == (0, [2, 2, 2], (0, 1))
    assert (read(at["overflow0"]), read(at["overflow0"] + 4)[0]) == ((0, 0), 2)


def test_the_overflow_case_raises_flags_beside_quiet_channels_and_reads_them():
    ports = clocked_case(five_channels(**STREAM), "overflow")
    raised = set(np.flatnonzero(ports["overflow"].any(axis=0)).tolist())
    assert {0} < raised <= {0, 2, 3}
    assert ports["overflow"][-1, 0] == 0  # it was loaded again
    words = set((ports["overflow"] << np.arange(5)).sum(axis=1).tolist()) - {0}
    assert words & set(ports["s_axi_rdata"][:, 0].tolist())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"hardware.spread": 0.1}, 'hardware.spread.*needs coefficients = "loadable"'),
        ({"hardware.interleave": 3, "hardware.clock": "200 MHz"}, "times the interleave of 3"),
        ({"hardware.channels": 257}, "hardware.channels"),
        ({"hardware.channels": 99, "shaper.window": 60000}, "the limit is 2097152"),
        ({"hardware.channels": 3, "channels.60": {}}, "one table for each channel"),
        ({"hardware.channels": 2, "channels.1.adc.bits": 12}, "channels.1.adc.bits.*common"),
        ({"hardware.channels": 2, "channels.1.datapath.rounding": "half_up"}, "share their words"),
        (
            {"hardware": {"coefficients": "loadable", "longest_window": 8}},
            "longest_window.*a channel has 16",
        ),
    ],
)
def test_a_core_that_cannot_be_is_refused(settings, words):
    with pytest.raises(deconv48.InputError, match=words):
        deconv48.CoreModel(small_design().with_settings(settings))
