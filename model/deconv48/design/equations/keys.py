"""The keys of a design file that go with equations."""

from deconv48.design.diagnostics import Origin
from deconv48.design.equations.lowering import read_equations
from deconv48.design.equations.operations import INPUT, Equations, TextError
from deconv48.design.schema import DatapathTable, DesignFile, ShaperTable
from deconv48.design.tables import Tables
from deconv48.support.errors import InputError, suggest

_STRUCTURE = "equations"
_KEYS = ("equations", "constants", "outputs", "when")
# Stimuli are pulses, so they need an amplifier and a length even where the design states none.
_STAND_INS: Tables = {"amplifier": {"decay": "500 samples"}, "shaper": {"window": 1, "average": 1}}
_SHORTEST_WINDOW = 32


def stand_in_tables(given: Tables) -> Tables:
    """Return the tables that a design of equations may leave out, and does."""
    options = given.get("datapath")
    if not isinstance(options, dict):
        return {}
    if str(options.get("structure")).strip().lower() != _STRUCTURE and "equations" not in options:
        return {}
    return {name: table for name, table in _STAND_INS.items() if name not in given}


def stand_in_shaper(equations: Equations) -> ShaperTable:
    """Return a shaper that lasts about as long as the equations' delays do."""
    longest, *others = equations.delays
    window = max(longest, _SHORTEST_WINDOW)
    return ShaperTable(window=window, average=min(max(sum(others), window // 2), window))


def equations_of(file: DesignFile, origin: Origin) -> Equations | None:
    options = file.datapath
    if options.structure != _STRUCTURE:
        for key in (key for key in _KEYS if getattr(options, key) is not None):
            problem = f'needs structure = "{_STRUCTURE}"; add that, or remove this'
            raise origin.error(f"datapath.{key}", problem)
        return None
    if options.equations is None:
        raise origin.error(
            "datapath.equations", "is missing; add it, with one equation on each line"
        )
    if options.nodes:
        raise origin.error("datapath.nodes", "does not go with equations; give their lines types")
    for name in (name for name in options.constants or () if name in (INPUT, "n")):
        raise origin.error("datapath.constants", f"{name} has a meaning already; rename it")
    try:
        equations = read_equations(options.equations, tuple((options.constants or {}).items()))
    except TextError as error:
        raise located(error, file, origin) from None
    except InputError as error:
        raise origin.error("datapath.equations", str(error)) from None
    _check_outputs(options, equations, origin)
    return equations


def located(error: TextError, file: DesignFile, origin: Origin) -> InputError:
    text = file.datapath.equations or ""
    return origin.error_within("datapath.equations", text, *error.place, error.problem)


def _check_outputs(options: DatapathTable, equations: Equations, origin: Origin) -> None:
    lines, outputs = [line.name for line in equations.lines], options.outputs or []
    when = [] if options.when is None else [options.when]
    for key, names in (("outputs", outputs), ("when", when)):
        for name in (name for name in names if name not in lines):
            problem = f"no line is named {name[:64]!r}; {suggest(name, lines)}"
            raise origin.error(f"datapath.{key}", problem)
    if len(set(outputs)) < len(outputs):
        raise origin.error("datapath.outputs", "names a line twice; remove one")
