"""The flag ``overflowed``, and equations that stand behind a built-in filter."""

import json
import time

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import deconv48
from deconv48.accuracy.equations.ranges import type_ranges
from deconv48.datapath.as_equations import equations_text
from deconv48.datapath.floats import run_float
from deconv48.datapath.storage import restore
from deconv48.datapath.structures.equations import with_equations
from deconv48.design.equations import TextError, read_equations
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.support.results import to_json
from deconv48.verification.formal.reading import read_module
from equation_designs import any_equations, equation_design
from kernel_checks import assert_is_reference
from support import any_codes, examples, needs, needs_bitwuzla, slow, small_design

FILTERS = {
    "cascade": {"guard_bits": 0},
    "saturating": {"guard_bits": 0, "overflow": "saturate", "rounding": "half_even"},
    "jordanov": {"structure": "jordanov", "nodes": {"p": {"bits": 16}}},
}
BEHIND = """
raw  = trapezoid[n] + x[n-2]
peak = max(peak[n-1], trapezoid[n]) if x[n] > 7 else -trapezoid[n-1] >> 3
flag = overflowed({nodes})
code = 2 * flag[n] + overflowed(trapezoid)
"""


def behind(filter_, text=BEHIND):
    text = text.format(nodes=", ".join(filter_.nodes))
    return with_equations(filter_, read_equations(text, (), (*filter_.nodes, "trapezoid")))


def overload():
    """Each row is quiet, and overflows the filters from another sample on."""
    codes = np.random.default_rng(0).integers(-30, 30, (5, 700))
    for row, start in zip(codes, (300, 127, 128, 500, 700), strict=True):
        row[start:] = np.where(np.arange(700 - start) // 45 % 2, -8192, 8191)
    return codes


def first_overflow(result, nodes):
    firsts = [result.nodes[node].first_overflow for node in nodes]
    return min((sample for _, sample in filter(None, firsts)), default=700)


@pytest.mark.parametrize("options", FILTERS.values(), ids=FILTERS)
def test_lines_behind_a_filter_read_its_raw_words_and_its_overflows(options):
    filter_, codes = deconv48.quantise(small_design(**options)), overload()
    datapath = behind(filter_)
    assert restore(json.loads(to_json(datapath))) == datapath
    plain = [deconv48.simulate(filter_, row, taps="all") for row in codes]
    firsts = [first_overflow(result, filter_.nodes) for result in plain]
    assert len(set(firsts)) == len(codes)
    for kernel in deconv48.kernel_paths():
        found = deconv48.simulate(datapath, codes, taps=["raw", "flag"], kernel=kernel)
        assert np.array_equal(found.traces["flag"], np.arange(700) >= np.c_[firsts])
        raw = found.traces["raw"][0, 2:]
        assert np.array_equal(
            raw, plain[0].trapezoid[2:] + plain[0].traces["input"][:-2].astype(int)
        )

    right = deconv48.simulate(datapath, codes[0], taps="all")
    assert_is_reference(right, datapath, codes[0])
    assert not any(right.nodes[s.name].overflow_count for s in datapath.stages if s.text)
    clocked = deconv48.CycleModel(datapath).run(codes[0], taps="all")
    restated = deconv48.simulate(equation_design(equations_text(datapath)), codes[0], taps="all")
    for node in ("raw", "peak", "flag", "code"):
        late = datapath.arrivals[node] - 1
        assert np.array_equal(clocked[node][late:], right.traces[node][:-late]), node
        assert np.array_equal(restated.traces[node], right.traces[node]), node


@slow
@needs("yosys")
@pytest.mark.parametrize("options", FILTERS.values(), ids=FILTERS)
@needs_bitwuzla
def test_a_filter_that_is_watched_is_proved(options, tmp_path):
    from deconv48.verification.formal.induction import Induction

    design, deadline = small_design(**options), time.monotonic() + 300
    datapath = behind(deconv48.quantise(design))
    write_rtl(design, tmp_path, datapath)
    module = read_module(sorted(tmp_path.glob("verilog/*.v")), "", "deconv48_top", deadline)
    claims = dict(Induction(module, datapath, False, deadline).claims())
    assert "flag_sum is right after an enabled clock" in claims
    assert [claim for claim, holds in claims.items() if not holds] == []


def test_floats_read_raw_words_too_and_raise_no_flag():
    datapath, codes = behind(deconv48.quantise(small_design())), overload()[-1]
    floats, words = run_float(datapath, codes), deconv48.simulate(datapath, codes, taps="all")
    assert np.abs(floats["raw"] - words.codes("raw")).max() < 1e-3 * np.abs(floats["raw"]).max()
    assert not floats["flag"].any()


def test_a_flag_rises_in_the_sample_that_wraps_and_may_stop_its_own_line():
    design = equation_design("a: u3 = a[n-1] if full[n-1] else a[n-1] + x[n]\nfull = overflowed(a)")
    traces = deconv48.simulate(design, [3, 4, 2, 1, 1], taps="all").traces
    assert (traces["a"].tolist(), traces["full"].tolist()) == ([3, 7, 1, 1, 1], [0, 0, 1, 1, 1])


@pytest.mark.parametrize("signed", [True, False])
def test_the_code_knows_nothing_of_the_baseline_or_the_polarity(signed):
    adc = {"signed": signed, "baseline": 77, "polarity": "negative"}
    design = equation_design("Code = x[n]\ny = code[n] - code[n-2]", adc)
    codes = np.array([design.adc.minimum, design.adc.maximum, 5, design.adc.minimum])
    expected = (codes - [0, 0, *codes[:2]]).tolist()
    assert deconv48.simulate(design, codes).trapezoid.tolist() == expected
    assert deconv48.Reference(deconv48.quantise(design)).run(codes) == expected
    assert deconv48.CycleModel(design).run([*codes, 0])["trapezoid"][1:].tolist() == expected


def test_the_budget_bounds_a_sum_of_the_code_and_a_flag():
    design = equation_design("a: s8 = x[n]\ny: s16 = code[n] + 2 * overflowed(a)")
    row = type_ranges(deconv48.quantise(design), design.equations)[-1]
    assert (row.node, row.verdict, row.proven) == ("y", "safe", (-8192, 8193))


@seed(48)
@examples(0.3)
@given(any_equations(), st.data())
def test_any_equations_are_printed_with_the_same_bits(design, data):
    codes = data.draw(any_codes(design, longest=200))
    text = equations_text(deconv48.quantise(design))
    restated = design.with_settings({"datapath.equations": text})
    right, found = (deconv48.simulate(each, codes, taps="all") for each in (design, restated))
    for line in design.equations.lines:
        assert np.array_equal(found.traces[line.name], right.traces[line.name]), line.name


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = overflowed()", "names 1 to 32 lines"),
        ("y = overflowed(x[n-1])", "takes bare names"),
        ("y: s8 = x[n] + overflowed(y)", "y is no earlier line"),
        ("y = overflowed(trapezium)", "no line or constant is named 'trapezium'.*trapezoid"),
        ("Difference = x[n]", "is a node of the filter"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(TextError, match=message):
        behind(deconv48.quantise(small_design()), text)
