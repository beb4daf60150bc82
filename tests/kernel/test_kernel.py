"""Every path of the compiled kernel against the plain reference."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import deconv48
from deconv48.fixed.word import OVERFLOWS, ROUNDINGS
from deconv48.kernel.lowering import lower
from kernel_checks import assert_is_reference
from support import (
    any_codes,
    any_design,
    assert_same,
    examples,
    is_compact,
    narrow_cascade,
    small_design,
)


@st.composite
def quick_path_design(draw):
    """First-order sections in narrow words: what the fused and skewed loops take."""
    decays = draw(st.lists(st.integers(20, 50000), min_size=1, max_size=5, unique=True))
    return small_design(
        {"decay": [f"{decay} samples" for decay in decays], "weights": [1] * len(decays)},
        {
            "bits": draw(st.integers(10, 16)),
            "polarity": draw(st.sampled_from(["positive", "negative"])),
        },
        {"window": draw(st.integers(1, 600)), "average": draw(st.integers(1, 600))},
        sample_bits=draw(st.integers(17, 32)),
        guard_bits=draw(st.sampled_from(["auto", 0, 1, 2])),
        output_bits=draw(st.sampled_from(["sample", 32, 40])),
        rounding=draw(st.just("floor") | st.sampled_from(ROUNDINGS)),
        overflow=draw(st.sampled_from(OVERFLOWS)),
        error_feedback=draw(st.booleans()),
        stage_register=draw(st.booleans()),
        roots=draw(st.sampled_from(["plain", "distance"])),
        differentiator=draw(st.sampled_from(["first", "last"])),
        gain_position=draw(st.sampled_from(["last", "last", "first"])),
    )


@st.composite
def compact_design(draw):
    """What the 32-bit kernel takes."""
    adc = {"polarity": draw(st.sampled_from(["positive", "negative"]))}
    shaper = {"window": draw(st.integers(1, 300)), "average": draw(st.integers(1, 64))}
    gain_position = draw(st.sampled_from(["last", "first"]))
    design = draw(narrow_cascade(5, adc, shaper, gain_position))
    assume(is_compact(design))
    return design


@st.composite
def long_sum_design(draw):
    """Sums past 63 bits, which 64-bit words take with the help of a guess."""
    words = {
        "datapath.sample_bits": draw(st.integers(36, 48)),
        "datapath.coefficient_bits": draw(st.integers(30, 48)),
        "datapath.structure": draw(st.sampled_from(["cascade", "direct"])),
    }
    design = draw(quick_path_design()).with_settings(words)
    assume(takes_long_sums(design))
    return design


def takes_long_sums(design):
    program = lower(deconv48.quantise(design))
    return program.word_bits == 64 and any(stage.long_sum for stage in program.stages)


designs = any_design() | quick_path_design() | compact_design() | long_sum_design()


@examples(4)
@given(designs, st.data())
def test_one_stream(design, data):
    codes = data.draw(any_codes(design, longest=1800))
    plain = deconv48.simulate(design, codes, taps="all", kernel="wide")
    assert_is_reference(plain, design, codes)
    for kernel in deconv48.kernel_paths():
        for taps in ("all", ()):
            assert_same(deconv48.simulate(design, codes, taps=taps, kernel=kernel), plain)


@examples(3)
@given(designs, st.integers(2, 35), st.integers(1, 3), st.data())
def test_channels_in_lanes_and_threads(design, channels, threads, data):
    codes = data.draw(any_codes(design, channels))
    types = [
        t for t in ("i2", "u2", "i4", "i8", ">i4", "u4", "f8") if np.all(codes.astype(t) == codes)
    ]
    typed = codes.astype(data.draw(st.sampled_from(types)), order=data.draw(st.sampled_from("CF")))
    plain = deconv48.simulate(design, codes, taps="all", kernel="wide")
    assert_is_reference(plain, design, codes, data.draw(st.integers(0, channels - 1)))
    for kernel in deconv48.kernel_paths():
        for taps in ("all", ()):
            assert_same(deconv48.simulate(design, typed, threads, taps=taps, kernel=kernel), plain)


@examples(3)
@given(
    designs, st.sampled_from([None, 1, 5, 17]), st.sampled_from(deconv48.kernel_paths()), st.data()
)
def test_any_split_gives_the_same_bits(design, channels, kernel, data):
    codes = data.draw(any_codes(design, channels, longest=1500))
    cuts = sorted(
        data.draw(st.lists(st.integers(0, codes.shape[-1]) | st.integers(0, 9), max_size=8))
    )
    stream = deconv48.Stream(design, kernel=kernel)
    results = [stream.feed(codes[..., a:b]) for a, b in pairwise([0, *cuts, None])] + [
        stream.finish()
    ]
    whole = deconv48.simulate(design, codes, kernel="wide")
    assert np.array_equal(np.concatenate([r.trapezoid for r in results], axis=-1), whole.trapezoid)
    assert results[-1].nodes == whole.nodes


@pytest.mark.parametrize("kernel", deconv48.kernel_paths())
@pytest.mark.parametrize("roots", ["plain", "distance"])
def test_each_channel_has_its_own_coefficients(kernel, roots):
    designs = [
        small_design(
            {"decay": f"{decay} samples"}, {"baseline": decay % 7}, roots=roots, guard_bits=2
        )
        for decay in [*range(400, 440, 2), 90, 20000]
    ]
    codes = np.random.default_rng(3).integers(-8192, 8192, (len(designs), 200))
    result = deconv48.simulate(designs, codes, kernel=kernel)
    for row, design in enumerate(designs):
        assert_is_reference(result, design, codes, row)


@pytest.mark.parametrize("kernel", deconv48.kernel_paths())
@pytest.mark.parametrize("dtype", ["i2", "i4", "i8"])
def test_a_wrong_code_is_found_anywhere(kernel, dtype):
    for shape in ((1, 1300), (17, 300)):
        for place, value in ((0, 8192), (700, -8193), (-1, 8192), (-40, np.iinfo(dtype).min)):
            codes = np.zeros(shape, dtype)
            codes.flat[place] = value
            row, sample = divmod(place % codes.size, shape[1])
            with pytest.raises(deconv48.InputError, match=f"row {row}, sample {sample}: -?[0-9]"):
                deconv48.simulate(deconv48.load("paper-kintex7"), codes, kernel=kernel)


def test_48_bit_words_are_exact_past_64_bit_sums():
    design = deconv48.load(
        "paper-direct", {"datapath.sample_bits": 48, "datapath.coefficient_bits": 48}
    )
    assert deconv48.quantise(design).stage("direct").sum_bits > 90
    codes = np.random.default_rng(4).integers(-8192, 8192, 600)
    assert_is_reference(deconv48.simulate(design, codes, taps="all"), design, codes)


def pinned_cascade(bits, shift, stored, **datapath):
    """Two sections and a gain on whole codes, each coefficient but b0 being stored / 2^shift."""
    word, tap = {"bits": bits, "fraction_bits": 0}, {"stored": stored, "shift": shift}
    section = word | {"feedforward": [{"whole": 1}, tap], "feedback": [tap]}
    gain = word | {"feedforward": [tap], "error_feedback": datapath["error_feedback"]}
    nodes = {"input": word, "section1": section, "section2": section, "gain": gain}
    amplifier = {"decay": ["500 samples", "50 samples"], "weights": [1, 1]}
    return small_design(amplifier, differentiator="last", nodes=nodes, **datapath)


def assert_is_reference_on_every_path(design, codes):
    plain = deconv48.simulate(design, codes, taps="all", kernel="wide")
    assert_is_reference(plain, design, codes)
    for kernel in deconv48.kernel_paths():
        assert_same(deconv48.simulate(design, codes, kernel=kernel), plain)
        alone = deconv48.simulate(design, codes[0], kernel=kernel)
        assert np.array_equal(alone.trapezoid, plain.trapezoid[0])


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("returns", "late"), [(False, False), (True, False), (True, True)])
@pytest.mark.parametrize(("bits", "shift"), [(8, 1), (20, 9), (45, 9), (45, 40)])
def test_ties_on_both_sides_of_zero(rounding, returns, late, bits, shift):
    options = {"rounding": rounding, "error_feedback": returns, "stage_register": late}
    design = pinned_cascade(bits, shift, 1 << shift - 1, **options)
    assert takes_long_sums(design) == (shift == 40)
    codes = np.random.default_rng(5).integers(-3, 4, (5, 700))
    codes[:, 600:] *= 40  # which overflows the shortest words
    assert_is_reference_on_every_path(design, codes)


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize("shift", [46, 52, 59, 60])
def test_the_longest_sums_at_full_scale(rounding, shift):
    design = pinned_cascade(48, shift, 2**47 - 1, rounding=rounding, error_feedback=True)
    design = design.with_settings({"datapath.nodes.input.fraction_bits": 34})
    finer = {
        f"datapath.nodes.{node}.fraction_bits": 34 for node in ("section1", "section2", "gain")
    }
    design = design.with_settings(finer)
    assert takes_long_sums(design)
    codes = np.random.default_rng(6).integers(-8192, 8192, (5, 700))
    assert_is_reference_on_every_path(design, codes)
