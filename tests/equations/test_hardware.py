"""The netlist of equations, and its cycle-true model."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.hardware.circuit import PlainCircuit
from deconv48.hardware.ports import VALID_PORT, data_ports, port_table
from equation_designs import FLAGGED, any_equations, clamped_design, equation_design, event_design
from hardware_checks import LONG_LOOPS
from support import examples


def random_clocks(datapath, seed, length=240):
    random, adc = np.random.default_rng(seed), datapath.adc
    swings = np.repeat(2 ** random.integers(0, adc.bits + 1, 6), length // 6)
    codes = adc.baseline + random.integers(-swings, swings + 1)
    rst = np.arange(length) == random.integers(length)
    return np.clip(codes, adc.minimum, adc.maximum), rst, random.random(length) < 0.9


def expected_traces(datapath, codes, rst, ce):
    """Each node is the Reference's, as many enabled clocks late as its path is long."""
    model, samples, rows = deconv48.Reference(datapath), [], []

    def word(node, clocks):
        return samples[-clocks][node] if len(samples) >= clocks else 0

    for code, is_reset, is_enabled in zip(codes.tolist(), rst, ce, strict=True):
        if is_reset:
            model.reset()
            samples.clear()
        elif is_enabled:
            model.step(code)
            samples.append(dict(model.nodes))
        last = datapath.latency_cycles
        row = {port: word(node, last) for port, node in data_ports(datapath).items()}
        if datapath.when:
            row[VALID_PORT] = int(word(datapath.when, last) != 0)
        rows.append(row | {node: word(node, datapath.arrivals[node]) for node in datapath.nodes})
    return {name: [row[name] for row in rows] for name in rows[0]}


def check_cycle_model(design, seed):
    datapath = deconv48.quantise(design)
    codes, rst, ce = random_clocks(datapath, seed)
    traces = deconv48.CycleModel(datapath).run(codes, rst=rst, ce=ce, taps="all")
    expected = expected_traces(datapath, codes, rst, ce)
    assert {name: trace.tolist() for name, trace in traces.items()} == expected

    circuit = PlainCircuit(datapath)
    inputs = {"adc": codes, "rst": rst, "ce": ce, "baseline": 0 * codes + datapath.adc.baseline}
    ports = circuit.engine().run({k: v.astype(np.int64)[:, None] for k, v in inputs.items()})
    assert all(words[:, 0].tolist() == expected[name] for name, words in ports.items())
    assert circuit.dsp_slices == circuit.netlist.dsp_slices == circuit.estimate.resources.dsp_slices


@examples(1)
@given(any_equations(), st.integers(0, 999))
def test_the_cycle_model_is_the_reference_through_stalls_and_resets(design, seed):
    check_cycle_model(design, seed)


@pytest.mark.parametrize(
    "design",
    [
        clamped_design(),
        event_design(),
        equation_design(FLAGGED),
        equation_design(LONG_LOOPS, outputs=["c", "b"]),
        equation_design("time: u4 = time[n-1] + 1"),
        equation_design("zero = 0 * x[n]"),
        equation_design("y: s64 = 0x3FFFFFFFFFFF * y[n-1] + x[n] - 0x3FFFFFFFFFFFFFFF"),
    ],
)
def test_the_cycle_model_runs_these_equations(design):
    check_cycle_model(design, 1)


def test_events_have_a_port_for_each_output_and_a_valid():
    ports = port_table(PlainCircuit(deconv48.quantise(event_design())).ports)
    assert [(name, p.bits, p.signed, p.valid) for name, p in ports.items() if not p.is_input] == [
        ("trapezoid", 15, True, "trapezoid_valid"),
        ("time_output", 20, False, "trapezoid_valid"),
        ("trapezoid_valid", 1, False, None),
    ]


def test_a_constant_needs_no_multiplier():
    design = equation_design("y = clamp(x[n] + 12345, -777, 9999)")
    assert deconv48.CycleModel(design).dsp_slices == 0
