"""The text of equations: what it means, and how its mistakes are told."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.datapath import bounds
from deconv48.datapath.floats import run_float
from deconv48.datapath.intervals import unlimited_range
from deconv48.datapath.storage import restore
from deconv48.support.results import to_json
from equation_designs import (
    CLAMPED,
    any_equations,
    clamped_design,
    equation_design,
    evaluated,
    event_design,
)
from support import any_codes, examples, small_design


def reference_words(datapath, codes):
    model, rows = deconv48.Reference(datapath), []
    for code in codes.tolist():
        model.step(code)
        rows.append(dict(model.nodes))
    return {node: [row[node] for row in rows] for node in datapath.nodes}, model.overflow_counts


@examples(1)
@given(any_equations(), st.data())
def test_the_reference_gives_the_texts_words_within_their_proven_ranges(design, data):
    datapath, codes = deconv48.quantise(design), data.draw(any_codes(design, longest=240))
    words, overflows = reference_words(datapath, codes)
    for name, expected in evaluated(design, codes).items():
        assert words[name] == expected, name
    typed = {line.name for line in design.equations.lines if line.type}
    for stage in datapath.stages:
        if overflows[stage.name]:
            assert stage.name in typed
            assert not bounds.stays_in_range(datapath, stage.name)
            continue
        for low, high in filter(None, (stage.proven_range, unlimited_range(datapath, stage.name))):
            assert low <= min(words[stage.name]) <= max(words[stage.name]) <= high, stage.name


@examples(0.2)
@given(any_equations())
def test_files_keep_any_equations(design):
    assert deconv48.Design(tomllib.loads(design.to_toml())) == design
    datapath = deconv48.quantise(design)
    assert restore(json.loads(to_json(datapath))) == datapath


@examples(1)
@given(any_equations(), st.data())
def test_the_float_run_is_the_same_where_nothing_rounds_or_wraps(design, data):
    datapath, codes = deconv48.quantise(design), data.draw(any_codes(design, 2, longest=150))
    words, overflows = reference_words(datapath, codes[1])
    with np.errstate(all="ignore"):
        floats = run_float(datapath, codes - design.adc.baseline)
    for node in datapath.nodes:
        stages = datapath.upstream(node)
        if not any(s.drop > 0 or s.sum_bits > 52 or overflows[s.name] for s in stages):
            assert floats[node][1].tolist() == words[node], node


def test_a_comb_bounds_accumulators_as_tightly_as_in_the_built_in_structure():
    shaper = {"window": 40, "average": 16}
    built = deconv48.quantise(small_design(shaper=shaper, structure="jordanov", multiplier=499))
    untyped = CLAMPED.replace(": s22", "").replace(": s32", "")
    typed = deconv48.quantise(clamped_design().with_settings({"datapath.equations": untyped}))
    assert [typed.format(n) for n in ("p", "t")] == [built.format(n) for n in ("p", "trapezoid")]
    assert typed.stage("y").proven_range == (0, 16383)


@pytest.mark.parametrize(
    ("text", "reach"),
    [
        ("y = x[n] + 8192", (0, 16383)),
        ("y = abs(x[n])", (0, 8192)),
        ("y = min(y[n-1] + 1, 100)", (1, 100)),
        ("y = 25 if x[n] > 9 else max(y[n-1] - 1, 0)", (0, 25)),
        ("y = x[n] if x[n] > y[n-1] else y[n-1]", (0, 8191)),
        ("s = 7 * x[n] + 63 * r[n-1] + y[n-1]\nr = s[n] >> 6\ny = s[n] - (r[n] << 6)", (0, 63)),
    ],
)
def test_ranges_are_tight(text, reach):
    low, high = unlimited_range(deconv48.quantise(equation_design(text)), "y")
    assert (low, high) == reach


def test_a_node_behind_one_that_wraps_is_sized_for_its_whole_word():
    datapath = deconv48.quantise(equation_design("a: s8 = a[n-1] + x[n]\ny = a[n] - a[n-4]"))
    assert (datapath.format("y").bits, bounds.stays_in_range(datapath, "a")) == (9, False)


def test_events_name_their_nodes():
    datapath = deconv48.quantise(event_design())
    assert (datapath.outputs, datapath.when) == (("height", "time"), "done")
    words, _ = reference_words(datapath, np.repeat([0, 500, 0], 30))
    events = [(h, t) for h, t, done in zip(*map(words.get, datapath.results), strict=True) if done]
    assert events == [(500, 67)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("y = x[n] + gian * 2", "line 1, column 12: no line or constant is named 'gian'; did you"),
        ("y = x[n+1]", "column 7: n+1 is a future sample"),
        ("y = y[n] + x[n]", "column 5: y reads itself with no delay; write y[n-1]"),
        ("a = b[n]\nb = a[n]", "line 1, column 5: b[n] comes only in line 2"),
        (
            "a = x[n]\n  y = 3 + a[n] * x[n-1]",
            "line 2, column 11: this is a product of two signals",
        ),
        ("a = x[n]\ny = y[n-1] + a[n]", "line 2, column 1: nothing bounds y; give it the type"),
        ("y = x[n] / 2", "column 10: '/' is no part of the language; divide by a power of two"),
        ("y = 0.5 * x[n]", "all values are integers"),
        ("y = x[n] >>> 2", "write >> or <<"),
        ("y[n] = x[n]", "leave out its [n]"),
        ("y: int = x[n]", "column 4: this is no type"),
        ("y = x[n] >> x[n-1]", "a shift cannot depend on a signal"),
        ("y = x[n] << 63", "give 0 to 62"),
        ("y = x[n-65537]", "give 65536 samples at most"),
        ("y = x[2*n]", "an index is n less a constant"),
        ("y = round(x[n], 2)", "there is no function 'round'"),
        ("y = clamp(x[n], 9, 0)", "swap them"),
        ("y = clamp(x[n], 9)", "write clamp(v, low, high)"),
        ("y = x[n]\nY = x[n]", "Y and y are one name in VHDL"),
        ("y = x[n]\ny_part1 = x[n]", "could clash with a net of y"),
        ("y_ = x[n]", "is no name in VHDL"),
        ("in = x[n]", "'in' is a word of Python's"),
        ("y = (x[n]", "pair the parentheses"),
        ("y = x[n] \N{MINUS SIGN} 1", "U+2212"),
        ("y = (x[n] << 40) << 20", "y needs 75 bits, and the limit is 64"),
        ("# nothing", "is empty"),
        ("y = " + "(" * 70 + "x" + ")" * 70, "nests deeper than 64"),
        ("y = " + "-" * 9000 + "x", "nests deeper than 64"),
        ("".join(f"a{k} = x\n" for k in range(65)), "line 65, column 1: the limit is 64 equations"),
        ("y = x\n" * 3000, "the limit is 16384"),
    ],
    ids=lambda value: value[:24],
)
def test_a_mistake_gets_its_place_and_its_cure(text, message):
    with pytest.raises(deconv48.InputError) as raised:
        deconv48.quantise(equation_design(text, constants={"gain": 3}))
    assert message in str(raised.value)


def test_a_mistake_in_a_file_gets_the_files_own_line(tmp_path):
    text = clamped_design().to_toml().replace("K * d[n]", "K * e[n]")
    (tmp_path / "core.toml").write_text(text)
    number = next(k for k, line in enumerate(text.split("\n"), start=1) if "e[n]" in line)
    with pytest.raises(deconv48.InputError, match=f"core.toml, line {number}, column 30: "):
        deconv48.load(tmp_path / "core.toml")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"datapath.structure": "cascade"}, 'equations: needs structure = "equations"'),
        ({"datapath.equations": None}, "equations: is missing"),
        ({"datapath.outputs": ["yy"]}, "outputs: no line is named 'yy'"),
        ({"datapath.when": "x"}, "when: no line is named 'x'"),
        ({"datapath.constants.K": 1.5}, "constants"),
        ({"datapath.nodes.p.bits": 9}, "give their lines types"),
    ],
)
def test_the_keys_are_checked(settings, message):
    with pytest.raises(deconv48.InputError, match=message):
        clamped_design().with_settings(settings)


_WORDS = "x y a n [ ] ( ) + - * ** << >> = == < : , 0 1 62 99999999999999999999 s8 u0 if else and"
_WORDS += " not min clamp half_up lambda import __import__ None True is in for \n \n \t # \\ ' \0 é"


@examples(4)
@given(
    st.text(max_size=40)
    | st.lists(st.sampled_from(_WORDS.split(" ")), max_size=14).map(lambda w: "y = " + " ".join(w))
    | st.tuples(
        st.integers(0, len(CLAMPED)), st.integers(0, 3), st.sampled_from(_WORDS.split(" "))
    ).map(lambda edit: CLAMPED[: edit[0]] + edit[2] + CLAMPED[edit[0] + edit[1] :])
)
def test_hostile_text_is_read_or_refused(text):
    try:
        datapath = deconv48.quantise(clamped_design().with_settings({"datapath.equations": text}))
    except deconv48.InputError as error:
        assert "datapath.equations" in str(error)  # noqa: PT017
    else:
        assert all(stage.text.isascii() and stage.text.isprintable() for stage in datapath.stages)


def test_text_is_never_run(cli):
    text = "y = open(chr(120), chr(119))"
    with pytest.raises(deconv48.InputError, match="no function 'open'"):
        equation_design(text)
    assert not Path("x").exists()
