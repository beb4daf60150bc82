"""The smallest train of pulses that overflows the paper's datapath, saved for the RTL team."""

import deconv48
from deconv48 import strategies as ds

cases = ds.cases(deconv48.load("paper-kintex7"), ds.pulse_trains)
found = ds.counterexample(cases, lambda case: case.result.overflow_count == 0)
print("It holds." if found is None else f"It fails for {found}, saved in {found.save('overflow')}")
