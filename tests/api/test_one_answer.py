"""Every command answers for the hardware that a design asks for: a plain filter or an array."""

import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st

import deconv48
from array_designs import five_channels, played
from deconv48 import datapath
from deconv48.implementation import implement
from support import examples, slow, small_design

LOADABLE = deconv48.load("paper-kintex7", {"hardware.coefficients": "loadable"})
PULSE = np.r_[np.zeros(200), 1500 * np.exp(-np.arange(550) / 500)].round().astype(int)
FAST = small_design(
    {"decay": "50 us"}, {"sample_rate": "250 MHz"}, {"window": 1250, "average": 1000}
)


def test_the_models_of_one_channel_have_a_loadable_arrays_bits():
    (in_hardware,) = played(deconv48.CoreModel(LOADABLE), PULSE[None])
    result = deconv48.simulate(LOADABLE, PULSE)
    assert np.array_equal(result.trapezoid, in_hardware)
    assert np.array_equal(deconv48.simulate([LOADABLE], [PULSE]).trapezoid[0], in_hardware)
    assert np.array_equal(deconv48.Stream(LOADABLE).feed(PULSE).trapezoid, in_hardware)
    assert deconv48.Reference(LOADABLE).run(PULSE) == in_hardware.tolist()
    assert deconv48.describe(LOADABLE).datapath == deconv48.quantise(LOADABLE) == result.datapath
    assert not np.array_equal(deconv48.simulate("paper-kintex7", PULSE).codes(), result.codes())


def test_channel_takes_its_table_however_the_file_names_it_and_set_has_the_last_word(cli):
    tables = {"1": {"adc": {"baseline": 3000}, "amplifier": {"decay": "520 samples"}}}
    design = small_design().with_settings({"hardware.channels": 2, "channels": tables})
    Path("array.toml").write_text(design.to_toml())
    rows = "".join(f"{code},{code + 3000}\n" for code in PULSE)
    Path("scope.csv").write_text(f"CH0,CH1\n{rows}")
    own = deconv48.CoreModel(design).channels[1]
    for flags, baseline in (((), 3000), (("--set", "adc.baseline=2900"), 2900)):
        line = ("run", "array.toml", "scope.csv", "--channel", 1, "-o", "t.npz", *flags)
        outcome = cli(*line)
        assert (outcome.status, "lacks" in outcome.err) == (0, False)
        expected = deconv48.simulate(own, PULSE + 3000, baseline=baseline).trapezoid
        with np.load("t.npz") as stored:
            assert np.array_equal(stored["trapezoid"].ravel(), expected)
    assert "as a plain filter" in cli("show", "array.toml", "--channel", 1).err


def test_check_takes_channel_as_vectors_does_for_an_array_without_tables(cli):
    Path("array.toml").write_text(small_design().with_settings({"hardware.channels": 2}).to_toml())
    made = cli("vectors", "array.toml", "-o", "set", "--channel", 1)
    assert "chooses only in a recording" in made.err
    assert cli("check", "set", "--design", "array.toml", "--channel", 1).status == 0


def test_heights_and_errors_are_a_loadable_arrays_own():
    (channel,) = deconv48.CoreModel(LOADABLE).channels
    designs = LOADABLE, channel, "paper-kintex7"
    array, own, plain = (deconv48.pulse_heights(d, PULSE, threshold=50).height[0] for d in designs)
    assert array == own != plain
    array, own, plain = (deconv48.trapezoid_error(design, PULSE) for design in designs)
    assert array == own != plain


def test_run_gives_each_record_its_channels_integers(cli):
    design = five_channels(coefficients="loadable")
    design = design.with_settings({f"channels.{k}.shaper.average": 8 for k in range(5)})
    channels = deconv48.CoreModel(design).channels
    expected = [deconv48.simulate(channel, PULSE).trapezoid for channel in channels]
    Path("array.toml").write_text(design.to_toml())
    np.save("codes.npy", [PULSE] * 5)
    assert cli("run", "array.toml", "codes.npy", "--crop", ":", "-o", "all.npz").status == 0
    one = cli("run", "array.toml", "codes.npy", "--crop", ":", "--channel", 3, "-o", "one.npz")
    assert one.status == 0
    with np.load("all.npz") as every, np.load("one.npz") as third:
        assert np.array_equal(every["trapezoid"], expected)
        assert np.array_equal(third["trapezoid"].ravel(), expected[3])


