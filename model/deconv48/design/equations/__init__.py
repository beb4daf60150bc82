"""The language of ``structure = "equations"``: from its text to plain operations.

The text is only ever parsed. Nothing in it is run.
"""

from deconv48.design.equations.lowering import read_equations
from deconv48.design.equations.operations import Equations, TextError

__all__ = ["Equations", "TextError", "read_equations"]
