"""The aimed cases and the long pauses: each is held to the bugs that it is there for."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import deconv48
from deconv48.datapath import linear
from deconv48.fixed import Format, signed_bits
from deconv48.kernel import simulate
from deconv48.verification.vectors import aimed
from deconv48.verification.vectors.aimed_cases import aimed_stimuli
from deconv48.verification.vectors.coverage import coverage
from deconv48.verification.vectors.node_ranges import proven_words
from equation_designs import any_equations
from support import ROOT, any_codes, any_design, examples, needs, slow, small_design

AUTO = {"signed": False, "baseline": "auto"}
TWO_DECAYS = {"z_numerator": [1, -1.89, 0.891], "z_denominator": [1, -1.92, 0.92], "inverse": True}
ROW = small_design(
    {"decay": "60.5 samples"}, None, {"window": 200, "average": 150}, structure="jordanov"
)


def equations(text, adc=None, **keys):
    adc = {"sample_rate": "100 MHz", "bits": 14} | (adc or {})
    return deconv48.Design(
        {"adc": adc, "datapath": {"structure": "equations", "equations": text, **keys}}
    )


# A pole of 8192 samples, which takes three of those to need its top bit.
SLOW = equations("y: s33 = y[n-1] - (y[n-1] >> 13) + 17 * x[n]")
DESIGNS = {
    "jordanov": ROW,
    "jordanov, negative": small_design(adc=AUTO | {"polarity": "negative"}, structure="jordanov"),
    "stein": small_design(adc={"baseline": 300}, structure="stein"),
    "stein, auto": small_design(adc=AUTO, structure="stein"),
    "cascade": small_design(TWO_DECAYS, AUTO),
    "direct": small_design(TWO_DECAYS, structure="direct"),
    "tuned-kintex7": deconv48.load("tuned-kintex7"),
    "clamp": deconv48.load(ROOT / "examples/clamp/design.toml"),
    "events": deconv48.load(ROOT / "examples/events/design.toml"),
    "rectifier": equations("a = abs(x[n] - x[n-3])\ny = 5 * a[n] - 3 * a[n-7] + a[n-20]"),
    "raw code": equations("a = code[n] - code[n-5]\ny = 3 * a[n] + x[n]"),
    "slow pole": SLOW,
}


def records_of(design):
    stimuli = aimed_stimuli(design, deconv48.quantise(design))
    return [record for s in stimuli for record in (*s.earlier, (s.codes, s.baseline))]


def narrowed(datapath, node, bits):
    stage = datapath.stage(node)
    word = Format(bits, stage.output.format.fraction_bits)
    return datapath.with_stages(
        replace(stage, output=replace(stage.output, format=word, overflow="wrap"))
    )


def results(datapath, codes, baseline):
    traces = simulate(datapath, codes, taps=datapath.results, baseline=baseline).traces
    counts = traces[datapath.when] != 0 if datapath.when else slice(None)
    return [traces[node][counts].tolist() for node in datapath.outputs]


@pytest.mark.parametrize("has_port", [False, True], ids=["own baseline", "baseline port"])
@pytest.mark.parametrize("name", DESIGNS)
def test_each_word_that_is_one_bit_too_narrow_shows_at_the_output(name, has_port):
    design = DESIGNS[name]
    datapath, records = deconv48.quantise(design), records_of(design)
    baseline = None if has_port else records[0][1]
    proven = proven_words(datapath, baseline)
    needed = {node: signed_bits(*proven[node]) for node in aimed.aimed_nodes(datapath)}
    needed.pop("code", None)  # the ADC's own word, which the model never wraps
    flags = [node for node, bits in needed.items() if bits <= 2]  # which have no bit to lose
    missed = [
        node
        for node, bits in needed.items()
        if node not in flags
        and all(
            results(narrowed(datapath, node, bits - 1), *record) == results(datapath, *record)
            for record in (records if has_port else records[:1])
        )
    ]
    assert len(needed) - len(flags) >= 2
    assert missed == []


def test_finite_responses_reach_their_very_ends():
    datapath = deconv48.quantise(ROW)
    for baseline, records in ((0, records_of(ROW)[:1]), (None, records_of(ROW))):
        runs = [simulate(datapath, codes, baseline=own).nodes for codes, own in records]
        reached = {
            node: (min(run[node].minimum for run in runs), max(run[node].maximum for run in runs))
            for node in datapath.nodes
        }
        assert reached == proven_words(datapath, baseline)
    assert proven_words(datapath, None)["r"] == (-16383 * (150 + 2 * 60), 16383 * (150 + 2 * 60))


def test_a_slow_pole_is_cut_short_and_says_so():
    design = deconv48.load("tuned-kintex7")
    datapath = deconv48.quantise(design)
    case = next(aimed_stimuli(design, datapath))
    reports, proven = simulate(datapath, case.codes).nodes, proven_words(datapath, case.baseline)
    share = min((r.maximum - r.minimum) / np.ptp(proven[node]) for node, r in reports.items())
    assert 0.9 < share < 0.99
    assert f"spans {int(100 * share)}% of its proven range" in case.description
    assert len(case.codes) < 2048


@examples(0.2)
@given(any_design() | any_equations(), st.data())
def test_no_input_leaves_the_proven_words(design, data):
    datapath, adc = deconv48.quantise(design), design.adc
    baseline = data.draw(st.integers(adc.minimum, adc.maximum))
    rails = np.repeat([adc.maximum, adc.minimum] * 2, data.draw(st.integers(1, 100)))
    codes = np.append(rails, data.draw(any_codes(design, longest=200))).astype(np.int64)
    for proven in (proven_words(datapath, baseline), proven_words(datapath, None)):
        for node, report in simulate(datapath, codes, baseline=baseline).nodes.items():
            assert proven[node][0] <= report.minimum <= report.maximum <= proven[node][1]


@pytest.mark.parametrize("name", ["tuned-kintex7", "stein", "cascade", "direct"])
def test_the_last_digits_of_floats_do_not_decide_the_codes(name, monkeypatch):
    usual = records_of(DESIGNS[name])

    def on_another_machine(*arguments):
        response = linear.signal_response(*arguments)
        noise = np.random.default_rng(0).uniform(-1e-15, 1e-15, len(response.head))
        return replace(response, head=response.head + noise * np.abs(response.head).max())

    monkeypatch.setattr(aimed, "signal_response", on_another_machine)
    assert [codes.tolist() for codes, _ in records_of(DESIGNS[name])] == [
        codes.tolist() for codes, _ in usual
    ]


def test_a_bit_that_only_repeats_the_sign_is_not_exercised():
    datapath = deconv48.quantise(equations("y = x[n]"))

    def toggled(*codes):
        codes = np.array([*codes, 0])
        return coverage(simulate(datapath, codes, taps="all"), codes)["y"].exercises().toggled

    assert [toggled(-1), toggled(3, -4), toggled(3, -4, 4), toggled(8191, -8192)] == [1, 3, 4, 14]
    assert deconv48.vectors(ROW).exercises["r"].toggled == 24


JORDANOV = """
module dut (
    input wire clk, rst, enable, in_valid,
    input wire signed [13:0] in_data, baseline,
    output reg signed [31:0] out_data,
    output reg out_valid
);
    parameter M = 1, N = 1, K = 1, X_BITS = 15, R_BITS = 24, FORGETS_AFTER = 0;
    parameter HAS_VALID = 1, HAS_ENABLE = 0, COUNTS_DISABLED = 0;
    reg signed [14:0] past [0:511];
    reg [8:0] at, age;
    reg signed [31:0] p;
    integer idle;
    wire runs = enable || !HAS_ENABLE;
    wire takes = runs && (in_valid || !HAS_VALID);
    wire [8:0] at_m = at - M, at_n = at - N, at_mn = at - M - N;
    wire signed [X_BITS-1:0] x = in_data - baseline;
    wire signed [14:0] x_m = age >= M ? past[at_m] : 15'sd0, x_n = age >= N ? past[at_n] : 15'sd0;
    wire signed [14:0] x_mn = age >= M + N ? past[at_mn] : 15'sd0;
    wire signed [31:0] d = x - x_m - x_n + x_mn;
    wire signed [R_BITS-1:0] r = p + d + K * d;

    always @(posedge clk)
        if (rst) {at, age, p, idle, out_data, out_valid} <= 0;
        else begin
            if (runs) out_valid <= takes;
            idle <= (COUNTS_DISABLED ? !runs : runs && !takes) ? idle + 1 : 0;
            if (FORGETS_AFTER && idle == FORGETS_AFTER) p <= 0;
            if (takes) begin
                past[at] <= x;
                at <= at + 1;
                age <= age + (age < M + N);
                p <= p + d;
                out_data <= out_data + r;
            end
        end
