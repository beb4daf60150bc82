"""The RTL of one channel's event stage, and what its default vectors catch."""

import numpy as np
import pytest

import deconv48
from deconv48.datapath.structures.event_stage import SETTINGS, settings_of, with_setting
from deconv48.hardware.hdl.rtl import write_rtl
from deconv48.verification.vectors.event_cases import event_stimuli
from support import each_simulator, needs, slow, small_design

FILTER = small_design(shaper={"window": 48, "average": 24}, adc={"baseline": 300})
DESIGN = FILTER.with_settings({"trigger": {"threshold": 30, "baseline_time": 32}, "budget.rise": 6})


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("events")
    assert not deconv48.vectors(DESIGN, folder / "vectors", extras=()).warnings
    write_rtl(DESIGN, folder / "rtl")
    return folder


def events_in(datapath, cases):
    rows = []
    for case in cases:
        traces = deconv48.simulate(datapath, case.codes, baseline=case.baseline).traces
        rows += (
            np.array([traces[node] for node in datapath.outputs]).T[traces["event"] > 0].tolist()
        )
    return rows


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize("name", SETTINGS)
def test_the_events_show_each_setting_that_is_off_by_one(name, step):
    datapath, cases = deconv48.quantise(DESIGN), list(event_stimuli(DESIGN, 0))
    wrong = with_setting(datapath.stage(name), {name: settings_of(datapath)[name] + step})
    assert events_in(datapath.with_stages(wrong), cases) != events_in(datapath, cases)


@pytest.mark.parametrize(
    ("line", "wrong"),
    [
        ("release", "(threshold >> 1) + 1"),
        ("release", "(threshold >> 1) - 1"),
        ("near", "fast[n-7]"),
        ("far", "near[n-17]"),
        ("earlier", "near"),
        ("tail", "earlier"),
        ("spared", "tail >> 1"),
        ("rising", "over and slope >= 0"),
        ("rising", "above if slope >= 0 else trigger"),
    ],
)
def test_the_events_show_a_wrong_line_of_the_trigger(line, wrong):
    cases = list(event_stimuli(DESIGN, 0))
    faulty = deconv48.quantise(with_line(DESIGN, line, wrong))
    assert events_in(faulty, cases) != events_in(deconv48.quantise(DESIGN), cases)


@slow
@each_simulator
@pytest.mark.parametrize("variant", ["behavioural", "slices"])
def test_the_rtl_gives_the_models_events(build, simulator, variant, tmp_path):
    cases = ["events", "events_reset", "stalls"]
    samples = 1 << 17 if (simulator, variant) == ("verilator", "behavioural") else 256
    result = deconv48.verify(
        build, simulator, variant=variant, cases=cases, soak=samples, failures=tmp_path
    )
    assert [check.status for check in result.checks] == ["passed"] * 4


def as_dut(folder, nodes):
    return {
        "sources": [str(folder / "*.v")],
        "top": "deconv48_top",
        "clock": "clk",
        "reset": "rst",
        "input": {"data": "adc", "enable": "ce"},
        "output": {"data": {node: f"{node}_output" for node in nodes}, "valid": "event_valid"},
        "tie": {"baseline": "baseline"},
    }


def with_line(design, old, new):
    restated = deconv48.as_equations(design)
    lines = restated.tables.datapath.equations.splitlines()
    (place,) = (k for k, line in enumerate(lines) if line.startswith(f"{old}:"))
    lines[place] = f"{lines[place].partition('=')[0]}= {new}"
    return restated.with_settings({"datapath.equations": "\n".join(lines)})


@slow
@needs("iverilog")
@pytest.mark.parametrize(
    ("line", "wrong", "said"),
    [
        ("restorer", "restorer[n-1] + height", "is wrong: height is"),
        ("event", "pending and age == pick_off and not pile_up[n-1]", "is missing"),
    ],
)
def test_a_teams_faulty_event_stage_fails_the_default_cases(build, tmp_path, line, wrong, said):
    """A restorer that runs during a pulse, and a lost event."""
    nodes = deconv48.quantise(DESIGN).outputs
    write_rtl(with_line(DESIGN, line, wrong), tmp_path / "rtl")
    faulty = as_dut(tmp_path / "rtl/verilog", nodes)
    faulty["output"]["valid"] = "trapezoid_valid"
    (check,) = deconv48.verify(build, core=faulty, cases="events").checks
    assert said in check.message
    right = as_dut(build / "rtl/verilog", nodes)
    assert deconv48.verify(build, core=right, cases="events").passed


@needs("iverilog")
def test_a_pass_covers_the_nodes_of_the_event_stage(build):
    nodes = deconv48.verify(build, cases="events_reset").coverage.nodes
    assert nodes["age"].reached == (0, settings_of(deconv48.quantise(DESIGN))["hold"])
