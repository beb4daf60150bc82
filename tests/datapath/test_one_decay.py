"""The Jordanov and Stein structures, against their equations written out in plain Python."""

import math
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.budget_signals import trapezoid_error
from deconv48.accuracy.ranges import worst_case_input
from deconv48.datapath import bounds
from support import any_codes, examples, small_design

STRUCTURES = ("jordanov", "stein")


def limiter(nodes):
    def limit(name, value):
        if name not in nodes:
            return value
        half = 2 ** (nodes[name]["bits"] - 1)
        if nodes[name]["overflow"] == "saturate":
            return max(-half, min(half - 1, value))
        return (value + half) % (2 * half) - half

    return limit


def jordanov(codes, m, n, k, fraction_bits, limit):
    x = dict(enumerate(codes))
    p = trapezoid = 0
    for i in x:
        d = limit("d", x[i] - x.get(i - m, 0) - x.get(i - n, 0) + x.get(i - m - n, 0))
        p = limit("p", p + d)
        trapezoid = limit("trapezoid", trapezoid + limit("r", p * 2**fraction_bits + k * d))
        yield trapezoid


def stein(codes, m, n, k, fraction_bits, limit):
    x, mwd = dict(enumerate(codes)), []
    moving_sum = 0  # of the m samples before this one
    for i in x:
        difference = limit("difference", x[i] - x.get(i - m, 0))
        mwd.append(limit("mwd", difference + (k * moving_sum >> fraction_bits)))
        moving_sum = limit("moving_sum", moving_sum + difference)
        yield limit("trapezoid", sum(mwd[-n:]))


def narrow_nodes(*names):
    word = {"bits": st.integers(8, 30), "overflow": st.sampled_from(["wrap", "saturate"])}
    return st.dictionaries(st.sampled_from(names), st.fixed_dictionaries(word))


def assert_every_model_gives(design, codes, expected):
    assert deconv48.Reference(design).run(codes) == expected
    for path in deconv48.kernel_paths():
        for rows in ([codes], [codes] * 3):
            assert deconv48.simulate(design, rows, kernel=path).trapezoid[-1].tolist() == expected
    model = deconv48.CycleModel(design)
    late = model.latency_cycles - 1
    assert model.run(codes + [0] * late)["trapezoid"][late:].tolist() == expected


LENGTHS = st.integers(1, 50)


@examples(0.5)
@given(LENGTHS, LENGTHS, st.integers(1, 9999), narrow_nodes("d", "p", "r", "trapezoid"), st.data())
def test_jordanovs_equations(m, n, decay, nodes, data):
    fraction_bits = data.draw(st.none() | st.integers(0, 8))
    design = small_design(
        {"decay": f"{decay} samples"},
        shaper={"window": m, "average": n},
        structure="jordanov",
        multiplier_fraction_bits=fraction_bits,
        nodes=nodes,
    )
    k = round(2 ** (fraction_bits or 0) / ((1 / Decimal(decay)).exp() - 1))
    datapath, codes = deconv48.quantise(design), data.draw(any_codes(design)).tolist()
    assert (datapath.multiplier, datapath.window, datapath.average) == (k, m, n)
    assert datapath.coefficients["r.K"].stored == k
    expected = list(jordanov(codes, m, n, k, fraction_bits or 0, limiter(nodes)))
    assert_every_model_gives(design, codes, expected)


@examples(0.5)
@given(LENGTHS, LENGTHS, narrow_nodes("difference", "moving_sum", "mwd", "trapezoid"), st.data())
def test_steins_equations(m, n, nodes, data):
    design = small_design(
        shaper={"window": m, "average": n},
        structure="stein",
        multiplier_fraction_bits=16,
        nodes=nodes | {"mwd": nodes.get("mwd", {}) | {"fraction_bits": 0}},
    )
    k = round(2**16 * (1 - math.exp(-1 / 500)))
    datapath, codes = deconv48.quantise(design), data.draw(any_codes(design)).tolist()
    assert (datapath.multiplier, datapath.window, datapath.average) == (k, m, n)
    assert_every_model_gives(design, codes, list(stein(codes, m, n, k, 16, limiter(nodes))))


