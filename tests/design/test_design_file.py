import copy
import pickle

import pytest
from hypothesis import given

import deconv48
from deconv48.datapath.checks import design_warnings
from support import GERMANIUM, any_design, examples, small_design


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "my.toml").write_bytes(text.encode(encoding))
        return deconv48.load(tmp_path / "my.toml")

    return load


@examples(0.5)
@given(any_design())
def test_round_trip(load_text, design):
    again = load_text(design.to_toml())
    assert again == design == pickle.loads(pickle.dumps(design))


@pytest.mark.parametrize(
    ("right", "wrong", "words"),
    [
        ("bits = 16", "bist = 16", ["line 3", "adc.bist", "did you mean 'bits'"]),
        ("bits = 16", "bits = 16.5", ["line 3", "adc.bits", "integer"]),
        ("bits = 16", "bits = 99", ["adc.bits", "32"]),
        ("bits = 16", "bits = true", ["adc.bits"]),
        ("[shaper]", "[shapr]", ["line 10", "did you mean 'shaper'"]),
        ('"171 us"', '"171 kg"', ["line 8", "amplifier.decay", "'kg'", "us"]),
        ('"171 us"', '"171"', ["amplifier.decay", "no unit"]),
        ('"171 us"', "171", ["amplifier.decay", "its unit"]),
        ('"171 us"', "171 us", ["line 8", "quotes"]),
        ('"171 us"', '"-171 us"', ["greater than zero"]),
        ('"171 us"', '"171,5 us"', ["comma"]),
        ('"171 us"', '"171 s"', ["1e9 samples"]),
        ('"171 us"', '["171 us", "3 us"]', ["weights"]),
        ('"62.5 MHz"', '"62.5 mHz"', ["line 2", "adc.sample_rate", "MHz"]),
        ('"auto"', "70000", ["adc.baseline", "0 to 65535"]),
        ('"auto"', '"guess"', ["adc.baseline", "'auto'"]),
        ("window = 128", "window = 0", ["shaper.window", "1"]),
        ("window = 128", 'window = "9 s"', ["shaper.window", "65536"]),
        ("window = 128\n", "", ["shaper.window", "missing"]),
        ('"kintex7"', '"virtex"', ["datapath.device", "spartan6"]),
        ('"kintex7"', '"kintex7"\nsample_bits = 49', ["line 16", "sample_bits", "48"]),
        ('"kintex7"', '"kintex7"\nrounding = "round"', ["half_even"]),
        ('"kintex7"', '"kintex7"\nnodes.gain.bit = 3', ["datapath.nodes.gain.bit", "'bits'"]),
        ("[adc]", "version = 2\n[adc]", ["version", "upgrade"]),
        ('decay = "171 us"', "z_numerator = [1, -2]\nz_denominator = [1, -0.5]", ["unstable"]),
        ('decay = "171 us"', "s_numerator = [1, 0]", ["s_denominator", "missing"]),
        ('decay = "171 us"', "s_numerator = [nan]\ns_denominator = [1]", ["finite"]),
        ('decay = "171 us"', 'decay = "1 us"\ninverse = true', ["amplifier.inverse", "remove"]),
        ("[shaper]", "[channels.3.amplifier]\ndecai = 1\n[shaper]", ["channels.3", "'decay'"]),
    ],
)
def test_a_mistake_is_named(load_text, right, wrong, words):
    with pytest.raises(deconv48.InputError) as refusal:
        load_text(GERMANIUM.replace(right, wrong))
    assert [word for word in ["my.toml", *words] if word not in str(refusal.value)] == []


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(load_text, encoding, newline):
    saved = GERMANIUM.replace(" us", " µs").replace("kintex7", "Kintex7").replace("\n", newline)
    assert deconv48.quantise(load_text(saved, encoding)) == deconv48.quantise(load_text(GERMANIUM))


def test_times_become_samples():
    assert small_design(shaper={"window": "1.28 us", "average": "640 ns"}).window == 128
    inexact = small_design(shaper={"window": "1.284 us", "average": 4})
    assert "128.4 samples, taken as 128" in design_warnings(inexact)[0]


def test_a_channel_has_its_own_table(load_text):
    design = load_text(GERMANIUM + '[channels.53.amplifier]\ndecay = "188 us"\n')
    assert design.for_channel(53).zeros == design.with_settings({"amplifier.decay": "188 us"}).zeros
    assert design.for_channel(60).zeros == design.zeros != design.for_channel(53).zeros


def test_another_form_of_amplifier_replaces_the_old():
    assert deconv48.load("paper-kintex7", {"amplifier.decay": "5 us"}).poles == (1,)


def test_unknown_preset_and_oversized_file(tmp_path):
    with pytest.raises(deconv48.InputError, match="did you mean 'paper-kintex7'"):
        deconv48.load("paper-kintex")
    (tmp_path / "huge.toml").write_text("#" * 2_000_000)
    with pytest.raises(deconv48.InputError, match="limit"):
        deconv48.load(tmp_path / "huge.toml")


def test_settings_leave_the_design_and_the_tables_it_came_from_alone():
    tables = small_design(nodes={"section1": {"bits": 30}}).to_dict()
    design, before = deconv48.Design(tables), copy.deepcopy(tables)
    changes = {"datapath.nodes.section1.bits": 31, "shaper.window": 20, "amplifier.decay": "9 us"}
    for _ in range(2):
        assert design.with_settings(changes) != design
        assert design.with_settings({"datapath.nodes.section1": None}) != design
        assert design.with_settings({}) == design
    assert tables == before == design.to_dict()


def test_the_order_of_tables_makes_no_other_design():
    nodes = {"section1": {"bits": 30}, "trapezoid": {"bits": 31}}
    channels = {"1": {"amplifier": {"decay": "6 us"}}, "2": {"amplifier": {"decay": "7 us"}}}

    def design(nodes, channels):
        return small_design(nodes=dict(nodes)).with_settings({"channels": dict(channels)})

    one = design(nodes.items(), channels.items())
    other = design(reversed(nodes.items()), reversed(channels.items()))
    assert (one, hash(one)) == (other, hash(other))
    assert one != design(zip(nodes, reversed(nodes.values()), strict=True), channels.items())
    assert one != design(nodes.items(), zip(channels, reversed(channels.values()), strict=True))
