"""Chains of no built-in shape go through every back end."""

import json
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.ranges import range_budget, worst_case_input
from deconv48.datapath import bounds
from deconv48.datapath.floats import run_float
from deconv48.datapath.stage import Coefficient, Node
from deconv48.datapath.stages import Accumulator, Addend, WeightedSum
from deconv48.datapath.storage import restore
from deconv48.fixed import Format, Word
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.support.results import to_json
from deconv48.verification.formal.equations import Equations, Specification
from deconv48.verification.formal.logic import Logic, constant, value_of
from deconv48.verification.formal.reading import read_module
from deconv48.verification.formal.slices import slice_model
from deconv48.verification.vectors.plain_cases import make_vector_set
from deconv48.verification.vectors.stimuli import synthetic_stimuli
from graphs import any_graph, rejoining_chain
from support import each_simulator, examples, needs, needs_bitwuzla, small_design

DESIGN = small_design()
CHAIN = rejoining_chain(DESIGN)


@st.composite
def codes_for(draw, datapath, shape):
    swing = 2 ** draw(st.integers(0, datapath.adc.bits - 1))
    return np.random.default_rng(draw(st.integers(0, 999))).integers(-swing, swing, shape)


def reference_traces(datapath, codes):
    model, rows = deconv48.Reference(datapath), []
    for code in codes.tolist():
        model.step(code)
        rows.append(dict(model.nodes))
    return {node: [row[node] for row in rows] for node in datapath.nodes}, model.overflow_counts


def test_the_chain_gives_the_bits_of_its_equations():
    codes = np.random.default_rng(0).integers(-8192, 8192, 3000).tolist()
    edge, fast, slow, tail, energy = ([0] * 40 for _ in range(5))
    x, residue = [0] * 40 + codes, 2048
    for n in range(40, len(x)):
        edge.append(x[n] - x[n - 24])
        fast.append(round(Fraction(sum(edge[-5:]), 4)))
        slow.append(sum(fast[-12:]) >> 3)
        word, residue = divmod((edge[n] << 16) + 3795 * tail[n - 1] + residue, 4096)
        tail.append(word)
        total = (slow[n] << 12) + 77 * tail[n - 1] - (3 * edge[n - 40] << 11)
        energy.append(total + 2048 >> 12)
    result = deconv48.simulate(CHAIN, codes)
    assert result.trapezoid.tolist() == energy[40:] == deconv48.Reference(CHAIN).run(codes)
    assert result.traces["energy"] is result.trapezoid
    assert (CHAIN.latency_cycles, CHAIN.waits(CHAIN.stage("energy"))["edge"]) == (5, 2)


def test_the_chains_bounds_are_reached_and_not_passed():
    rows, witnesses = range_budget(CHAIN)
    assert ({row.verdict for row in rows}, witnesses) == ({"safe"}, {})
    reach, error = bounds.linear_range(CHAIN, "energy"), bounds.rounding_bound(CHAIN)
    codes = worst_case_input(CHAIN, "energy", 0.999 * reach.high)
    got = deconv48.simulate(CHAIN, codes).codes()
    assert 0.999 * reach.high + error.low <= got.max() <= reach.high + error.high
    off = got - run_float(CHAIN, codes)["energy"]
    assert error.low <= off.min() < 0 < error.high < 1


def test_a_comb_written_as_one_sum_cancels_an_accumulator_exactly():
    x = CHAIN.stages[0]
    taps = ((1, 0), (-1, 40), (-1, 16), (1, 56))
    d = WeightedSum(
        "d", Word(Format(17)), tuple(Addend(x.node, Coefficient(c), k) for c, k in taps)
    )
    p = Accumulator("p", Word(Format(21)), d.node)
    r = WeightedSum("r", Word(Format(27)), (Addend(p.node), Addend(d.node, Coefficient(0, 499))))
    t = Accumulator("t", Word(Format(32)), r.node)
    typed = replace(CHAIN, stages=(x, d, p, r, t), output="t")
    shaper = {"window": 40, "average": 16}
    built = deconv48.quantise(small_design(shaper=shaper, structure="jordanov", multiplier=499))
    in_units = np.divide(bounds.linear_range(built, "trapezoid"), built.lsb("trapezoid"))
    assert bounds.linear_range(typed, "t") == pytest.approx(in_units, rel=1e-12)


@each_simulator
def test_the_chains_rtl_plays_its_vectors(simulator, tmp_path):
    stimuli = synthetic_stimuli(DESIGN, 0, ["rails", "noise", "reset", "stalls"])
    make_vector_set(DESIGN, stimuli, tmp_path / "vectors", 0, ("clock",), datapath=CHAIN)
    write_rtl(DESIGN, tmp_path / "rtl", CHAIN)
    result = deconv48.verify(tmp_path, simulator)
    assert result.passed, result
    assert len(result.checks) >= 4


