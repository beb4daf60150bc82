"""Arrays whose channels all run the same equations."""

import tempfile

import pytest
from hypothesis import given, reject
from hypothesis import strategies as st

import deconv48
from array_designs import clocked_case, reference_model, write_vectors_and_rtl
from deconv48.implementation import implement
from equation_designs import FLAGGED, any_equations, clamped_design, equation_design, event_design
from hardware_checks import LONG_LOOPS, awkward_design, run
from support import each_simulator, examples, needs, slow

CHANNELS = {"1": {"adc": {"polarity": "negative", "baseline": 55}}}


def as_array(design, channels=3, interleave=2, **hardware):
    hardware |= {"channels": channels, "interleave": interleave}
    one_output = {"datapath.outputs": None, "datapath.when": None}
    return design.with_settings({"hardware": hardware, "channels": CHANNELS, **one_output})


@st.composite
def any_array(draw):
    design = as_array(
        draw(any_equations()),
        draw(st.integers(2, 5)),
        draw(st.integers(1, 4)),
        interface=draw(st.sampled_from(["plain", "axi_stream"])),
        overflow_flags=draw(st.booleans()),
    )
    try:
        _ = implement(design).circuit
    except deconv48.InputError as error:
        if "no bit of the ADC reaches" not in str(error):
            raise
        reject()
    return design


def check_case(design, name):
    clocked_case(design, name, reference_model)


def check_rtl(design, simulator):
    with tempfile.TemporaryDirectory() as folder:
        result = deconv48.verify(write_vectors_and_rtl(design, folder, ["reset"]), simulator)
    assert result.passed, result


@examples(0.3)
@given(any_array(), st.sampled_from(["stalls", "reset"]))
def test_any_array_follows_the_reference(design, name):
    check_case(design, name)


@pytest.mark.parametrize("interleave", [1, 2, 3])
@pytest.mark.parametrize(
    "text",
    [
        FLAGGED,
        LONG_LOOPS + "y = b[n] + c[n]",
        "a: s20 = x[n] - b[n-300]\nb: u9 = 77 * a[n-200] + a[n-5]",  # two block RAMs in a loop
        "k = 12345\nm = half_up(777 * k[n], 3)\ny = x[n] + 555 * m[n] + m[n-9]",
    ],
)
def test_loops_and_constants_suit_any_interleave(text, interleave):
    check_case(as_array(equation_design(text), 2, interleave), "reset")


@pytest.mark.parametrize("simulator", ["icarus", "ghdl"])
@needs("iverilog", "ghdl", "yosys")
def test_the_rtl_plays_its_vectors(simulator):
    check_rtl(as_array(clamped_design()), simulator)


@slow
@each_simulator
@examples(0.05)
@given(any_array())
def test_the_rtl_of_any_array_plays_its_vectors(simulator, design):
    check_rtl(design, simulator)


@slow
@needs("verilator", "ghdl")
def test_no_name_clashes(tmp_path):
    names = "turns overflow slot fresh any overflowed invert group0 value a a_out a_out_last a_sum"
    design = as_array(awkward_design(0, names.split(), outputs=None, when=None))
    implement(design).circuit.write_rtl(design, tmp_path)
    run(["verilator", "--lint-only", "-Wall", *tmp_path.glob("verilog/*.v")], tmp_path)
    check_rtl(design, "ghdl")


@pytest.mark.parametrize(
    ("design", "settings", "message"),
    [
        (clamped_design(), {"hardware.coefficients": "loadable"}, 'cannot be "loadable"'),
        (event_design(), {}, "datapath.when: an array gives no events"),
        (event_design(when=None), {}, "datapath.outputs: an array has one output"),
        (clamped_design(), {"channels.1.datapath.constants.K": 3}, "channels.1.datapath: .* share"),
        (equation_design("y = x[n-60000]"), {"hardware.interleave": 8}, "equations' delays"),
        (equation_design("y: u8 = y[n-1] + 1"), {}, "no bit of the ADC reaches y"),
    ],
)
def test_what_an_array_cannot_do_is_refused(design, settings, message):
    with pytest.raises(deconv48.InputError, match=message):
        deconv48.CoreModel(design.with_settings({"hardware.channels": 8} | settings))
