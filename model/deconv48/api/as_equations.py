"""``as_equations``: any design of one channel, restated as equations."""

from deconv48.datapath import quantise
from deconv48.datapath.as_equations import equations_text
from deconv48.datapath.structures import OF_EQUATIONS
from deconv48.design import Design, as_design
from deconv48.design.tables import Tables
from deconv48.implementation import implement
from deconv48.support.errors import InputError, spelling
from deconv48.support.outputs import StrPath


def as_equations(design: Design | StrPath) -> Design:
    """Return a design of equations that has the same bits at every node.

    Its nodes are plain integers, so comments say what a unit of each is worth in codes.

    Parameters
    ----------
    design
        A design of one channel, or its name.

    Examples
    --------
    >>> print(as_equations("paper-kintex7").tables.datapath.equations.splitlines()[0])
    input: s25      = x[n] << 10  # codes per unit: 0.0009765625
    """
    design = as_design(design)
    if design.equations:
        return design
    implementation = implement(design)
    if implementation.one_channel_warnings or (design.channels and not design.layout):
        cure = spelling("choose one with --channel", "take one of CoreModel(design).channels")
        raise design.error(
            "channels", f"equations are those of one channel, and these differ; {cure}"
        )
    datapath = implementation.datapath
    options: Tables = {
        "device": datapath.device,
        "structure": OF_EQUATIONS.name,
        "equations": equations_text(datapath),
    }
    if datapath.when:
        options |= {"outputs": list(datapath.results[:-1]), "when": datapath.when}
    try:
        settings = {"datapath": options, "channels": None, "trigger": None}
        restated = implementation.nominal.with_settings(settings)
        quantise(restated)
    except InputError as error:
        problem = str(error).rpartition(": ")[2].partition(";")[0]
        raise design.error(
            "datapath", f"passes the limits of equations, where {problem}; use shorter words"
        ) from None
    return restated
