"""Compares pulse heights with dspeed's float pole_zero and trap_norm, at the same settings.

    python bench/heights_against_dspeed.py RECORDING CHANNEL

dspeed is under the GPL and is no dependency: install it yourself to run this.
"""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from dspeed.processors import pole_zero, trap_norm

import deconv48
from deconv48.recordings import ReadOptions, open_recording


def main(recording: str, channel: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        design_file, energies = Path(folder, "fit.toml"), Path(folder, "energies.csv")
        for command in (
            ["fit", recording, "--order", "1", "-o", design_file],
            ["run", design_file, recording, "-o", f"{folder}/out.npz", "--energies", energies],
        ):
            subprocess.run(
                [sys.executable, "-m", "deconv48", *command, "--channel", channel],
                check=True,
                stdout=subprocess.DEVNULL,
            )
        design = deconv48.load(design_file)
        pulses = [row for row in csv.DictReader(energies.read_text().splitlines()) if row["height"]]
    with open_recording(recording, ReadOptions(channel=channel)) as opened:
        codes = opened.read()
    signal = codes - deconv48.simulate(design, codes).baseline[:, None].astype(float)
    step, trapezoid = np.empty_like(signal), np.empty_like(signal)
    pole_zero(signal, -1 / np.log(design.zeros[0].real), step)
    trap_norm(step, design.average, design.window - design.average, trapezoid)
    misses = [
        float(p["height"]) / trapezoid[int(p["record"]), int(p["sample"])] - 1 for p in pulses
    ]
    print(f"{len(misses)} pulses; the largest difference is {100 * np.abs(misses).max():.4f}%")


if __name__ == "__main__":
    main(*sys.argv[1:])
