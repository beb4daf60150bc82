"""Writes stream.npy: 1 ms of a synthetic detector at 100 MS/s, with two lines and a drift."""

import numpy as np
from scipy.signal import lfilter

SAMPLES, RISE, DECAY = 100_000, 10, 150

random = np.random.default_rng(0)
arrives = random.random(SAMPLES) < 1 / 400
heights = random.choice([900, 1500], SAMPLES) * random.normal(1, 0.005, SAMPLES)
pulses = lfilter(np.ones(RISE) / RISE, [1, -np.exp(-1 / DECAY)], arrives * heights)
baseline = 2000 + 5 * np.sin(2 * np.pi * np.arange(SAMPLES) / SAMPLES)
np.save("stream.npy", np.rint(random.normal(baseline + pulses, 2)).astype(np.uint16))
