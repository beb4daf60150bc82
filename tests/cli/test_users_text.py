"""Text as editors and web pages leave it."""

from pathlib import Path

import pytest

import deconv48

DESIGN = """name = "{}"
[adc]
sample_rate = "100 MHz"
bits = 14
[amplifier]
decay = "5 us"
[shaper]
window = 128
average = 64
"""


@pytest.mark.parametrize(("name", "encoding"), [("Детектор", "cp1251"), ("探测器", "gbk")])
def test_a_code_page_is_never_guessed_in_silence(name, encoding, cli):
    Path("d.toml").write_text(DESIGN.format(name), encoding=encoding)
    assert "warning: d.toml is not UTF-8" in cli("show", "d.toml").err
    Path("d.toml").write_text(DESIGN.format("a").replace("bits", name), encoding=encoding)
    assert "save it as UTF-8" in cli("show", "d.toml").err
    Path("d.toml").write_text(f"# {name}\n" + DESIGN.format("a"), encoding=encoding)
    assert cli("show", "d.toml").err == ""


@pytest.mark.parametrize("space", ["\u00a0", "\u202f", "\u3000", " \u200b"])
def test_odd_spaces_are_spaces(space, tmp_path):
    for name, text in (("plain", DESIGN), ("odd", DESIGN.replace(" = ", f"{space}={space}"))):
        (tmp_path / name).write_text(text.format("a"), encoding="utf-8")
    assert deconv48.load(tmp_path / "odd") == deconv48.load(tmp_path / "plain")


@pytest.mark.parametrize(
    ("value", "cure"),
    [("5 us", "straight quotes"), ("\u201c5 us\u201d", "U+201C"), ("5,5", "decimal point")],
)
def test_the_advice_suits_the_mistake(value, cure, cli):
    Path("d.toml").write_text(DESIGN.format("a").replace('"5 us"', value), encoding="utf-8")
    assert cure in cli("show", "d.toml").err


def test_control_characters_do_not_reach_the_terminal(cli):
    Path("x.csv").write_text("n,a\x1b[2J,b\x9b\n" + "0,1,5\n1,2,6\n2,3,7\n", encoding="utf-8")
    for result in (cli("inspect", "x.csv"), cli("inspect", "x.csv", "--channel", "z")):
        shown = result.out + result.err
        assert r"a\x1b[2J" in shown
        assert shown.replace("\n", "").isprintable()
