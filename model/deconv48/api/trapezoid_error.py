"""``trapezoid_error``: the bit-true output against the ideal one."""

from numpy.typing import ArrayLike

from deconv48.accuracy import budget_signals
from deconv48.accuracy.equations.errors import EquationErrors
from deconv48.api.quantise import implemented_for_one_channel
from deconv48.design import Design
from deconv48.support.outputs import StrPath


def trapezoid_error(design: Design | StrPath, codes: ArrayLike) -> float:
    """Return the largest difference, in codes, between the bit-true and the ideal trapezoid.

    Equations are judged as in their budget. So without an amplifier and a shaper, it is the
    difference from the same equations with nothing rounded, in the output's units.

    Parameters
    ----------
    design
        A design or its name. An array stands for its nominal channel, as in :func:`quantise`.
    codes
        ADC codes, of shape (n,) or (records, n).

    Examples
    --------
    >>> round(trapezoid_error("paper-spartan6", [400] * 200), 1)
    15.2
    """
    nominal = implemented_for_one_channel(design).nominal
    if nominal.equations:
        return EquationErrors(nominal).largest(codes)
    return budget_signals.trapezoid_error(nominal, codes)
