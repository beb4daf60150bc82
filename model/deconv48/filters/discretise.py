"""From the amplifier's H(s) to the inverse filter's H(z), root by root."""

from fractions import Fraction
from typing import Literal

from deconv48.filters.amplifier import Amplifier
from deconv48.filters.inverse import InverseFilter, inverse_from_roots
from deconv48.filters.roots import Precise, mp, precise
from deconv48.support.errors import InputError

Method = Literal[
    "forward",
    "backward",
    "bilinear",
    "matched_z",
    "matched_z_gain",
    "stein_exact",
    "stein_linear",
]

# s = (z - 1) / (T (w z + 1 - w)) covers the three difference methods.
_WEIGHT_OF_NEW_SAMPLE = {"forward": 0.0, "backward": 1.0, "bilinear": 0.5}


def discretise(
    amplifier: Amplifier,
    period: Fraction | float,
    method: Method = "matched_z_gain",
    omega: float | None = None,
) -> InverseFilter:
    """Return the inverse of the amplifier, sampled every ``period`` seconds.

    ``matched_z_gain`` matches the magnitude at ``omega`` rad/s, by default 1/tau.

    >>> round(discretise(Amplifier.from_decays([20.0]), 1.0).gain, 7)
    1.0252083
    """
    step = precise(period)
    # From here on s is in radians per sample, and zeros and poles are those of the inverse.
    zeros = [pole * step for pole in amplifier.poles]
    poles = [zero * step for zero in amplifier.zeros]
    gain = step ** (len(poles) - len(zeros)) / amplifier.gain
    if any(mp.re(zero) > 0 for zero in zeros):
        raise InputError("the amplifier's pulses grow instead of decaying; check the signs of H(s)")
    if any(abs(root) > 1e6 for root in zeros + poles):
        raise InputError("a time constant is under a millionth of a sample; check its unit")
    if method in _WEIGHT_OF_NEW_SAMPLE:
        return _substitute(zeros, poles, gain, _WEIGHT_OF_NEW_SAMPLE[method])
    if method in ("stein_exact", "stein_linear"):
        if len(zeros) != 1 or poles != [0]:
            raise InputError(f"{method} undoes a single decay only; use 'matched_z_gain'")
        k = 1 - mp.exp(zeros[0]) if method == "stein_exact" else -zeros[0]
        return inverse_from_roots([1 - k], poles=[mp.mpf(1)], gain=gain)
    zeros, poles = [mp.exp(zero) for zero in zeros], [mp.exp(pole) for pole in poles]
    if method == "matched_z_gain":
        at = amplifier.corner if omega is None else precise(omega)
        z = mp.expj(at * step)
        unmatched = mp.fprod(z - zero for zero in zeros) / mp.fprod(z - pole for pole in poles)
        gain = mp.sign(gain) / abs(amplifier.response(at) * unmatched)
    return inverse_from_roots(zeros, poles, gain)


def _substitute(
    zeros: list[Precise], poles: list[Precise], gain: Precise, weight: float
) -> InverseFilter:
    """Apply s - r = ((1 - w r) z - (1 + (1 - w) r)) / (w z + 1 - w) to every root r."""
    if any(weight * pole == 1 for pole in poles):
        raise InputError("the inverse filter is unstable; check the signs of H(s)")

    def mapped(roots: list[Precise]) -> list[Precise]:
        return [(1 + (1 - weight) * root) / (1 - weight * root) for root in roots]

    def scale(roots: list[Precise]) -> Precise:
        return mp.re(mp.fprod(1 - weight * root for root in roots))

    # Each zero without a pole leaves a denominator over. The forward difference's is a bare
    # advance in time, which a causal filter leaves out.
    spare = len(zeros) - len(poles) if weight else 0
    spare_poles = [1 - 1 / mp.mpf(weight) for _ in range(spare)]
    gain *= scale(zeros) / scale(poles) / mp.mpf(weight) ** spare
    return inverse_from_roots(mapped(zeros), mapped(poles) + spare_poles, gain)
