"""The one way in which Jinja is set up."""

from jinja2 import Environment, PackageLoader, StrictUndefined


def templates_of(package: str, html: bool = False) -> Environment:
    """Return the templates in a package's folder of that name. In ``html``, values are escaped."""
    return Environment(
        loader=PackageLoader(package),
        autoescape=html,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=not html,
        optimized=False,  # most are rendered once, and compiling is the greater part
    )
