"""The samples that the benchmarks share, and their peer."""

import numpy as np
from scipy.signal import sosfilt, zpk2sos

import deconv48

PAPER = deconv48.load("paper-kintex7")
SOS = zpk2sos(PAPER.zeros, PAPER.poles, PAPER.gain)
SHAPES = {"stream": (1 << 22,), "64ch": (64, 65536), "1024": (4096, 1024), "128": (32768, 128)}


def noise(shape, dtype=np.int16):
    """Return synthetic noise as codes, and a call of the peer on it, already in float64."""
    floats = np.rint(np.random.default_rng(0).normal(0, 20, SHAPES[shape]))
    return floats.astype(dtype), lambda: sosfilt(SOS, floats)