endmodule
"""


@pytest.fixture(scope="module")
def row_set(tmp_path_factory):
    return deconv48.vectors(ROW, tmp_path_factory.mktemp("row") / "set", extras=()).output


@pytest.fixture
def failed_cases(row_set, tmp_path):
    """Plays some cases through the Verilog with these parameters, and names those that fail."""

    def play(cases, pauses_by=("valid",), baseline="0", **parameters):
        ports = {"valid": "in_valid", "enable": "enable"}
        parameters |= {f"HAS_{way.upper()}": int(way in pauses_by) for way in ports}
        given = "".join(f', {way} = "{ports[way]}"' for way in pauses_by)
        values = "".join(f", {name} = {value}" for name, value in parameters.items())
        (tmp_path / "dut.v").write_text(JORDANOV)
        (tmp_path / "core.toml").write_text(
            'sources = "dut.v"\ntop = "dut"\nclock = "clk"\nreset = "rst"\n'
            f'parameters = {{ M = "window", N = "average", K = "multiplier"{values} }}\n'
            f'input = {{ data = "in_data"{given} }}\n'
            'output = { data = "out_data", valid = "out_valid" }\n'
            f"tie = {{ baseline = {baseline} }}\n"
        )
        result = deconv48.verify(row_set, "icarus", core=tmp_path / "core.toml", cases=cases)
        assert not result.skipped
        return [check.name for check in result.checks if not check.passed]

    return play


@needs("iverilog")
def test_a_core_whose_r_is_one_bit_too_narrow_fails(failed_cases):
    assert (deconv48.quantise(ROW).multiplier, deconv48.quantise(ROW).format("r").bits) == (60, 24)
    assert failed_cases(["aimed"]) == []
    assert failed_cases(["rails", "aimed"], R_BITS=23) == ["aimed"]


@slow
@needs("iverilog")
def test_a_word_that_suits_only_one_baseline_fails_where_the_baseline_is_a_port(failed_cases):
    cases, port = ["aimed_baselines"], '"baseline"'
    assert failed_cases(cases, X_BITS=14) == failed_cases(cases, baseline=port) == []
    assert failed_cases(cases, baseline=port, X_BITS=14) == cases


@slow
@needs("iverilog")
@pytest.mark.parametrize(
    ("pauses_by", "counts_disabled"),
    [(["valid"], 0), (["enable"], 1)],
)
def test_a_core_that_loses_its_state_in_a_long_pause_fails(
    pauses_by, counts_disabled, failed_cases
):
    def failed(clocks):
        return failed_cases(
            ["long_pauses"], pauses_by, FORGETS_AFTER=clocks, COUNTS_DISABLED=counts_disabled
        )

    assert [failed(0), failed(64), failed(1000)] == [[], ["long_pauses"], ["long_pauses"]]


@pytest.mark.parametrize(
    ("shape", "left_out"),
    [
        ((1 << 21,), "only the first 32768 samples of"),
        ((5, 100), "only the first 3 records of"),
        ((4, 32769), "only the first 32768 samples of the first 3 records of"),
        ((3, 32768), None),
    ],
)
def test_a_recording_that_is_cut_gets_a_warning(shape, left_out):
    codes = np.random.default_rng(0).integers(-9, 9, shape, np.int16)
    made = deconv48.vectors(small_design(structure="jordanov"), recording=codes)
    cuts = [warning for warning in made.warnings if "the vector cases take" in warning]
    assert [left_out in warning for warning in cuts] == ([True] if left_out else [])


@slow
def test_build_warns_of_a_cut_recording_too(cli):
    np.save("long.npy", np.random.default_rng(0).integers(-9, 9, 40000, np.int16))
    design = ROOT / "examples/core/design.toml"
    result = cli("build", design, "--input", "long.npy", "-o", "out", "--extras", "none")
    assert "the first 32768 samples of long.npy" in " ".join(result.err.split())
