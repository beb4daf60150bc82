"""Each public function, class and method lists its parameters."""

import inspect
import re
from dataclasses import is_dataclass

import pytest

import deconv48
from deconv48 import strategies


def callables():
    for module in (deconv48, strategies):
        for name in module.__all__:
            public = getattr(module, name)
            # A result's fields are its keys in JSON, and the manual has those.
            if callable(public) and not (is_dataclass(public) or name == "Result"):
                yield name, public
            for method_name, method in inspect.getmembers(public, inspect.isfunction):
                if inspect.isclass(public) and not method_name.startswith("_"):
                    yield f"{name}.{method_name}", method


@pytest.mark.parametrize(
    ("name", "public"), list(callables()), ids=lambda v: v if type(v) is str else ""
)
def test_a_docstring_lists_every_parameter(name, public):
    text = inspect.getdoc(public)
    assert text, name
    if inspect.isclass(public) and issubclass(public, Exception):
        return
    section = text.partition("Parameters\n----------\n")[2]
    listed = [
        n for line in re.findall(r"^([\w*, ]+?)(?: : .*)?$", section, re.M) for n in line.split(",")
    ]
    listed = {name.strip(" *") for name in listed}
    assert set(inspect.signature(public).parameters) - {"self"} <= listed
