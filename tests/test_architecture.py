import re
import subprocess
import sys

import deconv48
from support import ROOT

PACKAGE = ROOT / "model/deconv48"


def test_imports_point_only_upwards_in_the_documented_layout():
    page = (ROOT / "docs/architecture.md").read_text()
    layers = re.findall(
        r"^\| `(\w+)(?:/|\.py)` \|", page.split("## Packages")[1].split("\n## ")[0], re.MULTILINE
    )
    assert set(layers) == {
        p.stem for p in PACKAGE.iterdir() if p.suffix in ("", ".py") and p.name[0] != "_"
    }
    for rank, layer in enumerate(layers):
        for path in [*PACKAGE.glob(f"{layer}/**/*.py"), *PACKAGE.glob(f"{layer}.py")]:
            used = set(re.findall(r"^\s*from deconv48\.(\w+)", path.read_text(), re.MULTILINE))
            assert used <= set(layers[: rank + 1]), path


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs/api.md").read_text()
    assert [
        name for name in deconv48.__all__ if not getattr(deconv48, name) or f"`{name}" not in page
    ] == []


def test_help_imports_nothing_heavy():
    code = (
        "import sys, deconv48.cli; print([m for m in ('numpy', "
        "'pydantic', 'rich') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
