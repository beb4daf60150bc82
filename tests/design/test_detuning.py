"""A detuned amplifier has just the time constants that were asked for, however slow."""

import math

import numpy as np
import pytest

import deconv48
from deconv48.datapath.array.spread import corners
from deconv48.design.detuning import decay_count, detuned_inverse, time_constant_count
from deconv48.studies.tolerances import detuned
from support import small_design

SAMPLES = np.array([100000, 20000, 5000, 2000])
FOUR_DECAYS = {"decay": [f"{n} samples" for n in SAMPLES], "weights": [0.1, 0.2, 0.6, 0.1]}


def time_constants(roots):
    return [-1 / math.log(abs(root)) for root in roots if root != 1]


def by_roots(design):
    roots = {"zeros": design.zeros, "poles": design.poles, "gain": design.gain}
    return design.with_settings({"amplifier": roots | {"inverse": True}})


@pytest.mark.parametrize("form", [lambda design: design, by_roots])
def test_each_decay_is_stretched_and_the_first_sample_keeps_its_height(form):
    design, factors = form(small_design(FOUR_DECAYS)), [1.03, 0.97, 1, 1.2]
    assert decay_count(design) == 4
    other = detuned_inverse(design, factors)
    assert time_constants(other.zeros) == pytest.approx(SAMPLES * factors, rel=1e-8)
    assert other.gain == design.gain == pytest.approx(other.direct.numerator[0], rel=1e-15)
    assert (other.poles == design.poles) == (form is by_roots)


def test_a_study_stretches_zeros_and_poles():
    design = by_roots(small_design(FOUR_DECAYS))
    other = detuned(design, [1.1] * 4 + [0.9] * (time_constant_count(design) - 4))
    assert time_constants(other.zeros) == pytest.approx(SAMPLES * 1.1, rel=1e-8)
    assert time_constants(other.poles) == pytest.approx(
        0.9 * np.array(time_constants(design.poles)), rel=1e-8
    )
    assert other.poles[0] == 1


def test_a_complex_pair_has_one_time_constant():
    roots = {"zeros": ["0.6+0.3j", "0.6-0.3j", -0.2], "poles": [1], "gain": 1, "inverse": True}
    design = small_design(roots)
    assert decay_count(design) == 1
    first, second, negative = detuned_inverse(design, [2]).zeros
    assert (first**2, second, negative) == (pytest.approx(0.6 + 0.3j), first.conjugate(), -0.2)
    with pytest.raises(ValueError, match="2 factors"):
        detuned_inverse(design, [2, 2])


def test_the_corners_of_a_spread_keep_four_slow_decays():
    design = small_design(FOUR_DECAYS, shaper={"window": 128, "average": 64})
    for name, corner in corners(design, 0.1).items():
        factor = 0.9 if name.startswith("short") else 1.1
        assert time_constants(corner.zeros) == pytest.approx(SAMPLES * factor, rel=1e-8)
        assert len(corner.poles) == 4
    array = design.with_settings({"hardware.coefficients": "loadable"})
    assert len(deconv48.quantise(array).sections) == 5


def test_a_channel_that_inherits_part_of_its_amplifier_keeps_it():
    amplifier = {"inverse": True, "z_numerator": [1, -0.9], "z_denominator": [1, -0.5]}
    own = {"channels.3.amplifier.z_numerator": [1, -0.8]}
    channel = detuned(small_design(amplifier).with_settings(own), [2, 2]).for_channel(3)
    assert (channel.zeros, channel.poles) == ((0.8,), (0.5,))
