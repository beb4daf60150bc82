"""The bounds are promises, so these tests try to break them."""

import math
from fractions import Fraction
from itertools import accumulate

import numpy as np
import pytest
from hypothesis import assume, given, target
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.ranges import range_budget, worst_case_input
from deconv48.datapath import bounds
from deconv48.datapath.linear import signal_response
from deconv48.datapath.stages import Accumulator, Average, Difference, Input
from deconv48.datapath.structures.one_decay import PoleZero
from support import any_codes, any_design, examples, small_design


def exact_nodes(datapath, signal):
    """The chain with its own coefficients and no rounding, in fractions of 2^-400."""
    x = [value << 400 for value in signal]
    for stage in datapath.stages:
        if isinstance(stage, Input):
            x = [stage.polarity * value for value in x]
        elif isinstance(stage, Difference):
            x = [now - then for now, then in zip(x, [0] * stage.window + x, strict=False)]
        elif isinstance(stage, Average):
            sums = (sum(x[max(n + 1 - stage.length, 0) : n + 1]) for n in range(len(x)))
            x = [Fraction(total, stage.length) for total in sums]
        elif isinstance(stage, Accumulator):
            bypass, x = x, [Fraction(total, stage.divisor) for total in accumulate(x)]
        elif isinstance(stage, PoleZero):
            k, gain = stage.multiplier.value, Fraction(stage.gain)
            if stage.form == "stein":
                x = [gain * (w + k * total) for w, total in zip(bypass, [0, *x], strict=False)]
            else:
                x = [gain * (total + k * w) for w, total in zip(bypass, x, strict=True)]
        else:
            b, a = ([c.scaled(64) for c in side] for side in (stage.feedforward, stage.feedback))
            y = []
            for n in range(len(x)):
                total = sum(b[k] * x[n - k] for k in range(min(len(b), n + 1)))
                y.append(total + sum(a[k] * y[n - 1 - k] for k in range(min(len(a), n))) >> 64)
            x = y if stage.gain == 1 else [Fraction(stage.gain) * value for value in y]
        yield stage.name, x


@examples(3)
@given(any_design(), st.data())
def test_no_input_breaks_a_bound(design, data):
    codes = data.draw(any_codes(design, longest=450))
    result = deconv48.simulate(design, codes, taps="all")
    datapath, closest, clean = result.datapath, 0.0, len(codes)
    scale = Fraction(1)
    for node, ideal in exact_nodes(datapath, (codes - result.baseline[0]).tolist()):
        report, stage = result.nodes[node], datapath.stage(node)
        if isinstance(stage, Average):
            scale *= Fraction(2**stage.shift, stage.length)
        scale *= Fraction(getattr(stage, "gain", 1)) / getattr(stage, "divisor", 1)
        if bounds.stays_in_range(datapath, node) and clean == len(codes):
            assert report.overflow_count == 0
        clean = min(clean, report.first_overflow[1] if report.first_overflow else clean)
        if node == datapath.modular_integrator or not clean:
            continue
        lsb = scale * Fraction(2) ** -report.format.fraction_bits
        values = [Fraction(value, 2**400) for value in ideal[:clean]]
        errors = [
            float(raw * lsb - v)
            for raw, v in zip(result.traces[node].tolist(), values, strict=False)
        ]
        for horizon in (None, clean):
            low, high = bounds.rounding_bound(datapath, node, horizon)
            assert low - 1e-60 <= min(errors) <= max(errors) <= high + 1e-60, node
            least, most = bounds.linear_range(datapath, node, horizon)
            assert least <= min(values) <= max(values) <= most, node
        if 0 < (reach := max(-low, high)) < math.inf:
            closest = max(closest, max(map(abs, errors)) / reach)
    target(closest)


@examples(0.3)
@given(any_design(most_order=3))
def test_worst_inputs_reach_the_range(design):
    wide = {
        "sample_bits": 48,
        "coefficient_bits": 30,
        "guard_bits": "auto",
        "nodes": None,
        "differentiator": "first",
    }
    design = design.with_settings(
        {f"datapath.{key}": value for key, value in wide.items()}
        | {"adc.bits": 12, "adc.baseline": "auto"}
    )
    datapath = deconv48.quantise(design)
    assume(bounds.never_overflows(datapath))
    assert_ranges_are_reached(datapath)


def assert_ranges_are_reached(datapath):
    for node in datapath.nodes:
        for limit in bounds.linear_range(datapath, node):
            codes = worst_case_input(datapath, node, 0.995 * limit, 1 << 18)
            result = deconv48.simulate(datapath, codes, taps=node)
            assert result.overflow_count == 0
            assert 0.99 <= result.codes(node)[-1] / limit <= 1.0001, node


@pytest.mark.parametrize("preset", ["paper-kintex7", "paper-direct"])
def test_worst_inputs_reach_the_papers_range(preset):
    design = deconv48.load(preset, {"datapath.sample_bits": 48, "datapath.guard_bits": 7})
    assert_ranges_are_reached(deconv48.quantise(design))


def test_the_papers_figures():
    kintex, spartan = (
        deconv48.quantise(deconv48.load(name)) for name in ("paper-kintex7", "paper-spartan6")
    )
    assert round(bounds.rounding_bound(kintex).reach, 2) == 0.30
    assert round(bounds.rounding_bound(spartan).reach) == 38
    gains = [sum(signal_response(kintex, node).sums()) for node in ("step", "trapezoid")]
    assert gains == pytest.approx([43.5, 2.50], rel=2e-3)


def test_each_node_is_safe_or_has_its_witness():
    datapath = deconv48.quantise(deconv48.load("paper-kintex7"))
    rows, witnesses = range_budget(datapath)
    assert [row.verdict for row in rows] == ["safe", *["overflows"] * 4, "safe", "safe"]
    for name, codes in witnesses.items():
        node = deconv48.simulate(datapath, codes).nodes[name.removeprefix("overflow_")]
        assert node.first_overflow == (0, len(codes) - 1)


def test_a_pole_at_one_needs_the_whole_chain_or_a_horizon():
    datapath = deconv48.quantise(small_design(differentiator="last", error_feedback=False))
    lsb = datapath.lsb("section1")
    assert bounds.rounding_bound(datapath, "section1").reach == math.inf
    assert bounds.rounding_bound(datapath, "section1", 1000).reach == pytest.approx(
        1000 * lsb, rel=1e-3
    )
    a_window_and_the_gain = 16 * lsb + datapath.lsb("gain")
    assert bounds.rounding_bound(datapath).reach == pytest.approx(a_window_and_the_gain, rel=2e-3)
    assert np.isinf(bounds.linear_range(datapath, "section1")).all()
