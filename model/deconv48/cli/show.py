"""``deconv48 show``"""

import deconv48
from deconv48.cli import options as arg
from deconv48.cli.printing import finish


def show(
    design: arg.DesignName,
    channel: arg.Channel = None,
    settings: arg.Settings = None,
    json: arg.Json = False,
) -> None:
    """Print a design as a file, with every default written out.

    Comments at its end give the filter as sos, and as zeros, poles and gain.
    """
    result = deconv48.describe(arg.design_from(design, settings, channel))
    lines = result.design.to_toml().splitlines()
    for title, forms in (
        ("The inverse filter in SciPy's conventions, unquantised:", result.ideal),
        ("The same, as the datapath's integers have it:", result.quantised),
    ):
        lines += ["", f"# {title}", *(f"#   {line}" for line in forms.to_toml().splitlines())]
    finish(result, json, lines)
