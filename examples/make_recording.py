"""Writes wave0.dat: 200 synthetic pulses of the paper's amplifier, as CAEN WaveDump would."""

import struct
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

import deconv48

inverse = deconv48.load("paper-kintex7")
random = np.random.default_rng(0)
with Path("wave0.dat").open("wb") as file:
    for event in range(200):
        height = random.choice([900, 2500]) * random.normal(1, 0.01)
        charge = height * np.clip((np.arange(4096) - random.integers(400, 440)) / 8, 0, 1)
        pulse = lfilter(np.poly(inverse.poles), np.poly(inverse.zeros), charge)
        codes = np.rint(14000 - pulse + random.normal(0, 2, 4096)).astype("<u2")
        file.write(struct.pack("<6I", 24 + codes.nbytes, 0, 0, 0, event, 0) + codes.tobytes())
