"""For any amplifier within 5% of mine and any pulse up to full scale, the error is under a code."""

import deconv48
from deconv48 import strategies as ds

mine = deconv48.load("tuned-kintex7")
cases = ds.cases(ds.designs_near(mine, 0.05), ds.pulses)
found = ds.counterexample(cases, lambda case: case.error < 1)
print("It holds." if found is None else f"It fails for {found}, saved in {found.save('failure')}")