def test_fewer_fraction_bits_take_the_top_of_the_accumulator():
    codes = np.random.default_rng(0).integers(-8192, 8192, 300).tolist()
    design = small_design(structure="jordanov", nodes={"trapezoid": {"fraction_bits": -11}})
    expected = [value >> 11 for value in jordanov(codes, 16, 8, 500, 0, limiter({}))]
    assert_every_model_gives(design, codes, expected)


@pytest.mark.parametrize("decay", [500, 10**5, 10**6, 3 * 10**6])
def test_k_of_a_slow_decay_is_on_the_right_side_of_the_tie(decay):
    design = small_design({"decay": f"{decay} samples"}, structure="jordanov")
    assert deconv48.quantise(design).multiplier == decay


def test_a_firmwares_own_k_can_be_given():
    datapath = deconv48.quantise(small_design(structure="jordanov", multiplier=499))
    assert datapath.multiplier == 499
    assert deconv48.quantise(small_design()).multiplier is None


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_lsb_brings_the_trapezoid_to_codes(structure):
    design = small_design(shaper={"window": 100, "average": 30}, structure=structure)
    codes = np.rint(4000 * np.exp(-np.arange(300) / 500)).astype(int)
    assert deconv48.simulate(design, codes).codes()[60] == pytest.approx(4000 * design.gain, abs=1)
    assert trapezoid_error(design, codes) < 1


@examples(0.3)
@given(st.sampled_from(STRUCTURES), LENGTHS, LENGTHS, st.integers(2, 10**5), st.integers(8, 18))
def test_default_words_are_safe_and_one_bit_less_overflows(structure, m, n, decay, bits):
    design = small_design(
        {"decay": f"{decay} samples"},
        {"bits": bits, "baseline": "auto"},
        {"window": m, "average": n},
        structure=structure,
    )
    datapath = deconv48.quantise(design)
    assert bounds.never_overflows(datapath)
    for node in datapath.nodes:
        shorter = {f"datapath.nodes.{node}.bits": datapath.format(node).bits - 1}
        narrow = deconv48.quantise(design.with_settings(shorter))
        codes = worst_case_input(narrow, node, bounds.word_range(narrow, node).high * 1.0001, 256)
        assert deconv48.simulate(narrow, codes).nodes[node].overflow_count > 0
        assert deconv48.simulate(datapath, codes).overflow_count == 0


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    "amplifier",
    [
        {"decay": ["500 samples", "40 samples"], "weights": [1, 1]},
        {"decay": "500 samples", "plateau": 0.1},
        {"inverse": True, "z_numerator": [1, -0.9], "z_denominator": [1, -0.999]},
    ],
)
def test_other_amplifiers_are_refused(structure, amplifier):
    with pytest.raises(deconv48.InputError, match=r"datapath.structure.*one decay.*cascade"):
        deconv48.quantise(small_design(amplifier, structure=structure))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"structure": "stein", "multiplier": 131}, "add multiplier_fraction_bits"),
        ({"structure": "jordanov", "multiplier_fraction_bits": 48}, "lower it"),
        ({"structure": "jordanov", "multiplier_fraction_bits": 38}, "trapezoid: needs 65 bits"),
        ({"structure": "jordanov", "nodes": {"p": {"fraction_bits": 1}}}, "give 0 or less"),
        ({"structure": "jordanov", "nodes": {"gain": {"bits": 20}}}, "no such node"),
        ({"structure": "jordanov", "nodes": {"p": {"error_feedback": True}}}, "sections only"),
        ({"nodes": {"gain": {"bits": 50}}}, "at most 49"),
    ],
)
def test_impossible_options_are_refused(options, message):
    with pytest.raises(deconv48.InputError, match=message):
        deconv48.quantise(small_design(**options))
