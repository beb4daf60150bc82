"""A bit-true and cycle-true model of pulse deconvolution on DSP48 slices."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from deconv48.errors import InputError

if TYPE_CHECKING:
    from deconv48.analysis import trapezoid_error
    from deconv48.datapath import (
        Datapath,
        NodeReport,
        Reference,
        Result,
        Stream,
        kernel_paths,
        quantise,
        simulate,
    )
    from deconv48.design import Design, load, presets
    from deconv48.fixed import Format
    from deconv48.hardware import DSP48A1, DSP48E1, CycleModel

__all__ = [
    "DSP48A1",
    "DSP48E1",
    "CycleModel",
    "Datapath",
    "Design",
    "Format",
    "InputError",
    "NodeReport",
    "Reference",
    "Result",
    "Stream",
    "kernel_paths",
    "load",
    "presets",
    "quantise",
    "simulate",
    "trapezoid_error",
]

# Searched in order on first use, so that the command line starts without NumPy.
_HOMES = ("fixed", "design", "datapath", "hardware", "analysis")


def __getattr__(name: str) -> Any:
    if name == "__version__":
        from importlib.metadata import version

        return version("deconv48")
    if name in __all__:
        for home in _HOMES:
            module = import_module(f"deconv48.{home}")
            if name in module.__all__:
                globals()[name] = getattr(module, name)
                return globals()[name]
    raise AttributeError(f"module 'deconv48' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
