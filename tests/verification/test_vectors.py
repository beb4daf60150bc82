import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48 import vectors
from deconv48.accuracy import linear_error
from deconv48.accuracy.linear_error import coefficient_bound, error_bound
from deconv48.datapath.reference import StageModel
from deconv48.datapath.storage import restore
from deconv48.support.results import to_json
from deconv48.verification.vectors import worst_error
from deconv48.verification.vectors.coverage import is_tie
from deconv48.verification.vectors.reader import open_case, open_cases
from deconv48.verification.vectors.word_files import hex_lines, read_hex
from support import PLAIN_PRESETS, ROOT, any_codes, any_design, examples, small_design


def contents(folder):
    files = (path for path in folder.rglob("[!.]*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.mark.parametrize("preset", PLAIN_PRESETS)
def test_golden_sets_are_todays(preset, tmp_path):
    vectors(deconv48.load(preset), tmp_path / "new", extras=())
    new, golden = contents(tmp_path / "new"), contents(ROOT / "vectors" / preset)
    assert [name for name in new | golden if new.get(name) != golden.get(name)] == []


def test_golden_sets_are_small():
    sizes = {True: 0, False: 0}
    for path, content in contents(ROOT / "vectors").items():
        sizes[path.parts[1].startswith(("aimed", "long_pauses", "mixed"))] += len(content)
    assert sizes[False] < 2_000_000
    assert sizes[True] < 1_300_000  # most of these have a line for each port and clock


def worst_case(design, full=False):
    return worst_error.worst_error_stimulus(design, deconv48.quantise(design), full)


SHORT_COEFFICIENTS = {"coefficient_bits": 8, "sample_bits": 32}


@pytest.mark.parametrize(
    ("design", "full"),
    [
        (deconv48.load("tuned-kintex7"), True),
        (small_design(adc={"baseline": 100}, **SHORT_COEFFICIENTS), False),
        (small_design(adc={"baseline": "auto", "signed": False}, **SHORT_COEFFICIENTS), False),
    ],
)
def test_the_worst_input_nears_the_bound_and_says_how_near(design, full):
    case, datapath = worst_case(design, full), deconv48.quantise(design)
    error, bound = deconv48.trapezoid_error(design, case.codes), error_bound(design, datapath)
    assert 0.9 * coefficient_bound(design, datapath).reach <= error <= bound
    assert case.description.endswith(
        f"{error:.3g} codes, which is {error / bound:.0%} of error_bound."
    )
    assert case.baseline == deconv48.simulate(design, case.codes).baseline[0]


def test_a_long_worst_input_is_cut_short_unless_it_is_asked_for(cli):
    short = worst_case(deconv48.load("tuned-kintex7"))
    assert len(short.codes) <= 8192
    assert "21% of error_bound. The full worst error is longer" in short.description
    flags = ["-o", "set", "--extras", "none", "--full-worst-error", "--json"]
    last = cli("vectors", "tuned-kintex7", *flags).json["cases"][-1]
    assert (last["name"], last["samples"]) == ("worst_error", 157697)


def test_there_is_no_worst_input_for_exact_coefficients_or_with_an_overflow():
    exact = {"z_numerator": [1, -0.75], "z_denominator": [1, -1], "inverse": True}
    assert worst_case(small_design(exact)) is None
    made = vectors("paper-kintex7", full_worst_error=True)
    assert "worst_error" not in [case.name for case in made.cases]
    assert "there is no case worst_error" in made.warnings[-1]


@pytest.mark.parametrize(
    "design", [deconv48.load("tuned-kintex7"), small_design(structure="jordanov")]
)
def test_the_last_digits_of_floats_do_not_decide_the_worst_input(design, monkeypatch):
    usual, exact = worst_case(design, full=True), linear_error.impulse_error

    def on_another_machine(*arguments):
        response = exact(*arguments)
        noise = np.random.default_rng(0).uniform(-1e-17, 1e-17, len(response.values))
        return replace(response, values=response.values + noise, sums=response.sums * (1 + 1e-9))

    for module in (linear_error, worst_error):
        monkeypatch.setattr(module, "impulse_error", on_another_machine)
    assert np.array_equal(worst_case(design, full=True).codes, usual.codes)


def test_every_case_follows_from_its_own_design(built):
    for case in open_cases(built / "vectors"):
        design = deconv48.Design(case.design_tables)
        assert deconv48.Reference(design).run(case.codes().tolist()) == case.expected().tolist()
        assert case.altered_files() == []


def test_the_set_exercises_what_it_says(built):
    seen = json.loads((built / "vectors/ties/manifest.json").read_text())["set_exercises"]
    for node in ("section1", "section2", "section3", "gain"):
        assert seen[node]["toggled"] == 25
        assert seen[node]["ties"] >= 2
        assert seen[node]["overflows"] > 0
    assert seen["input"] == {"bits": 25, "toggled": 15, "ties": 0, "overflows": 0}


def test_the_seed_changes_the_noise(built, tmp_path):
    vectors(deconv48.load("paper-kintex7"), tmp_path / "other", seed=1, extras=())
    same = {
        name: (built / f"vectors/{name}/input.hex").read_text()
        == (tmp_path / f"other/{name}/input.hex").read_text()
        for name in ("impulse", "noise")
    }
    assert same == {"impulse": True, "noise": False}


def test_all_forms_hold_the_same_words(built):
    folder = built / "vectors/noise"
    expected = open_case(folder).expected().tolist()
    words = (folder / "expected.hex").read_text().split()
    assert min(expected) < 0
    assert list(map(int, (folder / "expected.dec").read_text().split())) == expected
    with (folder / "samples.csv").open() as file:
        assert [int(row["trapezoid"]) for row in csv.DictReader(file)] == expected
    with np.load(folder / "samples.npz") as arrays:
        assert arrays["trapezoid"].tolist() == expected
        assert arrays["gain"].tolist() == read_hex(folder / "nodes/gain.hex", 25).tolist()
        assert arrays["gain"].tolist() == read_hex(folder / "clock/gain.hex", 25)[7:-2].tolist()
    assert (folder / "expected.fix").read_text().split() == ["(1,15,10)", *words]
    radix, vector, rest = (folder / "expected.coe").read_text().split(";")
    assert (radix, rest) == ("memory_initialization_radix=16", "\n")
    assert vector.replace(",", "").split() == ["memory_initialization_vector=", *words]


@pytest.mark.parametrize("bits", range(1, 65))
def test_every_width_round_trips(bits, tmp_path):
    words = [-1, 0, -(2 ** (bits - 1)), 2 ** (bits - 1) - 1]
    text = hex_lines(words, bits)
    assert text.endswith("\n")
    for form in (text, text.rstrip(), text.lower()):
        (tmp_path / "words.hex").write_text(form)
        assert read_hex(tmp_path / "words.hex", bits).tolist() == words


def test_an_over_wide_word_is_refused(tmp_path):
    (tmp_path / "words.hex").write_text("00001\n7FFFF\n")
    with pytest.raises(deconv48.InputError, match=r"line 2: '7FFFF' is not a 18-bit word"):
        read_hex(tmp_path / "words.hex", 18)


@examples(0.5)
@given(any_design(), st.data())
def test_ties_are_counted_as_the_reference_sees_them(design, data):
    codes = data.draw(any_codes(design, longest=200))
    result = deconv48.simulate(design, codes, taps="all")
    assert restore(json.loads(to_json(result.datapath))) == result.datapath
    traces = result.traces | {"adc": codes - result.baseline[0]}
    samples = [{name: int(trace[n]) for name, trace in traces.items()} for n in range(len(codes))]
    for stage in result.datapath.stages:
        model, ties = StageModel(stage), []
        for words in samples:
            model.advance(words)
            ties.append(stage.drop > 0 and model.total % 2**stage.drop == 2 ** (stage.drop - 1))
        assert is_tie(stage, traces).tolist() == ties


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 9'), "upgrade"),
        (lambda text: text.replace('"stages"', '"stage"'), "damaged"),
        (lambda text: "[]", "damaged"),
    ],
)
def test_a_bad_manifest_is_refused(edit, words, built, tmp_path):
    path = shutil.copytree(built / "vectors/impulse", tmp_path / "case") / "manifest.json"
    path.write_text(edit(path.read_text()))
    with pytest.raises(deconv48.InputError, match=words):
        open_case(path.parent)
