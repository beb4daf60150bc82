"""``trapezoid_error``: the bit-true output against the ideal one."""

from numpy.typing import ArrayLike

from deconv48.accuracy import budget_signals
from deconv48.api.quantise import implemented_for_one_channel
from deconv48.design import Design
from deconv48.support.outputs import StrPath


def trapezoid_error(design: Design | StrPath, codes: ArrayLike) -> float:
    """Return the largest difference, in codes, between the bit-true and the ideal trapezoid.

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
    return budget_signals.trapezoid_error(implemented_for_one_channel(design).nominal, codes)
