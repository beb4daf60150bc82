"""What lets an array close timing: small control nets, few resets, and no more than it needs."""

import re
import shutil
import tarfile
from functools import cache

import pytest

import deconv48
from array_designs import five_channels
from deconv48.hardware.netlist.cells import Memory, Register
from deconv48.implementation import implement
from hardware.synthesis import synthesise
from support import ROOT, needs, slow

CHANNELS, GROUPS = 65, 22  # of array-kintex7


def circuit_of(preset, channels):
    return implement(deconv48.load(preset, {"hardware.channels": channels})).circuit


def test_a_group_resets_only_its_enable_and_its_choice_of_settings():
    cells = circuit_of("array-kintex7", 3).group.cells
    reset = {cell.name for cell in cells if isinstance(cell, Register) and cell.resets}
    assert reset == {"advance", *(f"{name}{k}" for name in ("bank", "waiting") for k in range(3))}


def test_ten_banks_of_three_channels_take_32_words():
    circuit = circuit_of("array-kintex7", 3)
    memories = [circuit.group.by_name[name] for name in circuit.spec.shared.names]
    assert all(isinstance(memory, Memory) for memory in memories)
    assert {memory.address_bits for memory in memories} == {5}


@slow
def test_only_a_plain_arrays_fan_out_grows_with_its_channels():
    def fan_out(interface, channels):
        design = five_channels(interface=interface, channels=channels)
        return implement(design).circuit.estimate.fan_out

    stream, plain = fan_out("axi_stream", 6), fan_out("plain", 6)
    assert (stream.net, plain.net) == ("group0.advance", "ce")
    assert fan_out("axi_stream", 12).loads == stream.loads
    assert fan_out("plain", 12).loads == pytest.approx(2 * plain.loads, rel=0.02)


@slow
def test_the_rtl_has_one_instance_of_the_group_and_no_rows_of_registers(tmp_path):
    design = five_channels(interface="axi_stream", coefficients="loadable")
    implement(design).circuit.write_rtl(design, tmp_path)
    for folder in ("verilog", "vhdl", "slices/verilog", "slices/vhdl"):
        top, group = (
            next(tmp_path.glob(f"{folder}/*_{n}.*")).read_text() for n in ("top", "group")
        )
        assert top.count("deconv48_group") == 1
        assert group.count("deconv48_pipe") > 10
        for earlier in re.findall(r"\w+_d\d+ <= (\w+_d\d+);", group):
            assert len(re.findall(rf"\b{earlier}\b", group)) > 3  # so something else taps it


@slow
@needs("iverilog")
def test_todays_rtl_passes_the_vectors_that_the_last_release_stored(tmp_path):
    with tarfile.open(ROOT / "tests/release/37e4205/build.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    build = tmp_path / "array"
    design = deconv48.load(build / "design.toml")
    shutil.rmtree(build / "rtl")
    # Its codes are unsigned, which the identity of that release left out.
    implement(design).circuit.with_first_identity().write_rtl(design, build / "rtl")
    checks = deconv48.verify(build, "icarus").checks
    assert [check.status for check in checks] == ["passed"] * 5


@pytest.fixture(scope="module")
def synthesised(tmp_path_factory):
    """Two groups are the fewest whose enables could merge. Less one, they give a group's cost."""

    @cache
    def one_and_two(threshold=None):
        trigger = {"trigger.threshold": threshold} if threshold else {}
        designs = (
            deconv48.load("array-kintex7", {"hardware.channels": n} | trigger) for n in (3, 6)
        )
        return [synthesise(own, tmp_path_factory.mktemp("yosys"), timed=True) for own in designs]

    return one_and_two


def whole(one_and_two, count):
    one, two = map(count, one_and_two)
    return one + (GROUPS - 1) * (two - one)


def luts_in(found):
    return found.count(r"LUT\d|INV") + found.memory_luts


@slow
@needs("yosys")
def test_yosys_on_two_groups_of_the_kintex7_preset(synthesised):
    one, two = both = synthesised()
    luts, flip_flops = whole(both, luts_in), whole(both, lambda found: found.flip_flops)
    assert whole(both, lambda found: found.slices) == 154
    assert luts <= 240 * CHANNELS
    assert flip_flops <= 360 * CHANNELS
    assert two.path <= 3.0
    assert whole(both, lambda found: found.loads["rst"]) <= 2000
    assert two.largest_fan_out <= min(2000, 1.05 * one.largest_fan_out)
    # Yosys packs slices in no fixed order. Two groups stand for all only if they come out alike.
    enables = [loads for net, loads in two.loads.items() if net.endswith(".advance")]
    assert enables == pytest.approx([one.largest_fan_out] * 2, rel=0.02)

    ours = circuit_of("array-kintex7", CHANNELS).estimate
    assert ours.resources.luts == pytest.approx(luts, rel=0.1)
    assert ours.resources.flip_flops == pytest.approx(flip_flops, rel=0.1)
    assert ours.fan_out.loads == pytest.approx(two.largest_fan_out, rel=0.1)


@slow
@needs("yosys")
def test_yosys_on_what_events_add_to_it(synthesised):
    with_events, without = synthesised(threshold=30), synthesised()
    assert whole(with_events, lambda found: found.slices) == 154
    # A second group takes a LUT for each of an event's 121 bits, to choose between the two. But a
    # LUT chooses among four, so all groups together take 6 + 2 + 1.
    luts = whole(with_events, luts_in) - 121 * (GROUPS - 1 - 9)
    assert luts - whole(without, luts_in) <= 250 * CHANNELS
    assert with_events[1].path <= 3.0

    ours = implement(deconv48.load("array-kintex7", {"trigger.threshold": 30})).circuit.estimate
    assert ours.resources.luts == pytest.approx(luts, rel=0.12)
    assert ours.path.delay == circuit_of("array-kintex7", CHANNELS).estimate.path.delay
