"""``simulate``, whole chain with overflow counting, against ``sosfilt`` on the same samples."""

import numpy as np
import pytest
from noise import PAPER, noise

import deconv48

SHAPES = ["stream", "64ch"]
HEADLINES = [("stream", 1), ("64ch", 1), ("64ch", 2)]
EQUATIONS = {
    # A recursion, a boxcar, a clamp and a selection.
    "six": """
        d         = x[n] - x[n-128]
        step: s28 = half_up(65400 * step[n-1] + (d[n] << 20), 16)
        boxcar    = boxcar[n-1] + step[n] - step[n-64]
        scaled    = half_up(2097 * boxcar[n], 21)
        clamped   = clamp(scaled[n], 0, 16383)
        y         = clamped[n] if clamped[n] > 30 else 0
    """,
    # The same, where the recursion has the clamp inside it and so runs sample by sample.
    "six_with_a_loop": """
        d         = x[n] - x[n-128]
        step      = clamp(half_up(65400 * step[n-1] + (d[n] << 20), 16), -99999999, 99999999)
        boxcar    = boxcar[n-1] + step[n] - step[n-64]
        scaled    = half_up(2097 * boxcar[n], 21)
        size      = abs(scaled[n])
        y         = size[n] if size[n] > 30 else 0
    """,
    "paper": """
        x0        = x[n] << 10
        x1: s25   = ((x0[n] << 17) - 130938 * x0[n-1] + 131068 * x1[n-1]) >> 17
        x2: s25   = ((x1[n] << 17) - 130548 * x1[n-1] + 130625 * x2[n-1]) >> 17
        x3: s25   = ((x2[n] << 17) - 127486 * x2[n-1] + 127830 * x3[n-1]) >> 17
        step: s25 = (x3[n] * 65676) >> 16
        d         = step[n] - step[n-128]
        total     = total[n-1] + d[n] - d[n-64]
        trapezoid = total[n] >> 6
    """,
}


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


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("case", EQUATIONS)
def test_equations(ratio, case, shape):
    datapath = {"structure": "equations", "equations": EQUATIONS[case]}
    design = deconv48.Design({"adc": {"sample_rate": "125 MHz", "bits": 14}, "datapath": datapath})
    codes, peer = noise(shape)
    assert deconv48.simulate(design, codes).overflow_count == 0
    ratio(lambda: deconv48.simulate(design, codes), peer, codes.size, rounds=9)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("case", ["events_only", "traces", "inner_tap"])
def test_events(ratio, case, shape):
    design = deconv48.load("tuned-kintex7").with_settings({"trigger.threshold": 200})
    codes, peer = noise(shape)
    pulse = np.rint(1000 * np.exp(-np.arange(4096) / 891)).astype(codes.dtype)
    codes += np.tile(np.roll(pulse, 2000), codes.shape[-1] // len(pulse))
    options = {"events_only": case != "traces", "taps": ["fast"] if case == "inner_tap" else []}
    assert len(deconv48.simulate(design, codes, **options).events) >= codes.size // len(pulse)
    ratio(lambda: deconv48.simulate(design, codes, **options), peer, codes.size, rounds=5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("structure", ["jordanov", "stein"])
def test_one_decay(ratio, structure, shape):
    settings = {"amplifier": {"decay": "500 samples"}, "datapath": {"structure": structure}}
    design, (codes, peer) = PAPER.with_settings(settings), noise(shape)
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
