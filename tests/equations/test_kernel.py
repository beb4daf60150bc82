"""Every path of the compiled kernel on typed equations."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import deconv48
from deconv48.fixed.word import ROUNDINGS
from deconv48.kernel.lowering import lower
from deconv48.kernel.result import Position, overflow_warning
from equation_designs import (
    FLAGGED,
    any_equations,
    clamped_design,
    equation_design,
    evaluated,
    event_design,
)
from kernel_checks import assert_is_reference
from support import any_codes, assert_same, examples


def assert_every_path_agrees(design, codes, cuts=(1, 130, 131, 700)):
    """``codes`` has several rows, so that they reach the lanes; the first also runs alone."""
    plain = deconv48.simulate(design, codes, taps="all", kernel="wide")
    alone = deconv48.simulate(design, codes[0], taps="all", kernel="wide")
    assert_is_reference(alone, design, codes[0])
    assert_is_reference(plain, design, codes, len(codes) - 1)
    for line, words in evaluated(design, codes[0]).items():
        assert alone.traces[line].tolist() == words, line
    for kernel in deconv48.kernel_paths():
        for rows, expected in ((codes, plain), (codes[0], alone)):
            assert_same(deconv48.simulate(design, rows, taps="all", kernel=kernel), expected)
            stream = deconv48.Stream(design, kernel=kernel)
            chunks = [stream.feed(rows[..., a:b]) for a, b in pairwise([0, *cuts, None])]
            assert chunks[-1].nodes == expected.nodes
            for node in expected.datapath.results:
                joined = np.concatenate([chunk.traces[node] for chunk in chunks], axis=-1)
                assert np.array_equal(joined, expected.traces[node]), node


def noise(samples=1100, seed=1):
    """Quiet at first, so that blocks without overflows come ahead of blocks with them."""
    codes = np.random.default_rng(seed).integers(-8192, 8192, (5, samples))
    codes[:, : samples // 2] //= 2048
    return codes


@seed(48)
@examples(1)
@given(any_equations(), st.integers(3, 9), st.data())
def test_any_equations(design, channels, data):
    codes = data.draw(any_codes(design, channels, longest=700))
    cuts = data.draw(st.lists(st.integers(0, codes.shape[-1]) | st.integers(0, 9), max_size=4))
    assert_every_path_agrees(design, codes, sorted(cuts))


@pytest.mark.parametrize(
    "design",
    [clamped_design(), event_design(), equation_design(FLAGGED)],
    ids=["clamped", "events", "flagged"],
)
def test_typical_cores(design):
    assert_every_path_agrees(design, noise())


@pytest.mark.parametrize(
    "text",
    [
        "y: s64 = x[n]",
        "y: s64 = y[n-1] + (x[n] << 49)",
        "y: u63 = y[n-1] - 3 * (x[n] << 47)",
        "a: s64 = x[n] << 50\ny: s64 = half_even(4611686018427387 * a[n] - 7 * y[n-1], 52)",
        "a: s64 = x[n] << 50\ny: s64 = -a[n] if a[n] < a[n-1] else 9007199254740993",
        "y: s16 = (255 * y[n-1] + 9 * x[n]) >> 8",
        "y: s40 = half_up(255 * y[n-1] + (x[n] << 32), 8)",
        "y: u12 = toward_zero(x[n] - 4 * y[n-1], 3)",
        "y: s15 = y[n-1] + ((x[n] - y[n-1]) >> 4)",
        "y: s16 = x[n] + y[n-2] - y[n-300]",
        "y: s8 = 3 * y[n-1]\nc = 5\nz = c[n-200] + y[n]",
    ],
)
def test_the_widest_words_and_each_kind_of_recursion(text):
    assert_every_path_agrees(equation_design(text), noise())


def test_the_results_are_always_traced():
    result = deconv48.simulate(event_design(), noise()[0])
    assert set(result.traces) == {"height", "time", "done", "trapezoid"}
    assert result.trapezoid is result.traces["height"]


def test_the_longest_delay():
    codes = noise(200_000)
    result = deconv48.simulate(equation_design("y = 3 * x[n] + x[n-65536]"), codes)
    assert np.array_equal(result.trapezoid[:, :65536], 3 * codes[:, :65536])
    assert np.array_equal(result.trapezoid[:, 65536:], 3 * codes[:, 65536:] + codes[:, :-65536])


def test_many_terms_and_the_most_stages():
    taps = " + ".join(f"{k + 2} * x[n-{k + 1}]" for k in range(30))
    assert_every_path_agrees(equation_design(f"y = {taps}"), noise(300))
    lines = [f"a{k + 1} = abs(abs(abs(abs(abs(a{k}[n]))))) " for k in range(49)]
    design = equation_design("\n".join(["a0 = x[n] + 1", *lines]))
    assert len(deconv48.quantise(design).stages) > 240
    assert_every_path_agrees(design, noise(150))


def test_an_overflow_asks_for_a_wider_type():
    datapath = deconv48.quantise(clamped_design())
    assert "widen the type of p " in overflow_warning(datapath, "p", 3, Position(0, 7))


PAPER_CASCADE = """
x0        = x[n] << 10
x1: s25   = ((x0[n] << 17) - 130938 * x0[n-1] + 131068 * x1[n-1]) >> 17
x2: s25   = ((x1[n] << 17) - 130548 * x1[n-1] + 130625 * x2[n-1]) >> 17
x3: s25   = ((x2[n] << 17) - 127486 * x2[n-1] + (x3[n-1] << 17) - 3242 * x3[n-1]) >> 17
step: s25 = (x3[n] * 65676) >> 16
d         = step[n] - step[n-128]
total     = total[n-1] + d[n] - d[n-64]
trapezoid = total[n] >> 6
"""


def test_the_papers_cascade_reaches_the_fused_loops():
    typed, built_in = equation_design(PAPER_CASCADE), deconv48.load("paper-kintex7")
    program, expected = (lower(deconv48.quantise(design)) for design in (typed, built_in))
    kinds = [stage.kind for stage in program.stages]
    assert kinds == ["input", "sum", *4 * ["section"], "difference", "average", "sum"]
    assert program.word_bits == expected.word_bits == 32
    for ours, theirs in zip(program.stages[3:6], expected.stages[2:5], strict=True):
        assert ours.joined
        assert ours._replace(source=theirs.source) == theirs
    codes = noise()
    assert_every_path_agrees(typed, codes)
    assert np.array_equal(*(deconv48.simulate(d, codes).trapezoid for d in (typed, built_in)))


@pytest.mark.parametrize(
    ("text", "kind", "word_bits"),
    [
        ("y: s10 = x[n] - x[n-40]", "difference", 32),
        ("y: u16 = x[n] - x[n-40]", "sum", 32),
        ("y: s18 = y[n-1] + x[n] - x[n-8]", "average", 32),
        ("y: s15 = y[n-1] + x[n] - x[n-8]", "sum", 32),
        ("y: s20 = half_even(9 * x[n] - x[n-2] + 31 * y[n-1] - 15 * y[n-2], 4)", "section", 64),
        ("y: s31 = y[n-1] + (x[n] << 16)", "sum", 32),
        ("y: s32 = y[n-1] + (x[n] << 16)", "sum", 64),
        ("a = x[n] << 17\ny = a[n] >> 3", "sum", 32),
        ("a = x[n] << 17\ny = half_up(a[n], 18)", "sum", 64),
        ("a = x[n] << 17\ny = -a[n]", "sum", 64),
    ],
)
def test_the_borders_of_shapes_and_word_sizes(text, kind, word_bits):
    design = equation_design(text)
    program = lower(deconv48.quantise(design))
    assert (program.stages[-1].kind, program.word_bits) == (kind, word_bits)
    assert_every_path_agrees(design, noise())


@st.composite
def near_known_shapes(draw):
    """Sections, gains, differences and boxcars, some of which read a line further back."""
    lines = [f"a0 = x[n] << {draw(st.integers(0, 12))}"]
    for number in range(1, draw(st.integers(2, 7))):
        x, y = f"a{max(0, number - draw(st.sampled_from([1, 1, 1, 2])))}", f"a{number}"
        shift, length = draw(st.integers(1, 20)), draw(st.integers(1, 200))
        near_one = st.integers(0, 1 << shift // 2).map(lambda gap, s=shift: (1 << s) - gap)
        zero, pole = (draw(near_one | st.integers(-(2 << shift), 2 << shift)) for _ in range(2))
        section = f"({x}[n] << {shift}) - {zero} * {x}[n-1] + {pole} * {y}[n-1]"
        bodies = [
            f"({section}) >> {shift}",
            f"{draw(st.sampled_from(ROUNDINGS[1:]))}({section}, {shift})",
            f"({section} - {zero} * {y}[n-2]) >> {shift}",
            f"{zero} * {x}[n] >> {shift}",
            f"{x}[n] - {x}[n-{length}]",
            f"{y}[n-1] + {x}[n] - {x}[n-{length}]",
        ]
        body = draw(st.just(bodies[0]) | st.sampled_from(bodies))
        lines.append(f"{y}: s{draw(st.integers(18, 30) | st.integers(4, 40))} = {body}")
    return equation_design("\n".join(lines))


@seed(48)
@examples(1)
@given(near_known_shapes(), st.data())
def test_known_shapes(design, data):
    assert_every_path_agrees(design, data.draw(any_codes(design, 5, longest=700)))


@pytest.mark.parametrize("lift", [0, 7])
def test_the_usual_chain_alone_on_a_long_record(lift):
    """With no shift at either end, every stage runs in the one loop of ext/chain/fast_path.h."""
    design = equation_design(
        f"a: s24 = ((x[n] << {17 + lift}) - (130938 * x[n-1] << {lift}) + 131068 * a[n-1]) >> 17\n"
        "d = a[n] - a[n-128]\n"
        "y: s32 = y[n-1] + d[n] - d[n-128]"
    )
    program = lower(deconv48.quantise(design))
    assert [stage.kind for stage in program.stages[1:]] == ["section", "difference", "average"]
    assert program.word_bits == 32
    assert_every_path_agrees(design, noise(6000), cuts=(3000,))
