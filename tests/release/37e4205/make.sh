#!/usr/bin/env bash
# How commit 37e4205 made the other files of this folder. All signals are synthetic.
set -euo pipefail
python - <<'PYTHON'
import h5py
import numpy as np
from scipy.signal import lfilter

random, channel = np.random.default_rng(0), np.arange(32) % 2
charge = np.diff(np.clip((np.arange(700) - 150) / 4, 0, 1), prepend=0)
records = np.empty((32, 700))
for row, number in enumerate(channel):
    height, rest, decay = (1000, 2000)[row // 2 % 2], (500, 620)[number], (300, 315)[number]
    pulse = lfilter([height], [1, -np.exp(-1 / decay)], charge)
    records[row] = np.rint(rest + pulse + random.normal(0, 1.5, 700))
with h5py.File("pair.lh5", "w") as file:
    file["raw/waveform/values"], file["raw/channel"] = records.astype("u2"), channel
    file["raw/waveform/dt"] = np.full(32, 20)
    file["raw/waveform/dt"].attrs["units"] = "ns"
padded = records[0:16:2].astype("u2")
padded[:, -8:] = 0
np.save("padded.npy", padded)
PYTHON
deconv48 fit pair.lh5 --per-channel -o detector.toml
rm detector.fit.html
deconv48 build array.toml -o array
deconv48 build jordanov.toml -o jordanov --extras nodes,clock
deconv48 registers reloaded.toml --core array -o writes
tar -cJf build.tar.xz --remove-files array jordanov writes

here="$PWD"
for step in "program.py $here/output.json" "$here/../play_commands.py $here/commands.json"; do
    (cd "$(mktemp -d)" && cp -r "$here"/. . && tar -xf build.tar.xz && python $step)
done
