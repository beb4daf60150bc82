"""Any design of one channel can be restated as equations."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import deconv48
from support import PLAIN_PRESETS, any_codes, any_design, examples, small_design


def assert_same_bits(design, restated, codes):
    right, found = (deconv48.simulate(each, codes, taps="all") for each in (design, restated))
    for node in right.datapath.nodes:
        name = found.datapath.stage(node).name
        assert np.array_equal(found.traces[name], right.traces[node]), node
    assert np.array_equal(found.trapezoid, right.trapezoid)


@pytest.mark.parametrize("preset", PLAIN_PRESETS)
def test_a_preset_loads_again_with_the_same_bits(preset, cli):
    shown = cli("show", preset, "--equations")
    Path("shown.toml").write_text(shown.out)
    assert (shown.status, 'structure = "equations"' in shown.out) == (0, True)
    codes = np.random.default_rng(0).integers(-8192, 8192, 3000) >> np.repeat([9, 4, 0], 1000)
    assert_same_bits(preset, "shown.toml", codes)


@examples(1)
@given(any_design(), st.data())
def test_so_does_any_design_whose_sums_fit_a_node(design, data):
    datapath = deconv48.quantise(design)
    try:
        restated = deconv48.as_equations(design)
    except deconv48.InputError:
        assert max(max(s.sum_bits, s.unlimited_bits) for s in datapath.stages) > 62
        assume(False)
    assert_same_bits(design, restated, data.draw(any_codes(design, longest=400)))


def test_an_array_has_equations_only_if_its_channels_are_alike():
    loadable = small_design().with_settings({"hardware.coefficients": "loadable"})
    assert_same_bits(loadable, deconv48.as_equations(loadable), np.arange(300))
    unlike = loadable.with_settings({"hardware.channels": 2, "channels.1.shaper.window": 9})
    with pytest.raises(deconv48.InputError, match="take one of CoreModel"):
        deconv48.as_equations(unlike)
