"""Long records on many channels: the kernel's fast path over whole spans, and its threads.

The "wide" path has no fast path, and test_kernel.py holds it equal to the reference.
"""

import signal
from itertools import pairwise, product

import numpy as np
import pytest
from hypothesis import assume, given, reject
from hypothesis import strategies as st

import deconv48
from support import assert_same, examples, is_compact, narrow_cascade, small_design

QUICK_PATHS = [path for path in deconv48.kernel_paths() if path != "wide"]
TWISTS = [
    {"nodes.trapezoid.rounding": "half_even"},
    {"nodes.difference.fraction_bits": -1},
    {"nodes.input.fraction_bits": -1},
    {"nodes.input.bits": 9},
    {"nodes.difference.bits": 9},
    {"gain_position": "first"},
    {"differentiator": "modular"},
]


@st.composite
def usual_design(draw):
    """Mostly what ext/chain/fast_path.h takes, and sometimes just not."""
    adc = {
        "bits": draw(st.sampled_from([14, 16, 6])),
        "signed": draw(st.booleans()),
        "polarity": draw(st.sampled_from(["positive", "negative"])),
        "baseline": "auto",
    }
    length = st.sampled_from([16, 17, 31, 64, 15]) | st.integers(16, 64)
    shaper = {"window": draw(length | st.integers(64, 700)), "average": draw(length)}
    design = draw(narrow_cascade(3, adc, shaper))
    twist = draw(st.sampled_from([{}] * len(TWISTS) + TWISTS))
    try:
        design = design.with_settings({f"datapath.{key}": value for key, value in twist.items()})
        assume(is_compact(design))
    except deconv48.InputError:
        reject()
    return design


@st.composite
def mostly_quiet_codes(draw, adc):
    """Noise about each channel's own level, and a few stretches of one channel at a rail."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    channels, samples = draw(st.sampled_from([3, 9, 19])), draw(st.integers(300, 12000))
    swing = 2 ** draw(st.integers(0, adc.bits - 4))
    levels = random.integers(adc.minimum + swing, adc.maximum - swing, (channels, 1))
    codes = levels + random.integers(-swing, swing + 1, (channels, samples))
    for _ in range(draw(st.integers(0, 2))):
        start, rail = random.integers(samples), random.choice([adc.minimum, adc.maximum])
        codes[random.integers(channels), start : start + random.integers(1, 600)] = rail
    return codes.astype(np.int16 if adc.signed else np.uint16)


@examples(3)
@given(usual_design(), st.integers(1, 3), st.data())
def test_bets_won_and_lost_give_the_same_bits(design, threads, data):
    codes = data.draw(mostly_quiet_codes(design.adc))
    cuts = sorted(data.draw(st.lists(st.integers(0, codes.shape[1]), max_size=3)))
    types = st.sampled_from([codes.dtype, codes.dtype, np.int32])
    chunks = [codes[:, a:b].astype(data.draw(types)) for a, b in pairwise([0, *cuts, None])]
    plain = deconv48.simulate(design, codes, kernel="wide")
    for kernel in QUICK_PATHS:
        assert_same(deconv48.simulate(design, codes, threads, kernel=kernel), plain)
        stream = deconv48.Stream(design, threads, kernel=kernel)
        results = [*map(stream.feed, chunks), stream.finish()]
        assert np.array_equal(np.hstack([r.trapezoid for r in results]), plain.trapezoid)
        assert results[-1].nodes == plain.nodes


@pytest.mark.parametrize("preset", ["paper-kintex7", "tuned-kintex7"])
@pytest.mark.parametrize("place", range(7))
def test_a_late_overflow_of_any_one_node_is_found(preset, place):
    roomy = deconv48.load(preset)
    node = deconv48.quantise(roomy).nodes[place]
    word = deconv48.quantise(roomy).format(node)
    design = roomy.with_settings(narrowed(roomy, node, word.bits - 5))
    assert is_compact(design)
    codes = np.random.default_rng(place).integers(-9, 10, (17, 7000), np.int16)
    codes[5, 5000:5100] += 1500
    plain = deconv48.simulate(design, codes, kernel="wide")
    first = next(report for report in plain.nodes.values() if report.first_overflow)
    assert (first.name, first.first_overflow[0]) == (node, 5)
    for kernel in QUICK_PATHS:
        assert_same(deconv48.simulate(design, codes, kernel=kernel), plain)


def narrowed(design, node, bits):
    """Return settings that cut one node's top bits and leave all others as they are."""
    datapath = deconv48.quantise(design)
    settings = {
        f"datapath.nodes.{name}.bits": datapath.format(name).bits for name in datapath.nodes
    }
    for name in datapath.nodes:
        settings[f"datapath.nodes.{name}.fraction_bits"] = datapath.format(name).fraction_bits
    return settings | {f"datapath.nodes.{node}.bits": bits}


