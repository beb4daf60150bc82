"""The event stage's own loop, against the plain reference and the stage run from its terms."""

from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import given, seed
from hypothesis import strategies as st

import deconv48
from deconv48.datapath.storage import restore
from deconv48.datapath.structures.event_stage import FIELDS, SETTINGS, with_setting
from deconv48.kernel.event_loop import plan_events
from equation_designs import event_design
from support import examples, slow, small_design

TRIGGER = {"threshold": 40, "baseline_time": 4, "settling": 30, "time_bits": 16}
LONG_HOLD = {"baseline_time": 1, "hold": 50, "fast_length": 1, "tail_shift": 0, "settling": 400}
DESIGNS = {
    "plain": {},
    "overflowing": {"guard_bits": 0, "adc": {"polarity": "negative", "baseline": "auto"}},
    "unsigned": {"structure": "jordanov", "adc": {"signed": False, "baseline": 900}},
    "fraction_bits": {"sample_bits": 20, "output_bits": 40, "adc": {"rails": [-900, 5000]}},
    "rounded_input": {"sample_bits": 12, "overflow": "saturate"},
}


@cache
def triggered(name, **trigger):
    keys = {f"trigger.{key}": value for key, value in (TRIGGER | trigger).items()}
    return deconv48.quantise(small_design(**DESIGNS[name]).with_settings(keys))


def loaded(datapath, settings):
    return datapath.with_stages(*(with_setting(stage, settings) for stage in datapath.event_stages))


def pulses(datapath, seed, shape, gap=150):
    """Synthetic pulses of any height, some of which pile up, clip or overflow the filter."""
    random, adc = np.random.default_rng(seed), datapath.adc
    heights = (random.random(shape) < 1 / gap) * 2 ** random.uniform(4, 14.5, shape)
    decay = np.exp(-np.arange(shape[1]) / 60)
    signal = np.array([np.convolve(row, decay)[: shape[1]] for row in heights])
    signal = datapath.stages[0].polarity * signal + random.normal(0, 3, shape)
    return np.clip(signal + (adc.baseline or 0), adc.minimum, adc.maximum).astype(int)


def rows_of(*results):
    tables = [(r.events.channel, r.events.sample, *r.events.words.values()) for r in results]
    return sorted(np.hstack(tables).T.tolist())


def reference_rows(datapath, codes, baseline):
    model, rows = deconv48.Reference(datapath, int(baseline)), []
    for sample, code in enumerate(codes.tolist()):
        model.step(code)
        if model.nodes[datapath.when]:
            rows.append([0, sample, *(model.nodes[node] for node in datapath.outputs)])
    return rows


def assert_loop_agrees(datapaths, codes, cuts):
    assert plan_events(datapaths)
    plain = deconv48.simulate(datapaths, codes, taps="all")
    traced = deconv48.simulate(datapaths, codes)
    for node in datapaths[0].results:
        assert np.array_equal(traced.traces[node], plain.traces[node]), node
        assert traced.traces[node].dtype == plain.traces[node].dtype
    assert traced.nodes.items() < plain.nodes.items()
    for events_only, kernel in product((True, False), (None, "portable")):
        stream = deconv48.Stream(datapaths, events_only=events_only, kernel=kernel)
        chunks = [stream.feed(codes[:, a:b]) for a, b in pairwise([0, *cuts, None])]
        assert rows_of(*chunks, stream.finish()) == rows_of(plain)
    return plain


@pytest.mark.parametrize(
    "name", [n if n == "overflowing" else pytest.param(n, marks=slow) for n in DESIGNS]
)
def test_the_loop_gives_the_references_events(name):
    datapath = triggered(name)
    codes = pulses(datapath, 1, (3, 2500))
    result = assert_loop_agrees([datapath] * 3, codes, [1, 3, 700, 700])
    first = [row for row in rows_of(result) if row[0] == 0 and row[1] < 1200]
    assert first == reference_rows(datapath, codes[0, :1200], result.baseline[0])
    flags = ["pile_up", "clipped", "unsettled", *(["overflow"] if name == "overflowing" else [])]
    assert all(set(result.events.words[flag]) == {0, 1} for flag in flags)


