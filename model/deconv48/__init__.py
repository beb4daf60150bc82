"""A bit-true and cycle-true model of pulse deconvolution on DSP48 slices."""

import lazy_loader

# The names are listed in __init__.pyi. They load on first use, so that a command starts quickly.
_public, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("deconv48")
    globals()[name] = found = _public(name)
    return found
