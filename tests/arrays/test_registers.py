import csv
import json
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from array_designs import five_channels
from deconv48.datapath import bounds
from deconv48.datapath.array.channels import in_array, rounded_integers
from deconv48.datapath.array.sizing import size_array
from deconv48.datapath.array.spread import corners, reach_across, too_narrow, varied
from deconv48.implementation import implement
from deconv48.signals import synthetic
from deconv48.support.wording import figure
from support import ROOT, examples, needs, slow, small_design

ARRAYS = {"array-kintex7": (154, 300e6, 0.05), "array-spartan6": (58, 200e6, 0.65)}
LOADABLE = small_design().with_settings(
    {"hardware": {"channels": 2, "coefficients": "loadable"}, "budget.tolerance": 0.1}
)


@pytest.mark.parametrize("preset", ARRAYS)
def test_the_presets_are_small_fast_and_safe(preset):
    design, (most_slices, clock, _) = deconv48.load(preset), ARRAYS[preset]
    found = implement(design)
    circuit, widest = found.circuit.estimate, found.circuit.spec.shared.widest
    assert circuit.resources.dsp_slices <= most_slices
    assert circuit.clock >= clock
    assert too_narrow(widest, reach_across(found.nominal, widest, 0.15)) == []
    assert deconv48.quantise(design) == deconv48.quantise(found.channels[-1])
    row = f"| {circuit.resources.luts} | {figure(circuit.clock / 1e6)} MHz |"
    assert any(
        f"`{preset}`" in line and row in line
        for line in (ROOT / "README.md").read_text().splitlines()
    )


@slow
@pytest.mark.parametrize("preset", ARRAYS)
def test_the_presets_are_accurate_at_the_corners_of_their_spread(preset):
    nominal = deconv48.load(preset).for_channel(0)
    ends = [own.to_dict()["amplifier"] for own in corners(nominal, 0.15).values()]
    tables = {str(k): {"amplifier": amplifier} for k, amplifier in enumerate(ends)}
    found = deconv48.registers(nominal.with_settings({"channels": tables}), core=preset)
    assert found.passed
    assert len({tuple(own.settings.values()) for own in found.channels}) == 5
    assert max(own.error for own in found.channels) < ARRAYS[preset][2]


STRETCHES = st.lists(st.sampled_from([0.85, 1.15]) | st.floats(0.85, 1.15), min_size=3, max_size=3)


@examples(0.25)
@given(
    st.sampled_from(["array-kintex7", "array-spartan6", "paper-kintex7", "integrator"]),
    *(STRETCHES, STRETCHES, st.floats(0.85, 1.15), st.integers(1, 256), st.integers(1, 256)),
)
def test_the_bound_across_the_spread_holds_for_each_setting(name, zeros, poles, gain, m, n):
    design = small_design() if name == "integrator" else deconv48.load(name)
    hardware = {"coefficients": "loadable", "spread": 0.15, "longest_window": 256}
    sizing = size_array(design.with_settings({"hardware": hardware}))
    reach = reach_across(sizing.nominal, sizing.shared.widest, 0.15)
    own = varied(sizing.nominal, zeros, poles, gain)
    own = own.with_settings({"shaper": {"window": m, "average": n}, "adc.baseline": "auto"})
    datapath = deconv48.quantise(in_array(sizing.shared, own, rounded_integers(sizing.shared, own)))
    for node in datapath.nodes:
        exact = (
            bounds.linear_range(datapath, node).reach + bounds.rounding_bound(datapath, node).reach
        )
        assert exact <= reach[node] * (1 + 1e-6)


def test_integers_chosen_together_beat_plain_rounding():
    design = deconv48.load("array-kintex7", {"budget.count_rate": None, "hardware.channels": 3})
    own = varied(design.for_channel(0), [1.1, 0.9, 1.0], [0.9, 1.0, 1.1], 1.0)
    shared = size_array(design).shared
    rounded = in_array(shared, own, rounded_integers(shared, own))
    together = deconv48.registers(own, core=design).channels[0].design
    codes = synthetic.pulse_records(own, [7000], 4, seed=5)
    assert deconv48.trapezoid_error(together, codes) < 0.7 * deconv48.trapezoid_error(
        rounded, codes
    )


def test_a_loaded_design_is_held_to_the_arrays_stream():
    array = deconv48.load("array-kintex7", {"hardware.channels": 3})
    design = deconv48.load("paper-kintex7", {"shaper.window": 256, "budget.tolerance": 0.05})
    stream = synthetic.pulse_stream(design, 50_000, 392, 1 << 20, seed=9)

    def loaded(design, stream_tolerance):
        core = array.with_settings({"budget.stream_tolerance": stream_tolerance})
        return deconv48.registers(design, core=core).channels[0]

    held = loaded(design, 0.1)
    assert held.problems == ()
    assert deconv48.trapezoid_error(held.design, stream) <= held.stream_error <= 0.1
    assert held.count_rate_limit >= 50_000
    assert held.stream_error < held.error_bound < 2

    # The first choice of integers stays for as long as it meets the limits.
    brief = design.with_settings({"budget.horizon": 960})
    lenient, strict = loaded(brief, 1), loaded(brief, 0.1)
    assert (lenient.problems, strict.problems) == ((), ())
    assert list(lenient.settings.values())[4:] == [68699, -920, 67085, -28619, 57381, -103763, 1119]
    assert deconv48.trapezoid_error(lenient.design, stream) > 0.2
    assert deconv48.trapezoid_error(strict.design, stream) < 0.1

    (problem,) = loaded(brief, 0.001).problems
    assert "on the stream, where 0.001 are allowed" in problem


