"""An array's events: its model, its queues, its registers and its RTL."""

import shutil
import subprocess
from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import deconv48
from array_designs import (
    any_core,
    clocked_case,
    five_channels,
    plant,
    reference_model,
    write_vectors_and_rtl,
)
from deconv48.datapath.structures.event_stage import FIELDS
from deconv48.hardware.array.event_word import EVENT_DATA, EVENT_READY, EVENT_VALID
from deconv48.implementation import implement
from deconv48.verification.vectors.array_event_checker import EventChecker
from deconv48.verification.vectors.array_predictor import Predictor, handshakes
from support import examples, needs, slow, small_design

STREAM = {"interface": "axi_stream", "coefficients": "loadable", "bus": "axi_lite"}
TRIGGER = {"trigger": {"threshold": 30, "baseline_time": 16}}


def small_array(settings=None, **hardware):
    return small_design().with_settings({"hardware": hardware, **TRIGGER, **(settings or {})})


def two_channels(**hardware):
    own = {"trigger": {"threshold": 200}, "shaper": {"window": 20, "average": 6}}
    return small_array({"channels": {"1": own}}, channels=2, interleave=2, **hardware)


def square_pulses(count, period=40, height=100):
    return np.tile(np.where((np.arange(period) - 1) // 4 == 0, height, 0), count)


def failures(folder, simulator, variant="behavioural", names=(), **options):
    checks = deconv48.verify(folder, simulator, variant=variant, cases=names, **options).checks
    assert checks
    return [(check.name, check.message) for check in checks if not check.passed]


@slow
def test_each_channel_gives_the_events_of_its_own_design():
    model = deconv48.CoreModel(two_channels())
    codes = np.concatenate([square_pulses(3), square_pulses(3, height=400), np.zeros(60, int)])
    model.run({"ce": 1, "adc": np.repeat(codes, 2), EVENT_READY: 1})
    for number, count in enumerate((6, 3)):
        alone = deconv48.simulate(model.channels[number], codes).events
        assert len(alone) == count
        for name in FIELDS:
            words = getattr(model.events, name)[model.events.channel == number]
            assert words.tolist() == alone.words[name].tolist()


@slow
def test_the_filters_are_those_of_the_array_without_a_trigger():
    design = two_channels(coefficients="loadable")
    with_it, without = implement(design), implement(design.without_trigger())
    assert [own.without_trigger for own in with_it.datapaths] == list(without.datapaths)
    assert implement(with_it.design).array.spec == with_it.array.spec
    older = without.circuit.registers.registers
    newer = with_it.circuit.registers.registers
    assert newer[2 : len(older)] == older[2:]
    assert with_it.circuit.registers.identity != without.circuit.registers.identity


def test_a_stalled_receiver_costs_whole_events_and_they_are_counted():
    model = deconv48.CoreModel(small_array(interface="axi_stream"))
    samples = {"s_axis_tvalid": 1, "m_axis_tready": 1}
    after = model.run({**samples, "s_axis_tdata": np.append(square_pulses(60), [0] * 40)})
    assert after["s_axis_tready"].all()
    assert (len(model.events), after["events_dropped"][-1, 0]) == (0, 12)

    model.run({EVENT_READY: np.ones(80, int)})  # and no samples
    assert model.events.triggers.tolist() == list(range(1, 16 + 32 + 1))
    assert model.events.restarted.tolist() == [True] + [False] * 47
    assert model.events.dropped[[0, -1]].tolist() == [0, 12]
    assert not model.events.after_drop.any()

    model.run({**samples, "s_axis_tdata": np.append(square_pulses(2), [0] * 40), EVENT_READY: 1})
    assert model.events.triggers.tolist() == [61, 62]
    assert model.events.after_drop.tolist() == [True, False]


@pytest.mark.parametrize(
    ("channels", "interleave"),
    [(7, 2), pytest.param(70, 1, marks=slow), pytest.param(90, 32, marks=slow)],
)
def test_a_burst_of_all_channels_leaves_after_the_last_sample(channels, interleave):
    model = deconv48.CoreModel(small_array(channels=channels, interleave=interleave))
    (sample,) = deconv48.simulate(model.channels[0], square_pulses(1)).events.sample
    beats = (sample + 1) * interleave + model.latency_cycles - 1
    codes = np.repeat(square_pulses(1, period=200), interleave)[:beats]
    model.run({"ce": 1, "adc": codes})
    after = model.run({EVENT_READY: np.ones(2 * channels + 12, int)})
    assert sorted(model.events.channel) == list(range(channels))
    assert set(model.events.time) == {sample}
    assert after["events_dropped"][-1, 0] == 0


def test_a_commit_restarts_the_counts_but_not_the_time():
    design = small_array(coefficients="loadable")
    model = deconv48.CoreModel(design)
    pulses = {"ce": 1, "adc": np.append(square_pulses(2), [0] * 40), EVENT_READY: 1}
    model.run(pulses)
    first = model.events
    writes = deconv48.registers(design).channels[0].writes
    addresses, words = [w.address for w in writes], [w.data for w in writes]
    model.run({"write_enable": 1, "write_address": addresses, "write_data": words})
    model.run(pulses)
    assert (model.events.time - first.time).tolist() == [120, 120]
    assert model.events.live_time.tolist() == first.live_time.tolist()
    assert model.events.restarted.tolist() == [True, False]


@slow
def test_the_bus_reads_the_count_of_drops():
    design = small_array(**STREAM)
    model = deconv48.CoreModel(design)
    codes = np.append(square_pulses(53), [0] * 60)
    model.run({"s_axis_tvalid": 1, "m_axis_tready": 1, "s_axis_tdata": codes})
    last = deconv48.registers(design).map[-1]
    after = model.run({"s_axi_arvalid": [1, 1, 0], "s_axi_araddr": last.address})
    assert last.name == "events_dropped"
    assert (after["s_axi_rvalid"][-1, 0], after["s_axi_rdata"][-1, 0]) == (1, 5)


@slow
def test_registers_loads_another_trigger_and_refuses_what_does_not_fit():
    array = small_array(coefficients="loadable")

    def loaded(settings):
        return deconv48.registers(small_design().with_settings(settings), core=array).channels[0]

    built_in, doubled = loaded({}), loaded({"trigger.threshold": 60})
    assert built_in.settings == implement(array).array.spec.built_in[0]
    assert doubled.settings["threshold"] == pytest.approx(2 * built_in.settings["threshold"], abs=1)
    assert doubled.design.trigger.baseline_time == 16
    refused = loaded({"trigger": {"threshold": 30, "hold": 5000}})
    assert refused.writes == ()
    assert "lower trigger.hold" in refused.problems[0]
    with pytest.raises(deconv48.InputError, match=r"trigger.baseline_time.*array's is 16"):
        loaded({"trigger": {"threshold": 30, "baseline_time": 64}})
    noisy = loaded({"trigger.threshold": 1})
    assert (noisy.writes, "raise trigger.threshold" in noisy.problems[0]) == ((), True)
    with pytest.raises(deconv48.InputError, match=r"adc.rails: the array's event stage has"):
        loaded({"adc.rails": [-8000, 6000]})
    with pytest.raises(deconv48.InputError, match=r"trigger.tail_shift.*array's is"):
        loaded({"trigger": {"threshold": 30, "tail_shift": 0}})
    with pytest.raises(deconv48.InputError, match=r"build the array with trigger.tail_shift = 1"):
        loaded({"amplifier.decay": "20 samples"})
    with pytest.raises(deconv48.InputError, match="the array has no event stage"):
        deconv48.registers(array, core=array.without_trigger())


@pytest.mark.parametrize(
    ("own", "message"),
    [
        ({"trigger": {"fast_length": 2}}, "channels.1.trigger.fast_length.*common"),
        ({"trigger": {"time_bits": 20}}, "channels.1.trigger.time_bits.*common"),
        ({"adc": {"rails": [-100, 100]}}, "channels.1.adc.rails.*common"),
    ],
)
def test_channels_cannot_differ_in_wiring(own, message):
    with pytest.raises(deconv48.InputError, match=message):
        implement(small_array({"channels": {"1": own}}, channels=2))


def test_one_channel_alone_cannot_have_a_trigger():
    settings = {"hardware.channels": 2, "channels": {"1": {"trigger": {"threshold": 30}}}}
    with pytest.raises(deconv48.InputError, match=r"add a \[trigger\] table for all"):
        implement(small_design().with_settings(settings))


@pytest.mark.parametrize(
    "words", [b"123", [[0] * 7], [[0.5] * 8], [[-1] * 8], [[1 << 32] * 8], [[0], [0, 0]], None]
)
def test_only_whole_words_are_decoded(words):
    with pytest.raises(deconv48.InputError):
        deconv48.CoreModel.decode_events(words)


@needs("gcc")
def test_the_header_has_the_word_that_the_model_decodes(tmp_path):
    design = two_channels()
    implement(design).circuit.write_rtl(design, tmp_path)
    (tmp_path / "event.c").write_text(
        """#include <stdio.h>
        #include "deconv48_events.h"
        int main(void) {
            deconv48_event_t event = {.channel = 1, .time = 1ull << 40, .height = -3,
                .triggers = 4, .live_time = 5, .dropped = 6,
                .flags = DECONV48_EVENT_CLIPPED | DECONV48_EVENT_AFTER_DROP};
            fprintf(stderr, "%.17g", DECONV48_HEIGHT_LSB[1]);
            return fwrite(&event, sizeof event, 1, stdout) != 1;
        }"""
    )
    subprocess.run(["gcc", "-std=c99", "-Wall", "-Werror", "event.c"], cwd=tmp_path, check=True)
    done = subprocess.run([tmp_path / "a.out"], capture_output=True, check=True)
    fields = [words.item() for words in astuple(deconv48.CoreModel.decode_events(done.stdout))]
    assert fields == [1, 1 << 40, -3, 4, 5, 6, False, True, False, False, False, True]
    assert float(done.stderr) == implement(design).datapaths[1].lsb("trapezoid")


@pytest.fixture(scope="module")
def full_queue():
    design = two_channels()
    return implement(design).circuit, clocked_case(design, "full_queue")


def _lose_one(ports, rows):
    ports[EVENT_VALID][rows[1]] = 0


def _keep_the_last(ports, rows):
    ports[EVENT_VALID][rows[-5] :] = 0


def _swap_a_channel(ports, rows):
    ports[EVENT_DATA][rows[1], 6] ^= 1 << 16


def _hide_the_drops(ports, rows):
    ports[EVENT_DATA][:, 7] &= ~0x20


def _count_no_drops(ports, rows):
    ports["events_dropped"][:], ports[EVENT_DATA][:, 5] = 0, 0


def _drop_too_soon(ports, rows):
    ports[EVENT_VALID][rows[0]] = 0
    ports["events_dropped"][rows[0] + 4 :] += 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_lose_one, "missing ones"),
        (_keep_the_last, "neither left nor been counted"),
        (_swap_a_channel, "none of the model's"),
        (_hide_the_drops, "after_drop says otherwise"),
        (_count_no_drops, "wrong count of dropped events"),
        (_drop_too_soon, "though no queue is full"),
    ],
)
def test_the_checker_sees(spoil, message, full_queue):
    circuit, signals = full_queue
    ports = {name: words.copy() for name, words in signals.items()}
    spoil(ports, handshakes(ports, EVENT_VALID, EVENT_READY, range(1, len(ports["rst"]))) - 1)
    faults = EventChecker(circuit).disagreements(ports, Predictor(circuit.spec).predict(ports))
    assert any(message in fault for fault in faults)


