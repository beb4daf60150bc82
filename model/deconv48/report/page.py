"""Renders a template into one HTML file that needs no other."""

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import deconv48
from deconv48.design.devices import DEVICES
from deconv48.support.wording import figure, with_unit

if TYPE_CHECKING:
    from jinja2 import Environment


def render(page: str, **values: object) -> str:
    return _templates().get_template(f"{page}.html.j2").render(values)


def prepare_page(page: str) -> None:
    """Load a page's plots and compile its templates, while its figures are still on their way."""
    import_module(f"deconv48.report.{page}_page")
    for name in _templates().list_templates():
        if name.startswith((page, "base")):
            _templates().get_template(name)


@cache
def _templates() -> "Environment":
    from deconv48.support.templating import templates_of

    environment = templates_of("deconv48.report", html=True)
    environment.filters.update(figure=figure, unit=with_unit, percent=_percent)
    environment.globals.update(devices=DEVICES, version=deconv48.__version__)
    return environment


def _percent(fraction: float) -> str:
    text = figure(100 * fraction)
    return f"{text}%" if text[-1].isdigit() else text


def is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        return b" deconv48</title>" in file.read(4096)