def test_a_design_is_held_to_its_own_stream_and_to_the_arrays_guarantee():
    array = LOADABLE.with_settings({"budget.count_rate": 1000, "budget.guarantee": 1e-4})
    design = small_design().with_settings({"budget": {"count_rate": 1e5, "stream_tolerance": 1e-5}})
    problems = " ".join(deconv48.registers(design, core=array).channels[0].problems)
    assert "on the stream, where 1e-5 are allowed" in problems
    assert f"on the worst input, where {figure(1e-4)} are allowed" in problems


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"amplifier": {"decay": "200 samples"}}, "section1_b1 is -0.995"),
        ({"shaper": {"window": 17}}, "its window is 17 samples, and the array holds 16"),
        ({"amplifier": {"decay": ["500 samples", "9 samples"], "weights": [1, 1]}}, "section2_b1"),
        ({"amplifier": {"weights": [1], "plateau": 0.01}}, "no register for it but a fixed 1"),
        ({"budget": {"tolerance": 1e-5}}, "where 1e-5 are allowed"),
    ],
)
def test_a_setting_is_refused_with_the_format_that_is_too_narrow(table, words, cli):
    Path("core.toml").write_text(LOADABLE.to_toml())
    Path("new.toml").write_text(small_design().with_settings({"channels.1": table}).to_toml())
    result = cli("registers", "new.toml", "--core", "core.toml", "-o", "out")
    assert (result.status, Path("out").exists()) == (1, False)
    assert "Channel 1 is refused" in result.out
    assert words in result.out
    assert "Channel 0" not in result.out


def test_a_setting_that_can_overflow_is_refused():
    narrow = LOADABLE.with_settings({"datapath.nodes.section1": {"bits": 24, "fraction_bits": 10}})
    (problem,) = deconv48.registers(narrow).channels[0].problems
    assert problem.startswith("section1 (s24.10) is too narrow: it holds 8192 codes")


def test_a_constant_core_has_no_registers(cli):
    result = cli("registers", "tuned-kintex7")
    assert result.status == 2
    assert "--set 'hardware.coefficients=loadable'" in result.err


def test_a_guessed_baseline_and_pins_that_cannot_stay_are_told():
    settings = {"hardware.coefficients": "loadable", "adc.baseline": "auto", "budget": None}
    guessed, repinned = deconv48.registers(deconv48.load("tuned-kintex7", settings)).warnings
    assert "set adc.resting_code" in guessed
    assert "pinned for channel 0" in repinned


def test_optimize_leaves_a_loadable_core_to_registers():
    with pytest.raises(deconv48.InputError, match="use registers"):
        deconv48.optimize("array-kintex7")


@needs("cc")
def test_the_three_files_hold_the_same_writes(tmp_path):
    names = ["=60", "a*/b", "c", "d", "e"]
    tables = dict(zip(names, five_channels().to_dict()["channels"].values(), strict=True))
    design = five_channels(coefficients="loadable", name="pixels").with_settings(
        {"channels": tables}
    )
    found = deconv48.registers(design, tmp_path)
    writes = [(own.channel, w.address, w.data) for own in found.channels for w in own.writes]
    stored = json.loads((tmp_path / "registers.json").read_text())["channels"]
    assert [(c["channel"], w["address"], w["data"]) for c in stored for w in c["writes"]] == writes
    rows = list(csv.DictReader((tmp_path / "registers.csv").read_text().splitlines()))
    assert [(int(r["channel"]), int(r["address"], 0), int(r["data"], 0)) for r in rows] == writes
    assert rows[0]["name"] == "'=60"
    (tmp_path / "main.c").write_text(
        '#include <stdio.h>\n#include "pixels_registers.h"\nint main(void) {\n'
        "for (int k = 0; k < PIXELS_LOAD_COUNT; k++)\n"
        "for (int w = 0; w < PIXELS_WRITES_PER_LOAD; w++)"
        '\nprintf("%u %u %u\\n", PIXELS_LOADS[k].channel, PIXELS_LOADS[k].writes[w].address,'
        "PIXELS_LOADS[k].writes[w].data);\n}\n"
    )
    subprocess.run(["cc", "-std=c99", "-Wall", "-Werror", "main.c"], cwd=tmp_path, check=True)
    printed = subprocess.check_output([tmp_path / "a.out"], text=True)
    assert np.array(printed.split(), int).reshape(-1, 3).tolist() == list(map(list, writes))