@slow
def test_the_cases_raise_each_flag_and_agree_with_the_reference():
    cases = [
        clocked_case(two_channels(), name, reference_model) for name in ("events", "full_queue")
    ]
    cases.append(clocked_case(five_channels(**STREAM).with_settings(TRIGGER), "overflow"))
    flags = np.concatenate([ports[EVENT_DATA][ports[EVENT_VALID][:, 0] == 1, 7] for ports in cases])
    assert np.bitwise_or.reduce(flags) == 0x3F


@slow
@examples(0.04)
@given(any_core(most_order=2), st.integers(1, 12), st.sampled_from([16, 33, 48]))
def test_any_array_gives_the_models_events(design, fast_length, time_bits):
    trigger = {"threshold": 5, "fast_length": fast_length, "pick_off": 14, "time_bits": time_bits}
    try:
        design = design.with_settings({"trigger": trigger})
        _ = implement(design).circuit
    except deconv48.InputError:
        reject()
    assert clocked_case(design, "full_queue")["events_dropped"].any()


@pytest.fixture(scope="module")
def several(tmp_path_factory):
    design = small_array(channels=3, interleave=2, **STREAM)
    return write_vectors_and_rtl(design, tmp_path_factory.mktemp("events"))


@slow
@pytest.mark.parametrize(
    ("simulator", "variant", "names"),
    [
        pytest.param("icarus", "behavioural", ["events", "reload"], marks=needs("iverilog")),
        pytest.param("verilator", "slices", (), marks=[slow, needs("verilator", "yosys")]),
        pytest.param("ghdl", "behavioural", ["reset", "full_queue"], marks=needs("ghdl")),
    ],
)
def test_several_channels_in_rtl(several, simulator, variant, names):
    assert failures(several, simulator, variant, names) == []


