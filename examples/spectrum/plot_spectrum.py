"""Checks rtl_events.csv against heights.csv, and draws the RTL's heights as spectrum.png."""

import numpy as np
from matplotlib.figure import Figure

import deconv48

rtl = np.genfromtxt("rtl_events.csv", delimiter=",", names=True)
model = np.genfromtxt("heights.csv", delimiter=",", names=True)
lsb = deconv48.quantise(deconv48.load("spectrometer/design.toml")).lsb("height")

np.testing.assert_array_equal(rtl["time"], model["sample"])
np.testing.assert_array_equal(rtl["height"], np.rint(model["height"] / lsb))
np.testing.assert_array_equal(rtl["unsettled"], model["in_baseline"])
for flag in ("pile_up", "clipped", "overflow"):
    np.testing.assert_array_equal(rtl[flag], model[flag])
print(f"The RTL's {len(rtl)} events equal those of heights.csv.")

heights = rtl["height"] * lsb
flagged = rtl["pile_up"] + rtl["clipped"] + rtl["overflow"] + rtl["unsettled"] > 0
figure = Figure(figsize=(7, 3), layout="constrained")
axes = figure.subplots()
axes.hist([heights[~flagged], heights[flagged]], 300, stacked=True, label=["no flag", "flagged"])
axes.set(xlabel="height (codes)", ylabel="events", yscale="log")
axes.legend()
figure.savefig("spectrum.png")
