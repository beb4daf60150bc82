"""Runs what the README and the manual show."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path

import pytest

import deconv48
from deconv48.design.schema import DesignFile, TriggerTable
from deconv48.studies.study import read_study
from deconv48.verification.dut.core_file import (
    CoreFile,
    InputTable,
    OutputTable,
    ResetTable,
    read_core_file,
)
from support import ROOT, needs, slow

README = ROOT / "README.md"
DOCS = ROOT / "docs"
GROUPS = ["tutorial", "how-to", "reference", "internals"]
PAGES = [README, *sorted(DOCS.rglob("*.md"))]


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


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    """Return the file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / (path or page.name)).resolve(), anchor) for path, anchor in found]


def anchors(page):
    """Return the anchors that GitHub makes of the page's headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def dead_links(page):
    return [
        (target.name, anchor)
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]


def test_links_lead_to_a_file_and_a_heading():
    assert [(page.name, link) for page in PAGES for link in dead_links(page)] == []


def test_dead_links_are_found(tmp_path):
    (tmp_path / "other.md").write_text("## The `[adc]` table\n\n```toml\n# comment\n```\n")
    page = tmp_path / "page.md"
    page.write_text(
        "# Top\n\n[a](#top) [b](other.md#the-adc-table) [c](https://example.org/#x)\n"
        "[d](#bottom) [e](other.md#comment) [f](gone.md)\n"
    )
    assert dead_links(page) == [("page.md", "bottom"), ("other.md", "comment"), ("gone.md", "")]


def test_the_readme_links_each_group_and_its_index_links_each_page():
    indexes = [DOCS / group / "README.md" for group in GROUPS]
    assert set(indexes) <= {target for target, _ in links(README)}
    listed = {
        target for index in indexes for target, _ in links(index) if target.parent == index.parent
    }
    assert listed == set(PAGES) - {README, *indexes}


def test_every_key_is_documented():
    page = (DOCS / "reference/design-file.md").read_text()
    tables = (
        getattr(field.annotation, "model_fields", {}) for field in DesignFile.model_fields.values()
    )
    assert [
        key
        for table in tables
        for key in table
        if key != "nodes" and not re.search(f"`{key}[` ]", page)
    ] == []


def test_every_key_of_the_trigger_is_documented():
    page = (DOCS / "reference/events.md").read_text()
    assert [key for key in TriggerTable.model_fields if f"| `{key}` |" not in page] == []


def test_every_key_of_a_dut_is_documented():
    page = (DOCS / "reference/dut-description.md").read_text()
    keys = [
        key
        for table in (CoreFile, ResetTable, InputTable, OutputTable)
        for key in table.model_fields
    ]
    assert [key for key in keys if key != "version" and not re.search(f"[`.]{key}`", page)] == []
