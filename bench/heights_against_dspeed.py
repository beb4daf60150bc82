"""Pulse heights from dspeed's float pole_zero and trap_norm.

    python bench/heights_against_dspeed.py RECORDING CHANNEL   compares ours, at the same settings
    python bench/heights_against_dspeed.py --list IN.npy OUT   is the peer of test_run.py

dspeed is under the GPL and is no dependency: install it yourself to run this.
"""

import sys
from pathlib import Path

import numpy as np
from dspeed.processors import fixed_time_pickoff, min_max, pole_zero, time_point_thresh, trap_norm

RECORDS_AT_ONCE = 64


def compare(path: str, channel: str) -> None:
    import deconv48

    with deconv48.read(path, channel=channel) as recording:
        design, codes = deconv48.fit(recording, order=1).design, recording.records()
    pulses = deconv48.pulse_heights(design, codes, crop=":")
    whole = np.isfinite(pulses.height)
    signal = codes - deconv48.simulate(design, codes).baseline[:, None].astype(float)
    step = pole_zero(signal, -1 / np.log(design.zeros[0].real), np.empty_like(signal))
    flat = design.window - design.average
    trapezoid = trap_norm(step, design.average, flat, np.empty_like(signal))
    misses = pulses.height[whole] / trapezoid[pulses.record[whole], pulses.sample[whole]] - 1
    print(f"{len(misses)} pulses; the largest difference is {100 * np.abs(misses).max():.4f}%")


def list_heights(path: str, output: str) -> None:
    """One height for each record, with the presets' shaper: read 95 samples after half height."""
    records = np.load(path, mmap_mode="r")
    step, trapezoid = np.empty((2, RECORDS_AT_ONCE, records.shape[1]), np.float32)
    _, top_at, _, top, start, height = np.empty((6, RECORDS_AT_ONCE), np.float32)
    with Path(output).open("w") as file:
        for first in range(0, len(records), RECORDS_AT_ONCE):
            signal = records[first : first + RECORDS_AT_ONCE].astype(np.float32)
            pole_zero(signal, 891, step)
            trap_norm(step, 64, 64, trapezoid)
            min_max(signal, _, top_at, _, top)
            time_point_thresh(signal, top / 2, top_at, 0, start)
            fixed_time_pickoff(trapezoid, start + 95, ord("n"), height)
            file.write("".join(f"{value:.7g}\n" for value in height.tolist()))


if __name__ == "__main__":
    list_heights(*sys.argv[2:]) if sys.argv[1] == "--list" else compare(*sys.argv[1:])
