"""Runs what the README and the manual show."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import deconv48
from deconv48.design.schema import DesignFile
from deconv48.studies.study import read_study
from deconv48.verification.dut.core_file import (
    CoreFile,
    InputTable,
    OutputTable,
    ResetTable,
    read_core_file,
)
from support import ROOT, needs, slow

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def having(language):
    return pytest.mark.parametrize(
        "page", [p for p in PAGES if blocks(p, language)], ids=lambda p: p.stem
    )


@slow
@needs("iverilog")
@having("console")
def test_commands_give_the_output_shown(page, cli):
    """Below a command, a line of three dots stands for any lines."""
    Path("examples").symlink_to(ROOT / "examples")
    before, *commands = re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)
    assert before == ""
    for line, *shown in map(str.splitlines, commands):
        program, *arguments = shlex.split(line, comments=True)
        if program == "python":
            runpy.run_path(*arguments)
            continue
        result = cli(*arguments)
        assert (program, result.status) == ("deconv48", 0), line + result.out + result.err
        lines = ("(.*\n)*?" if text == "..." else re.escape(text) + "\n" for text in shown)
        assert not shown or re.fullmatch("".join(lines), result.out), result.out


@slow
@having("python")
def test_python(page, cli):
    for block in blocks(page, "python"):
        exec(block, {})


@having("toml")
def test_files(page, tmp_path):
    for block in blocks(page, "toml"):
        (tmp_path / "shown.toml").write_text(block)
        keys = tomllib.loads(block)
        if "sources" in keys:
            assert read_core_file(tmp_path / "shown.toml")[0].top == keys["top"]
        else:
            reader = read_study if "base" in keys else deconv48.load
            assert reader(tmp_path / "shown.toml").name == "shown"


def test_links_lead_somewhere():
    for page in PAGES:
        targets = re.findall(r"\]\((?!https:)([^)#]+)", page.read_text())
        assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_key_is_documented():
    page = (ROOT / "docs/reference/design-file.md").read_text()
    tables = (
        getattr(field.annotation, "model_fields", {}) for field in DesignFile.model_fields.values()
    )
    assert [
        key
        for table in tables
        for key in table
        if key != "nodes" and not re.search(f"`{key}[` ]", page)
    ] == []


def test_every_key_of_a_core_is_documented():
    page = (ROOT / "docs/how-to/verify-a-dut.md").read_text()
    keys = [
        key
        for table in (CoreFile, ResetTable, InputTable, OutputTable)
        for key in table.model_fields
    ]
    assert [key for key in keys if key != "version" and not re.search(f"[`.]{key}`", page)] == []