@pytest.mark.parametrize("differentiator", ["first", "last"])
@pytest.mark.parametrize("sample_bits", range(19, 25))
def test_codes_scaled_by_up_to_and_past_sixteen_bits(sample_bits, differentiator):
    design = small_design(
        adc={"bits": 6},
        shaper={"window": 32, "average": 16},
        sample_bits=sample_bits,
        output_bits="sample",
        differentiator=differentiator,
        guard_bits=1,
    )
    assert is_compact(design)
    codes = np.random.default_rng(6).integers(-3, 4, (4, 500), np.int16)
    plain = deconv48.simulate(design, codes, kernel="wide")
    assert plain.overflow_count == 0
    assert_same(deconv48.simulate(design, codes), plain)


@pytest.mark.parametrize("threads", [1, 2, 5, 10**30])
def test_threads_take_turns_at_channels_with_their_own_coefficients(threads):
    designs = [
        small_design(
            {"decay": f"{decay} samples"},
            {"baseline": decay % 7},
            {"window": 40, "average": 24},
            guard_bits=2,
            output_bits="sample",
        )
        for decay in range(400, 450)
    ]
    assert all(map(is_compact, designs))
    codes = np.random.default_rng(5).integers(-99, 100, (len(designs), 20001), np.int16)
    assert_same(
        deconv48.simulate(designs, codes, threads), deconv48.simulate(designs, codes, kernel="wide")
    )


@pytest.mark.parametrize("preset", ["paper-kintex7", "tuned-kintex7"])
@pytest.mark.parametrize("samples", [64, 150])
def test_many_records_shorter_than_the_delay_lines(preset, samples):
    roomy = deconv48.load(preset)
    bits = deconv48.quantise(roomy).format("section2").bits
    design = roomy.with_settings(narrowed(roomy, "section2", bits - 5))
    codes = np.random.default_rng(7).integers(-99, 100, (1201, samples), np.int16)
    codes[::100, 20:] += 4000
    plain = deconv48.simulate(design, codes, kernel="wide")
    assert np.count_nonzero(plain.nodes["section2"].channel_overflows) == 13
    for kernel, threads in product(QUICK_PATHS, (1, 3)):
        assert_same(deconv48.simulate(design, codes, threads, kernel=kernel), plain)
    codes[700, 9] = 8192
    with pytest.raises(deconv48.InputError, match="row 700, sample 9: 8192 is out"):
        deconv48.simulate(design, codes, 2)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize(("dtype", "wrong"), [("i2", 8192), ("i2", -8193), ("u2", 65535)])
def test_a_wrong_code_is_found_in_a_long_record(threads, dtype, wrong):
    # With room for the wrong code in every node, only the check of the codes can find it.
    design = deconv48.load("paper-kintex7", {"datapath.guard_bits": 5})
    for sample in (9000, 9001):
        codes = np.zeros((40, 10000), dtype)
        codes[21, sample] = wrong
        with pytest.raises(deconv48.InputError, match=f"row 21, sample {sample}: {wrong} is out"):
            deconv48.simulate(design, codes, threads)


@pytest.mark.parametrize("threads", [1, 2])
def test_a_signal_stops_a_run_and_the_stream_then_refuses_to_go_on(threads):
    stream = deconv48.Stream(deconv48.load("paper-kintex7"), threads, kernel="wide")
    codes = np.zeros((64, 1 << 20), np.int16)

    def stop_inside_the_kernel(number, frame):
        if stream._torn:
            signal.setitimer(signal.ITIMER_VIRTUAL, 0)
            raise TimeoutError

    before = signal.signal(signal.SIGVTALRM, stop_inside_the_kernel)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.02, 0.02)
        with pytest.raises(TimeoutError) as stopped:
            stream.feed(codes)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    # Python would raise it too, but only after the kernel had returned.
    assert "Channels.run" in " ".join(entry.name for entry in stopped.traceback)
    with pytest.raises(deconv48.InputError, match="call reset"):
        stream.feed(codes[:, :9])
    stream.reset()
    assert stream.feed([100]).trapezoid.tolist() == [1603]
