"""Recognises signed codes that a file stores as unsigned words, and the reverse."""

import numpy as np
from numpy.typing import NDArray

from deconv48.recordings import Recording
from deconv48.recordings.opening import as_signed
from deconv48.support.errors import argument

_JUDGED_SAMPLES = 1 << 16
_MOST_END_SAMPLES = 64  # are not judged, since they may be a header of wider words
_LEAST_LEAPS = 8
_FEWEST_BITS, _MOST_BITS = 8, 32
_WORD_BITS = (16, 32)  # that a program may take for a signed type
_TIMES_SMOOTHER = 4


def wrapped_words(recording: Recording) -> str | None:
    """Say so, with the cure, if the signal leaps across its whole range and need not."""
    samples = recording.read(max(1, _JUDGED_SAMPLES // recording.samples), _JUDGED_SAMPLES)
    end = min(_MOST_END_SAMPLES, samples.shape[1] // 8)
    samples = samples[:, end : samples.shape[1] - end]
    low, high = samples.min().item(), samples.max().item()
    if not -(1 << _MOST_BITS) < low <= high < 1 << _MOST_BITS:
        return None
    bits = int(high).bit_length() if low >= 0 else int(max(high, -low - 1)).bit_length() + 1
    if bits < _FEWEST_BITS or not np.array_equal(samples, np.rint(samples)):
        return None
    words = samples.astype(np.int64)
    if low >= 0 and _is_wrapped(words, as_signed(words, bits), bits):
        return (
            f"{recording.path} leaps between 0 and {2**bits - 1}, as signed words do that are "
            f"stored as unsigned; read it with {argument('signed_bits', bits)}"
        )
    if low < 0 and bits in _WORD_BITS and _is_wrapped(words, words % 2**bits, bits):
        return (
            f"{recording.path} leaps between {-(2 ** (bits - 1))} and {2 ** (bits - 1) - 1}, as "
            f"unsigned words do that are taken as signed; add {2**bits} to the negative ones, or "
            f"give a raw file an unsigned {argument('dtype')}"
        )
    return None


def _is_wrapped(words: NDArray[np.int64], other: NDArray[np.int64], bits: int) -> bool:
    """Whether the other reading of the words is free of the leaps that these have."""
    steps, other_steps = np.abs(np.diff(words)), np.abs(np.diff(other))
    leaps = steps > 0.9 * 2**bits
    if leaps.sum() < _LEAST_LEAPS or len(np.unique(words)) <= 2:  # both rails are a test pattern
        return False
    if np.ptp(words[:, 1:][leaps]) == 0:  # edges that end at a rail
        return False
    is_smoother = steps.sum() >= _TIMES_SMOOTHER * other_steps.sum()
    # Large pulses make both readings rough, but their tails leap by all of the range.
    tails_leap = np.count_nonzero(steps > 0.99 * 2**bits) >= _LEAST_LEAPS
    return bool(is_smoother or (tails_leap and other_steps.max() <= 0.9 * 2**bits))
