import ast
import re
import subprocess
import sys
from typing import get_args

import deconv48
from deconv48.datapath.structures import STRUCTURES
from deconv48.design.schema import StructureName
from support import ROOT

PACKAGE = ROOT / "model/deconv48"
PAGE = (ROOT / "docs/internals/architecture.md").read_text()


def first_column(heading):
    section = PAGE.split(f"## {heading}\n")[1].split("\n## ")[0]
    cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return [name for cell in cells for name in re.findall(r"`(.*?)`", cell)]


def parts_used(path):
    text = path.read_text()
    found = re.findall(r"^\s*(?:from|import) deconv48\.(\w+)", text, re.MULTILINE)
    return {*found, *re.findall(r"^\s*from deconv48 import (\w+)", text, re.MULTILINE)}


def test_imports_point_only_upwards_in_the_documented_layout():
    layers = [name.removesuffix("/").removesuffix(".py") for name in first_column("Packages")]
    present = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert set(layers) == {name.removesuffix(".py") for name in present if name[0] != "_"}
    assert set(layers) & set(deconv48.__all__) == set()
    for rank, layer in enumerate(layers):
        for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
            assert parts_used(path) <= set(layers[: rank + 1]), path


def test_the_kernels_files_are_the_documented_ones():
    present = {path.name for path in (ROOT / "ext/chain").glob("*.[ch]")}
    listed = {
        p.name for name in first_column("The kernel") for p in (ROOT / "ext/chain").glob(name)
    }
    assert present == listed


def test_the_command_line_calls_only_the_public_functions():
    for path in PACKAGE.glob("cli/*.py"):
        assert parts_used(path) <= {"cli", "support"}, path


def test_only_the_structures_and_their_comparison_name_a_structure():
    """The design file's schema lists the values of its key, and the paper compares two."""
    allowed = ("datapath/structures/", "datapath/storage.py", "design/schema.py", "paper/")
    allowed += ("accuracy/structure", "accuracy/word_lengths.py")
    allowed += ("report/templates/budget/structures", "report/templates/budget/word_lengths")
    names = "|".join(STRUCTURES)
    # "equations" is also a key of the design file, so only an import counts for that one.
    quoted = "|".join(name for name in STRUCTURES if name != "equations")
    naming = re.compile(rf"""["']({quoted})["']|structures\.({names}|one_decay)\b""")
    found = {
        path.relative_to(PACKAGE).as_posix()
        for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.j2")]
        if naming.search(path.read_text())
    }
    assert "accuracy/structures.py" in found
    assert [name for name in sorted(found) if not name.startswith(allowed)] == []
    assert get_args(StructureName) == tuple(STRUCTURES)


def test_the_architecture_page_names_only_files_that_exist():
    files = {
        path.as_posix() for top in ("model", "ext", "tests") for path in (ROOT / top).rglob("*")
    }
    named = re.findall(r"`([\w/]+\.(?:py|pyi|h|sh))`", PAGE.replace("NAME.py", "lecroy.py"))
    assert len(named) > 40
    assert [name for name in named if not any(f.endswith(f"/{name}") for f in files)] == []


def test_no_match_lets_a_new_cell_through():
    """With ``assert_never`` last, mypy names each place that a new kind must be added to."""
    kinds = {"Register", "Constant", "Add"}
    matches = [
        (path, node)
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Match)
        and kinds
        & {w for case in node.cases for w in re.findall(r"[\w.]+", ast.unparse(case.pattern))}
    ]
    assert len(matches) > 5
    for path, node in matches:
        assert "assert_never(" in ast.unparse(node.cases[-1]), f"{path}:{node.lineno}"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/reference/python-api.md").read_text()
    assert [
        name for name in deconv48.__all__ if not getattr(deconv48, name) or f"`{name}" not in page
    ] == []


def test_help_imports_nothing_heavy():
    code = (
        "import sys, typer; loaded = set(sys.modules); import deconv48.cli; "
        "print([m for m in ('numpy', 'pydantic', 'rich') if m in set(sys.modules) - loaded])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
