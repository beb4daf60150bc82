"""The table of words says what the design with that one change would be told by its own verdict."""

import numpy as np
import pytest

import deconv48
from deconv48.accuracy.limits import ErrorLimits
from deconv48.accuracy.verdict import Requirements
from deconv48.accuracy.words import WordTrials
from deconv48.hardware.circuit import PlainCircuit
from deconv48.implementation import implement
from support import slow, small_design

SHAPER = {"window": 40, "average": 16}


def verdict_of(design):
    return Requirements(design).verdict(deconv48.quantise(design))


def words_of(design):
    return WordTrials(ErrorLimits(design), PlainCircuit(deconv48.quantise(design))).words(id)


def resized(design, node, top=0, low=0):
    word, key = implement(design).datapath.format(node), f"datapath.nodes.{node}"
    bits = {f"{key}.bits": word.bits + top + low, f"{key}.fraction_bits": word.fraction_bits + low}
    return design.with_settings(bits)


def rows(budget):
    return {row.word: row for row in (*budget.word_table.nodes, *budget.word_table.coefficients)}


@pytest.mark.parametrize("node", ["difference", "section1", "section3"])
def test_a_nodes_trials_are_the_verdicts_of_the_changed_design(tuned, node):
    (word,) = (word for word in tuned.words.nodes if word.node == node)
    for trial, change in ((word.without_top_bit, {"top": -1}), (word.without_low_bit, {"low": -1})):
        verdict = verdict_of(resized(tuned.design, node, **change))
        assert (trial.error, trial.failure is None) == (verdict.error, verdict.passed)
        assert trial.never_overflows == verdict.never_overflows
    if word.with_low_bit:
        longer = resized(tuned.design, node, low=1)
        circuit = implement(longer).circuit
        assert word.with_low_bit.error == verdict_of(longer).error
        assert word.cost.dsp_slices == circuit.dsp_slices - tuned.dsp_slices
        assert word.cost.fabric_bits == circuit.fabric_bits.total - tuned.fabric_bits.total


def test_a_shorter_coefficient_is_the_better_of_its_two_neighbours(tuned):
    (word,) = (w for w in tuned.words.coefficients if (w.node, w.name) == ("section3", "B1"))
    errors = []
    for stored in (57377, 57378):  # 114755 / 2
        taps = [{"whole": 1}, {"whole": -1, "stored": stored, "shift": 21}]
        design = tuned.design.with_settings({"datapath.nodes.section3.feedforward": taps})
        errors.append(verdict_of(design).error)
    assert word.without_low_bit.error == pytest.approx(min(errors))
    assert word.without_low_bit.failure == "pulse_error"


def test_the_table_admits_what_is_spare_exact_or_free(tuned):
    found = rows(tuned)
    assert {name: found[name].finding for name in ("input", "difference", "section3")} == {
        "input": "Exact",
        "difference": "Could be shorter",
        "section3": "Could be shorter",
    }
    assert "25-bit port, at no cost in slices" in found["section3"].reason
    assert "1 integer bit spare" in found["difference"].reason
    assert (found["section3"].more_slices, found["section3 B1"].finding) == ("+2", "Needed")
    assert found["section1"].without_top_bit == "passes, may overflow"
    assert found["section1 A1"].without_low_bit == "no change"  # -916 is even
    assert "48-bit sum" in found["section1 A1"].reason


@pytest.mark.parametrize("structure", ["jordanov", "stein"])
def test_words_that_their_bounds_have_sized_have_no_spare_bit(structure):
    words = words_of(small_design(shaper=SHAPER, structure=structure))
    assert {word.range.spare_bits for word in words.nodes} == {0}


def test_a_finer_k_is_the_design_with_a_fraction_bit_in_k():
    design = small_design(shaper=SHAPER, structure="jordanov")
    (k,) = words_of(design).coefficients
    finer = design.with_settings({"datapath.multiplier_fraction_bits": 1})
    assert k.with_low_bit.error == verdict_of(finer).error < verdict_of(design).error / 100
    bits = [implement(each).circuit.fabric_bits.total for each in (design, finer)]
    assert k.cost.fabric_bits == bits[1] - bits[0]


def test_a_word_whose_next_bit_would_pass_is_called_too_short():
    design = small_design(shaper=SHAPER, structure="jordanov")
    budget = deconv48.budget(design.with_settings({"budget.tolerance": 0.1}))
    assert (budget.passed, rows(budget)["r K"].finding) == (False, "Too short")


def test_the_bits_in_use_are_counted_on_the_recording():
    codes = np.r_[np.zeros(300, int), np.full(20, -128), np.full(10, 128)]
    budget = deconv48.budget(small_design(shaper=SHAPER, structure="jordanov"), codes)
    counts = budget.measured.nodes[0].bits_in_use
    assert {bits: n for bits, n in enumerate(counts, start=1) if n} == {1: 300, 8: 20, 9: 10}
    assert f"1 to {len(counts)} bits: 300, 0" in budget.to_html()


@slow
def test_an_arrays_words_are_held_to_its_spread():
    budget = deconv48.budget("array-kintex7")
    found = rows(budget)
    assert "spread of 15%, M up to 256 and N up to 256" in budget.word_table.introduction
    assert "At the longest N it holds ±65,536" in found["trapezoid"].reason
    assert "The spread needs 12 of the 18 bits of its register" in found["section1 A1"].reason
    assert found["section2"].without_top_bit == "fails: may overflow"
    narrower = implement(resized(deconv48.load("array-kintex7"), "section2", top=-1))
    assert "section2" in narrower.array.figures(lambda *_: None).too_narrow_for_spread


def test_an_array_that_fails_its_spread_has_no_word_that_passes():
    layout = {"hardware.coefficients": "loadable", "hardware.spread": 0.1, "budget.tolerance": 1}
    budget = deconv48.budget(
        small_design(shaper=SHAPER, differentiator="modular").with_settings(layout)
    )
    assert (budget.verdict.failures, budget.words.own.failure) == (("spread",), "spread")
    assert rows(budget)["difference"].finding == "May overflow"
    assert not any("passes" in " ".join(row.cells) for row in rows(budget).values())


def test_the_terminal_opens_with_the_verdict_and_the_table(cli):
    lines = cli("budget", "tuned-kintex7").out.splitlines()
    assert "is good enough" in lines[0]
    assert max(map(len, lines)) <= 100
    first = next(k for k, line in enumerate(lines) if line.startswith("input  "))
    assert (first < 20, lines[first + 1].split()[0]) == (True, "Exact:")


def test_a_pinned_word_is_not_put_down_to_a_key_that_does_not_move_it():
    free = small_design({"decay": "500 samples"}, sample_bits=20, coefficient_bits=12)
    found = rows(deconv48.budget(free))
    assert "Its width is datapath.sample_bits." in found["section1"].reason
    assert "Its width is datapath.coefficient_bits." in found["section1 B1"].reason
    tap = deconv48.quantise(free).coefficients["section1.B1"]
    taps = [{"whole": 1}, {"whole": tap.whole, "stored": tap.stored, "shift": tap.shift}]
    pinned = free.with_settings({"datapath.nodes.section1": {"bits": 20, "feedforward": taps}})
    found = rows(deconv48.budget(pinned))
    for word in ("section1", "section1 B1"):
        assert "pinned in [datapath.nodes.section1]" in found[word].reason
        assert "Its width is datapath." not in found[word].reason
