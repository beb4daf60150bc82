"""A core with the wrong rule for ties must fail a case, or the set must say that it would not."""

from dataclasses import replace

import numpy as np
import pytest

import deconv48
from deconv48.signals.portable_random import PortableRandom
from deconv48.verification.vectors.ties import tie_stimulus, tie_warnings
from support import small_design

TO_NEAREST = ("half_up", "half_away", "half_even")


def germanium(structure, rounding):
    adc, shaper = {"sample_rate": "125 MHz", "baseline": 0}, {"window": 64, "average": 32}
    options = {"structure": structure, "rounding": rounding}
    options |= {"error_feedback": False} if structure == "cascade" else {}
    return small_design({"decay": "50 us"}, adc, shaper, **options)


def with_rule(datapath, stage, rounding):
    wrong = replace(stage, output=replace(stage.output, rounding=rounding))
    return replace(datapath, stages=tuple(wrong if s is stage else s for s in datapath.stages))


@pytest.mark.parametrize("rounding", TO_NEAREST)
@pytest.mark.parametrize("structure", ["stein", "cascade"])
def test_the_case_tells_the_rules_apart_where_chance_would_not(structure, rounding):
    design = germanium(structure, rounding)
    datapath, codes = deconv48.quantise(design), tie_stimulus(design, PortableRandom(0)).tolist()
    stage = max(datapath.stages, key=lambda one: one.drop)
    assert stage.drop >= 20
    traces = {
        tuple(deconv48.Reference(with_rule(datapath, stage, rule)).run(codes))
        for rule in TO_NEAREST
    }
    assert len(traces) == 3


def test_a_set_without_a_tie_says_so():
    design = germanium("stein", "half_up")
    noise = PortableRandom(0).integers(-2000, 2000, 500)
    (warning,) = tie_warnings(deconv48.quantise(design), [(noise, 0)])
    assert "no case tells half_up from half_away and half_even" in warning
    assert list(tie_warnings(deconv48.quantise(design), [(np.zeros(9, int), 0)])) == []
    assert deconv48.vectors(design).warnings == ()