def test_taking_one_channel_for_channels_that_differ_is_told():
    design, words = five_channels(), "5 of its 5 channels differ"
    for result in (deconv48.simulate(design, [0]), deconv48.describe(design)):
        assert words in " ".join(result.warnings)
    for call in (deconv48.quantise, deconv48.Reference, lambda d: deconv48.trapezoid_error(d, [0])):
        with pytest.warns(UserWarning, match=words) as caught:
            call(design)
        assert caught[0].filename == __file__
    assert deconv48.simulate("array-kintex7", [0]).warnings == ()


def test_the_cycle_model_of_an_array_says_that_it_is_one_channel():
    with pytest.warns(UserWarning, match="one channel with the array's integers"):
        model = deconv48.CycleModel(LOADABLE)
    assert model.datapath == deconv48.quantise(deconv48.CoreModel(LOADABLE).channels[0])


def test_code_below_the_api_cannot_take_an_array_for_a_plain_filter():
    with pytest.raises(TypeError, match="implement"):
        datapath.quantise(LOADABLE)


def test_a_plain_filter_is_simulated_without_the_hardwares_modules():
    code = (
        "import sys, deconv48; deconv48.simulate('paper-kintex7', [0]); "
        "print([m for m in ('hardware', 'search', 'accuracy') if f'deconv48.{m}' in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_sweep_counts_the_arrays_slices():
    study = {"base": "paper-kintex7", "grid": {"hardware.channels": [2, 8, 64]}}
    assert deconv48.sweep(study, workers=1).columns["dsp_slices"] == [14, 56, 448]


@pytest.mark.parametrize(
    "design",
    [small_design(structure="jordanov"), pytest.param(deconv48.load("paper-kintex7"), marks=slow)],
    ids=["jordanov", "paper"],
)
def test_optimize_holds_the_array_to_its_clock(design):
    hardware = {"channels": 8, "interleave": 2, "clock": "900 MHz"}
    found = deconv48.optimize(design.with_settings({"hardware": hardware}), max_error=5)
    circuit = implement(found.best.design).circuit
    assert (found.met, found.misses_clock, found.required_clock) == (False, True, 900e6)
    assert (circuit.channels, found.best.dsp_slices) == (8, circuit.dsp_slices)
    assert found.best.clock_estimate == circuit.estimate.clock < 900e6


def test_the_sample_rate_is_the_default_clock_and_the_named_cure_works():
    budget = deconv48.budget(FAST)
    verdict, cure = budget.verdict, budget.clock_cure
    assert verdict.failures == ("clock",)
    assert (verdict.required_clock, verdict.judged_clock) == (None, 250e6)
    assert "With hardware.overflow_flags = true" in budget.summary[0]
    cured = FAST.with_settings(cure.settings)
    assert implement(cured).circuit.estimate.clock == cure.clock_estimate > 250e6
    assert deconv48.quantise(cured) == deconv48.quantise(FAST)


def test_no_cure_is_named_where_none_works():
    budget = deconv48.budget(FAST.with_settings({"adc.sample_rate": "500 MHz"}))
    assert (budget.verdict.failures, budget.clock_cure) == (("clock",), None)
    assert "hardware." not in budget.summary[0]


def test_an_arrays_default_clock_is_the_sample_rate_times_the_interleave():
    design = small_design().with_settings({"hardware.interleave": 8})
    budget = deconv48.budget(design)
    assert (budget.verdict.failures, budget.verdict.judged_clock) == (("clock",), 800e6)
    cured = design.with_settings(budget.clock_cure.settings)
    assert cured.layout.channels == 8
    assert implement(cured).circuit.estimate.clock >= cured.clock


@slow
def test_optimize_searches_under_the_default_clock_only_if_its_winner_is_late():
    def found(rate):
        amplifier = {"decay": ["500 samples", "30 samples"], "weights": [1, 0.1]}
        return deconv48.optimize(small_design(amplifier, {"sample_rate": rate}), max_error=0.5)

    in_time = found("10 MHz")
    late = found(f"{1.02 * in_time.best.clock_estimate:.0f} Hz")
    assert (late.met, late.required_clock) == (True, None)
    assert late.best.clock_estimate >= late.judged_clock > in_time.best.clock_estimate
    assert late.evaluated > in_time.evaluated == found("20 MHz").evaluated


@pytest.mark.parametrize("change", [{"adc.signed": False}, {"hardware.overflow_flags": False}])
def test_arrays_whose_registers_differ_have_other_identities(change, tmp_path):
    usual = small_design(structure="jordanov").with_settings({"hardware.coefficients": "loadable"})
    other = usual.with_settings(change)
    old_map = implement(other).circuit.with_first_identity().registers
    assert old_map.identity == deconv48.registers(usual).identity
    assert old_map.identity != deconv48.registers(other).identity

    # A build that has the older identity in its hardware is loaded with that one.
    older = replace(deconv48.registers(other), identity=old_map.identity)
    (tmp_path / "registers").mkdir()
    (tmp_path / "registers/registers.json").write_text(older.to_json())
    (tmp_path / "design.toml").write_text(other.to_toml())
    assert deconv48.registers(other, core=tmp_path).identity == old_map.identity


def test_a_build_whose_design_has_changed_its_sign_is_refused(tmp_path):
    signed = small_design().with_settings({"hardware.coefficients": "loadable"})
    unsigned = signed.with_settings({"adc.signed": False})
    deconv48.registers(signed, tmp_path / "registers")
    (tmp_path / "design.toml").write_text(unsigned.to_toml())
    with pytest.raises(deconv48.InputError, match="no longer describes"):
        deconv48.registers(unsigned, core=tmp_path)


@pytest.mark.parametrize(
    "inputs",
    [
        {"adc": None},
        {"adc": [1, None]},
        {"adc": "1"},
        {"adc": 0.5},
        {"adc": float("nan")},
        {"adc": 1 << 70},
        {"adc": np.uint64(2**64 - 1)},
        {"adc": [[1], [1, 2]]},
        {"adc": [1, 2], "ce": [1, 1, 1]},
        {"ce": -1},
        {3: 1},
        None,
    ],
    ids=repr,
)
def test_the_arrays_model_refuses_what_no_port_can_take(inputs):
    with pytest.raises(deconv48.InputError):
        deconv48.CoreModel(LOADABLE).run(inputs)


@st.composite
def any_layout(draw):
    hardware = {
        "channels": draw(st.integers(1, 5)),
        "interleave": draw(st.integers(1, 3)),
        "coefficients": draw(st.sampled_from(["constant", "loadable"])),
        "overflow_flags": draw(st.booleans()),
    }
    design = small_design(
        {"decay": f"{draw(st.integers(40, 300))} samples"},
        {"sample_rate": "20 MHz"},
        {"window": draw(st.integers(8, 20)), "average": draw(st.integers(1, 8))},
        structure=draw(st.sampled_from(["cascade", "jordanov", "stein"])),
        device=draw(st.sampled_from(["kintex7", "spartan6", "ultrascale"])),
    )
    return design.with_settings({"hardware": hardware})


def clocked(design, codes):
    """Return the slices, the latency and every channel's bits, from the cycle-true model."""
    if layout := design.layout:
        model = deconv48.CoreModel(design)
        rows = np.tile(codes, (layout.groups * layout.interleave, 1))
        words = played(model, rows)[: layout.channels]
    else:
        model = deconv48.CycleModel(design)
        late = model.latency_cycles - 1
        words = [model.run(np.pad(codes, (0, late)))["trapezoid"][late:]]
    return model.dsp_slices, model.latency_cycles, words


@slow
@seed(0)
@settings(examples(0.12), phases=[Phase.generate])  # an example is too slow to shrink
@given(any_layout())
def test_all_commands_agree_on_bits_slices_and_latency(design):
    if not (design.layout and design.layout.loadable):
        best = deconv48.optimize(design, max_error=5).best
        design = best.design
        assert best.dsp_slices == clocked(design, PULSE)[0]
    slices, latency, channels = clocked(design, PULSE)
    bits = deconv48.simulate(design, PULSE).trapezoid
    assert all(np.array_equal(words, bits) for words in channels)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        one = deconv48.CycleModel(design)
    late = one.latency_cycles - 1
    assert np.array_equal(one.run(PULSE)["trapezoid"][late:], bits[:-late])

    budget = deconv48.budget(design, [PULSE])
    assert (budget.dsp_slices, budget.latency_cycles) == (slices, latency)
    assert np.array_equal(budget.measurement.result.trapezoid[0], bits)

    np.save("pulse.npy", PULSE)
    metrics = ["dsp_slices", "latency_cycles", "max_error"]
    study = {
        "base": design,
        "metrics": metrics,
        "signals": [{"kind": "recording", "file": "pulse.npy"}],
    }
    columns = deconv48.sweep(study, workers=1).columns
    assert (columns["dsp_slices"], columns["latency_cycles"]) == ([slices], [latency])
    assert columns["max_error"] == [pytest.approx(deconv48.trapezoid_error(design, PULSE))]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
