import shlex

import pytest

import deconv48
from deconv48.accuracy.limits import ErrorLimits
from deconv48.cli.settings import parse_settings
from deconv48.hardware.passes.mapping import count_slices
from deconv48.search.other_devices import on_other_devices
from support import small_design


def found_for(design):
    """Also check that the printed flags give each datapath."""
    found = on_other_devices(design)
    for words in found.values():
        settings = parse_settings(shlex.split(words.flags)[1::2])
        assert deconv48.quantise(design.with_settings(settings)) == words.datapath
    return found


def failures(design, words):
    return ErrorLimits(design).accuracy(words.datapath).failures


@pytest.mark.parametrize(("own", "other"), [("kintex7", "ultrascale"), ("ultrascale", "kintex7")])
def test_words_that_suit_another_device_stay(own, other):
    design = deconv48.load("tuned-kintex7", {"datapath.device": own})
    words = found_for(design)[other]
    assert (words.origin, words.settings) == ("own", {"datapath.device": other})
    assert (failures(design, words), count_slices(words.datapath)) == ((), 7)


def test_the_papers_form_fails_on_spartan6_and_passes_on_kintex7():
    kintex7, spartan6 = map(deconv48.load, ("paper-kintex7", "paper-spartan6"))
    narrow, wide = found_for(kintex7)["spartan6"], found_for(spartan6)["kintex7"]
    assert narrow.datapath == deconv48.quantise(spartan6)
    assert failures(kintex7, narrow) == ("pulse_error",)
    assert wide.datapath == deconv48.quantise(kintex7)
    assert failures(spartan6, wide) == ()


def test_integers_are_chosen_together_where_rounded_ones_miss():
    settings = {"datapath": {"device": "spartan6"}, "budget": {"guarantee": 0.125}}
    design = deconv48.load("paper-kintex7").with_settings(settings)
    words = found_for(design)["kintex7"]
    assert (words.origin, failures(design, words), count_slices(words.datapath)) == (
        "integers",
        (),
        7,
    )


def test_jordanovs_multiplier_gets_the_fraction_bits_that_it_needs():
    design = small_design({"decay": "20.3 samples"}, structure="jordanov")
    design = design.with_settings({"budget.tolerance": 0.1})
    assert ErrorLimits(design).first_failure(deconv48.quantise(design))[0] == "pulse_error"
    words = found_for(design)["spartan6"]
    assert (words.origin, failures(design, words), count_slices(words.datapath)) == ("words", (), 1)