@needs("yosys")
@pytest.mark.parametrize("variant", ["inferred", "slices"])
@needs_bitwuzla
def test_the_chains_rtl_is_proved_and_another_is_not(variant, tmp_path):
    from deconv48.verification.formal.induction import Induction

    def claims(built):
        write_rtl(DESIGN, tmp_path, built)
        on_slices, deadline = variant == "slices", time.monotonic() + 300
        files = sorted((tmp_path / ("slices/verilog" if on_slices else "verilog")).glob("*.v"))
        models = slice_model(DESIGN, deconv48.design.devices.DEVICES["kintex7"])[1]
        module = read_module(files, models if on_slices else "", "deconv48_top", deadline)
        return dict(Induction(module, CHAIN, on_slices, deadline).claims())

    right = claims(CHAIN)
    assert len(right) > 30
    assert all(right.values())
    other = CHAIN.with_stages(
        CHAIN.stage("energy").with_coefficients({"C1": Coefficient(0, 79, 10)})
    )
    assert not claims(other)["energy_sum is right after an enabled clock"]


@examples(2)
@given(any_graph(), st.data())
def test_every_kernel_runs_any_graph_as_the_reference_does(datapath, data):
    codes = data.draw(codes_for(datapath, (data.draw(st.sampled_from([1, 5])), 700)))
    expected, overflows = reference_traces(datapath, codes[-1])
    taps, cut = data.draw(st.sampled_from(["all", ()])), data.draw(st.integers(1, 699))
    for kernel in deconv48.kernel_paths():
        stream = deconv48.Stream(datapath, taps=taps, kernel=kernel)
        first, second = stream.feed(codes[:, :cut]), stream.feed(codes[:, cut:])
        for node in datapath.nodes if taps else [datapath.output]:
            got = [*first.traces[node][-1], *second.traces[node][-1]]
            assert got == expected[node], (kernel, node)
        assert {name: n.channel_overflows[-1] for name, n in second.nodes.items()} == overflows


@examples(1)
@given(any_graph(), st.data())
def test_the_netlist_and_the_proofs_equations_run_any_graph(datapath, data):
    codes = data.draw(codes_for(datapath, 200))
    expected, _ = reference_traces(datapath, codes)
    clocked = deconv48.CycleModel(datapath).run(codes, taps="all")
    for node in datapath.nodes:
        delayed = [0] * (datapath.arrivals[node] - 1) + expected[node]
        assert clocked[node].tolist() == delayed[: len(codes)], node
    specification, bits = Specification(Equations(Logic(), datapath)), datapath.adc.bits
    for code, word in zip(codes.tolist()[:25], clocked[datapath.output], strict=False):
        specification.clock(0, 1, constant(code, bits), constant(datapath.adc.baseline, bits))
        assert value_of(specification.output) == word


@examples(2)
@given(any_graph(), st.data())
def test_no_input_breaks_a_graphs_bounds(datapath, data):
    codes = data.draw(codes_for(datapath, 500))
    result = deconv48.simulate(datapath, codes, taps="all")
    exact = run_float(datapath, codes - datapath.adc.baseline)
    for node in datapath.nodes:
        *earlier, own = (result.nodes[s.name].overflow_count for s in datapath.upstream(node))
        if any(earlier):
            continue
        assert not (own and bounds.stays_in_range(datapath, node))
        dust = 1e-12 * np.abs(exact[node]).max() + 1e-9
        low, high = bounds.linear_range(datapath, node)
        assert low - dust <= exact[node].min() <= exact[node].max() <= high + dust
        low, high = bounds.rounding_bound(datapath, node)
        error = result.codes(node) - exact[node]
        assert own or low - dust <= error.min() <= error.max() <= high + dust


@examples(0.5)
@given(any_graph())
def test_a_manifest_keeps_any_graph(datapath):
    assert restore(json.loads(to_json(datapath))) == datapath


@pytest.mark.parametrize(
    ("addend", "message"),
    [
        (Addend(Node(16, name="egde")), "no earlier node; did you mean 'edge'"),
        (Addend(Node(21, name="slope")), "no earlier node"),
        (Addend(Node(20, name="energy")), "reads itself without a delay"),
        (Addend(Node(16, name="edge"), age=-1), "a future sample"),
    ],
)
def test_wrong_wiring_is_refused(addend, message):
    energy = CHAIN.stage("energy")
    with pytest.raises(deconv48.InputError, match=message):
        CHAIN.with_stages(replace(energy, addends=(*energy.addends, addend)))