@seed(48)
@examples(0.3)
@given(st.sampled_from([*DESIGNS]), st.integers(0, 999), st.data())
def test_so_it_does_with_any_settings_that_an_array_can_load(name, seed, data):
    datapath = triggered(name)
    words = {name: datapath.stage(name).output.maximum for name in SETTINGS}
    values = {name: st.integers(0, 3) | st.integers(0, most) for name, most in words.items()}
    values["threshold"] = st.integers(0, 400)
    settings = data.draw(
        st.lists(st.fixed_dictionaries({}, optional=values), min_size=1, max_size=2)
    )
    codes = pulses(datapath, seed, (len(settings), 2300), data.draw(st.sampled_from([12, 60, 500])))
    kinds = [np.int16 if datapath.adc.signed else np.uint16, np.int32, np.int64]
    cuts = data.draw(st.lists(st.integers(0, 2300) | st.integers(0, 9), max_size=3))
    datapaths = [loaded(datapath, each) for each in settings]
    assert_loop_agrees(datapaths, codes.astype(data.draw(st.sampled_from(kinds))), sorted(cuts))


def test_a_long_hold_goes_stale_and_the_counters_wrap():
    datapath = triggered("plain", **LONG_HOLD)
    codes = np.zeros((1, 140_000), int)
    codes[0, :132_000:2] = 500  # a trigger in every second sample
    codes[0, 132_500::300] = 500
    events = assert_loop_agrees([datapath], codes, [70_000]).events
    assert events.words["unsettled"][-1] == 1  # each hold has started the restorer anew
    assert events.sample[-1] > 1 << 17 > 2 * events.words["time"][-1]
    assert events.words["triggers"][-1] == 66_025 - (1 << 16)


def test_time_on_a_rail_is_not_live():
    datapath = triggered("plain")
    codes = np.repeat([[0, datapath.adc.minimum, 0, 500]], [100, 300, 200, 100], axis=1)
    words = assert_loop_agrees([datapath], codes, [250]).events.words
    assert 300 <= words["time"][-1] - words["live_time"][-1] < 330  # and three triggers at most


def test_rows_may_have_other_triggers_unless_inner_nodes_are_tapped():
    datapaths = [triggered("plain"), triggered("plain", **LONG_HOLD)]
    codes = pulses(datapaths[0], 4, (2, 900))
    apart = [rows_of(deconv48.simulate(*pair)) for pair in zip(datapaths, codes, strict=True)]
    assert rows_of(deconv48.simulate(datapaths, codes)) == apart[0] + [
        [1, *row[1:]] for row in apart[1]
    ]
    with pytest.raises(deconv48.InputError, match="sizes the words of the event stage"):
        deconv48.simulate(datapaths, codes, taps="all")


def test_a_stored_stage_is_recognised_and_a_changed_one_is_not():
    datapath = triggered("plain")
    assert plan_events([restore(datapath.to_dict())])
    codes, busy = pulses(datapath, 2, (1, 900)), datapath.stage("busy")
    changed = datapath.with_stages(replace(busy, relation="less"))
    assert not plan_events([changed])
    found = deconv48.simulate(changed, codes, events_only=True)
    assert rows_of(found) == reference_rows(changed, codes[0], 0)
    assert rows_of(found) != rows_of(deconv48.simulate(datapath, codes))


def test_events_alone_come_with_the_taps_and_no_other_trace():
    datapath = triggered("plain")
    codes = pulses(datapath, 3, (1, 900))[0]
    alone = deconv48.simulate(datapath, codes, events_only=True)
    assert (alone.traces, tuple(alone.events.words)) == ({}, FIELDS)
    assert repr(alone) == f"<Result of {len(alone.events)} events, 0 overflows>"
    with pytest.raises(deconv48.InputError, match="trapezoid was not recorded"):
        _ = alone.trapezoid
    for tap in ("trapezoid", "height", "restorer"):
        tapped = deconv48.simulate(datapath, codes, taps=tap, events_only=True)
        assert (list(tapped.traces), rows_of(tapped)) == ([tap], rows_of(alone))


@pytest.mark.parametrize("events_only", [True, False])
def test_equations_with_when_give_events_too(events_only):
    stream = deconv48.Stream(event_design(), events_only=events_only)
    codes = np.repeat([[0, 500, 0, 0], [0, 0, 700, 0]], 30, axis=1)
    chunks = stream.feed(codes[:, :50]), stream.feed(codes[:, 50:])
    assert rows_of(*chunks) == [[0, 66, 500, 67], [1, 96, 700, 97]]


def test_a_filter_alone_has_no_events():
    with pytest.raises(deconv48.InputError, match="add \\[trigger\\]"):
        _ = deconv48.simulate(small_design(), [0]).events
    with pytest.raises(deconv48.InputError, match="has no events"):
        deconv48.Stream(small_design(), events_only=True)
