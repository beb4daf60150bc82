"""With error feedback no rounding mode matters, whatever the input. Run it with pytest."""

from hypothesis import given, settings
from hypothesis import strategies as st

import deconv48
from deconv48 import strategies as ds

MINE = deconv48.load("tuned-kintex7")
MODES = st.sampled_from(["toward_zero", "half_up", "half_away", "half_even"])


@settings(deadline=None, derandomize=True, database=None)
@given(ds.cases(ds.designs(MINE, {"datapath.rounding": MODES}), ds.hostile_signals))
def test_every_mode_is_within_a_twentieth_of_a_code_of_floor(case):
    floor = deconv48.simulate(MINE, case.signal)
    assert case.result.overflow_count == 0
    assert abs(case.result.codes() - floor.codes()).max() < 0.05


if __name__ == "__main__":
    test_every_mode_is_within_a_twentieth_of_a_code_of_floor()
    print("It holds.")
