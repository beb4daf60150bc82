"""Plays stream.npy through the Verilog in spectrometer/, with Icarus. Writes rtl_events.csv."""

import subprocess
from pathlib import Path

import numpy as np

import deconv48

rtl = Path("spectrometer/rtl/verilog")
bench = Path(__file__).with_name("events_tb.v")
baseline = deconv48.load("spectrometer/design.toml").adc.baseline

np.savetxt("codes.hex", np.load("stream.npy"), fmt="%x")
options = ["-I", rtl, f"-Pevents_tb.BASELINE={baseline}", "-o", "events_tb.vvp"]
subprocess.run(["iverilog", *options, bench, *rtl.glob("*.v")], check=True)
subprocess.run(["vvp", "events_tb.vvp"], check=True)
