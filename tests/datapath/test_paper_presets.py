"""The presets against their equations, written out here without any of the package's code."""

from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp
from scipy.signal import lfilter

import deconv48
from support import PAPER_A, PAPER_B

ROOTS = [(130938, 131068), (130548, 130625), (127486, 127830)]
GAIN = 65676


def wrap(value, bits):
    return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)


def cascade(codes, bits):
    x = [code << bits - 15 for code in codes]
    for zero, pole in ROOTS:
        y = [0]
        for now, before in zip(x, [0, *x], strict=False):
            y.append(wrap(((now << 17) - zero * before + pole * y[-1]) >> 17, bits))
        x = y[1:]
    return [wrap(value * GAIN >> 16, bits) for value in x]


def direct(codes, bits):
    b, a = ([round(Fraction(c) * 2**32) for c in side] for side in (PAPER_B, PAPER_A))
    x, y = [0] * 3 + [code << bits - 15 for code in codes], [0] * 3
    for n in range(3, len(x)):
        total = sum(b[k] * x[n - k] for k in range(4)) - sum(a[k] * y[n - k] for k in (1, 2, 3))
        y.append(wrap(total >> 32, bits))
    return y[3:]


def shaper(step):
    d = [now - then for now, then in zip(step, [0] * 128 + step, strict=False)]
    return [sum(d[max(n - 63, 0) : n + 1]) >> 6 for n in range(len(d))]


@pytest.mark.parametrize(
    ("preset", "iir", "bits"),
    [("paper-kintex7", cascade, 25), ("paper-spartan6", cascade, 18), ("paper-direct", direct, 25)],
)
def test_bit_for_bit_through_overflow(preset, iir, bits):
    random = np.random.default_rng(1)
    codes = np.concatenate(
        [
            random.integers(-8192, 8192, 900),
            [8191] * 1500,
            [-8192] * 2500,
            random.integers(-9, 9, 1500),
        ]
    )
    step, design = iir(codes.tolist(), bits), deconv48.load(preset)
    trapezoid = shaper(step)
    assert deconv48.Reference(design).run(codes.tolist()) == trapezoid
    for kernel in deconv48.kernel_paths():
        for rows in (codes, np.tile(codes, (8, 1))):
            result = deconv48.simulate(design, rows, taps=["step"], kernel=kernel)
            assert np.all(result.traces["step"] == step)
            assert np.all(result.trapezoid == trapezoid)
            assert result.overflow_count > 0
            assert result.trapezoid_lsb == 2.0 ** (15 - bits)


@pytest.mark.parametrize(
    ("preset", "expected"), [("paper-kintex7", (0.31, 0.99, 3.6)), ("paper-spartan6", (21, 18, 21))]
)
def test_yardstick(preset, expected):
    pulse = lfilter(PAPER_A, PAPER_B, np.arange(1024) >= 64)
    for height, figure in zip((392, 1781, 7000), expected, strict=True):
        noise = [np.random.default_rng(seed).normal(0, 2, 1024) for seed in range(20)]
        codes = np.rint(height * pulse + noise)
        trapezoid = np.convolve([1] + [0] * 127 + [-1], np.ones(64) / 64)
        ideal = lfilter(trapezoid, 1, lfilter(PAPER_B, PAPER_A, codes))
        error = np.abs(deconv48.simulate(deconv48.load(preset), codes).codes() - ideal).max()
        assert error == pytest.approx(figure, rel=0.04)


@pytest.mark.parametrize("overflow", ["wrap", "saturate"])
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("floor", "floor"),
        ("toward_zero", "fix"),
        ("half_up", "nearest_posinf"),
        ("half_away", "nearest_away"),
        ("half_even", "around"),
    ],
)
def test_fxpmath_agrees(ours, theirs, overflow):
    settings = {"datapath.rounding": ours, "datapath.overflow": overflow, "datapath.guard_bits": 0}
    design = deconv48.load("paper-spartan6", settings)
    codes = [*np.random.default_rng(2).integers(-8192, 8192, 20).tolist(), *[8191] * 10]
    result = deconv48.simulate(design, codes, taps="all")

    def word(value):
        return Fxp(value.get_val(), True, 18, 4, rounding=theirs, overflow=overflow)

    x = [Fxp(code, True, 18, 4) for code in codes]
    for number, roots in enumerate(ROOTS, start=1):
        zero, pole = (Fxp(root, True, 18, 17, raw=True) for root in roots)
        y = [Fxp(0, True, 18, 4)]
        for now, before in zip(x, [y[0], *x], strict=False):
            y.append(word(now - zero * before + pole * y[-1]))
        x = y[1:]
        assert [int(value.val) for value in x] == result.traces[f"section{number}"].tolist()
    step = [int(word(value * Fxp(GAIN, True, 18, 16, raw=True)).val) for value in x]
    assert step == result.traces["gain"].tolist()
    assert result.overflow_count > 0


def test_the_direct_form_overflows_on_one_pulse():
    codes = np.rint(1781 * lfilter(PAPER_A, PAPER_B, np.arange(4096) >= 256))
    result = deconv48.simulate(deconv48.load("paper-direct"), codes)
    assert result.nodes["direct"].first_overflow == (0, 2679)
