"""``simulate``, whole chain with overflow counting, against ``sosfilt`` on the same samples."""

import numpy as np
import pytest
from noise import PAPER, noise

import deconv48

SHAPES = ["stream", "64ch"]
HEADLINES = [("stream", 1), ("64ch", 1), ("64ch", 2)]


@pytest.mark.parametrize(("shape", "threads"), HEADLINES)
@pytest.mark.parametrize("preset", ["paper-kintex7", "tuned-kintex7"])
def test_headline(ratio, preset, shape, threads):
    design, (codes, peer) = deconv48.load(preset), noise(shape)
    assert deconv48.simulate(design, codes).overflow_count == 0
    ratio(lambda: deconv48.simulate(design, codes, threads), peer, codes.size)


@pytest.mark.parametrize("shape", ["1024", "128"])
def test_short_records(ratio, shape):
    # The peer has its long records here too, since short ones would slow it.
    design, codes, peer = deconv48.load("tuned-kintex7"), noise(shape)[0], noise("64ch")[1]
    ratio(lambda: deconv48.simulate(design, codes), peer, codes.size)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kernel", deconv48.kernel_paths()[1:])
def test_path(ratio, kernel, shape):
    codes, peer = noise(shape)
    ratio(lambda: deconv48.simulate(PAPER, codes, kernel=kernel), peer, codes.size, rounds=9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("case", ["direct", "untuned", "long_words", "int64", "overflowing"])
def test_other(ratio, case, shape):
    settings = {
        "direct": {"datapath.structure": "direct"},
        "untuned": {"datapath": {}},
        "long_words": {"datapath.output_bits": 40},
    }
    design = PAPER.with_settings(settings.get(case, {}))
    codes, peer = noise(shape, np.int64 if case == "int64" else np.int16)
    codes += 8000 * (case == "overflowing")
    ratio(lambda: deconv48.simulate(design, codes), peer, codes.size, rounds=9)


def test_peer_plain_copy(ratio):
    codes, peer = noise("64ch")
    ratio(lambda: codes.astype(np.int32), peer, codes.size)


def test_peer_fxpmath(ratio):
    from fxpmath import Fxp

    def word(value):
        return Fxp(value.get_val(), True, 25, 10, rounding="floor", overflow="wrap")

    ratio(
        sample_by_sample(lambda v, bits, fraction: Fxp(v, True, bits, fraction), word, 100),
        noise("stream")[1],
        100,
        1 << 22,
        3,
    )


def test_peer_apytypes(ratio):
    fixed = pytest.importorskip("apytypes").APyFixed

    def make(value, bits, fraction):
        return fixed.from_float(value, bits=bits, frac_bits=fraction)

    run = sample_by_sample(make, lambda value: value.cast(bits=25, frac_bits=10), 20000)
    ratio(run, noise("stream")[1], 20000, 1 << 22, 3)


def sample_by_sample(make, word, count):
    """Return a run of the three sections alone, in a library's fixed-point numbers."""
    samples = [make(float(code), 25, 10) for code in noise("stream")[0][:count]]
    roots = [
        (make(z.real, 18, 17), make(p.real, 18, 17))
        for z, p in zip(PAPER.zeros, PAPER.poles, strict=True)
    ]

    def run():
        x = samples
        for zero, pole in roots:
            y = [make(0.0, 25, 10)]
            for now, before in zip(x, [y[0], *x], strict=False):
                y.append(word(now - zero * before + pole * y[-1]))
            x = y[1:]

    return run


@pytest.mark.filterwarnings("ignore")
def test_peer_dspeed(ratio):
    processors = pytest.importorskip("dspeed.processors")
    codes, peer = noise("64ch", np.float32)
    step, trapezoid = np.empty_like(codes), np.empty_like(codes)

    def run():
        processors.pole_zero(codes, 891, step)
        processors.trap_norm(step, 64, 64, trapezoid)

    ratio(run, peer, codes.size, rounds=5)
