"""The shortest train of the paper's 250 mV pulses, or smaller, that overflows its datapath."""

from functools import partial

import deconv48
from deconv48 import strategies as ds

cases = ds.cases(deconv48.load("paper-kintex7"), partial(ds.pulse_trains, max_height=1781))
found = ds.counterexample(cases, lambda case: case.result.overflow_count == 0)
print("It holds." if found is None else f"It fails for {found}, saved in {found.save('overflow')}")