@slow
@pytest.mark.parametrize(
    ("simulator", "variant"),
    [
        pytest.param("icarus", "behavioural", marks=needs("iverilog")),
        pytest.param("ghdl", "slices", marks=needs("ghdl")),
    ],
)
def test_one_channel_in_rtl_and_in_a_soak(simulator, variant, tmp_path):
    write_vectors_and_rtl(small_array(overflow_flags=True), tmp_path, ["full_queue"])
    assert failures(tmp_path, simulator, variant, soak=2000) == []


FAULTS = {
    "a lost event": ("group", r"(is_event_due = )", r"\1~group_queue_tail[2] & "),
    "a swapped channel": ("top", r"(event_place = .*)event_turn", r"\1~event_turn"),
    "a restorer that runs during a pulse": ("group", r"(restorer_holds = ).*;", r"\g<1>1'b1;"),
}


@slow
@needs("iverilog")
@pytest.mark.parametrize("fault", FAULTS)
def test_the_default_vectors_catch(fault, several, tmp_path):
    module, pattern, replacement = FAULTS[fault]
    shutil.copytree(several, tmp_path, dirs_exist_ok=True)
    plant(tmp_path / f"rtl/verilog/deconv48_{module}.v", pattern, replacement)
    ((_, message),) = failures(tmp_path, "icarus", names=["events"])
    assert "m_axis_event_t" in message


@slow
@needs("iverilog")
def test_a_soak_hands_back_a_wrong_event(tmp_path):
    """The vectors of this build are too short to set bit 8 of the time."""
    write_vectors_and_rtl(two_channels(), tmp_path, ["stalls"])
    pattern = r"(\.event_time\(event_time)\)"
    plant(tmp_path / "rtl/verilog/deconv48_top.v", pattern, r"\1 & ~32'd256)")
    ((name, message),) = failures(tmp_path, "icarus", soak=1000)
    assert name == "soak"
    assert "m_axis_event_tdata of channel" in message


@slow
@needs("verilator")
def test_it_lints_clean(several):
    sources = sorted((several / "rtl/verilog").glob("*.v"))
    command = ["verilator", "--lint-only", "-Wall", "--default-language", "1364-2005", *sources]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
