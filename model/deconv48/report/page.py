"""Renders a template into one HTML file that needs no other."""

from pathlib import Path

import deconv48
from deconv48.design.devices import DEVICES
from deconv48.wording import figure, with_unit


def render(template: str, **values: object) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("deconv48.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(figure=figure, unit=with_unit, percent=_percent)
    environment.globals.update(devices=DEVICES, version=deconv48.__version__)
    return environment.get_template(f"{template}.html.j2").render(values)


def _percent(fraction: float) -> str:
    text = figure(100 * fraction)
    return f"{text}%" if text[-1].isdigit() else text


def is_our_page(path: Path) -> bool:
    with path.open("rb") as file:
        return b" deconv48</title>" in file.read(4096)
