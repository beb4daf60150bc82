"""Recognises signed codes that a file stores as unsigned words."""

import numpy as np

from deconv48.recordings import Recording
from deconv48.recordings.opening import as_signed
from deconv48.support.errors import argument

_JUDGED_SAMPLES = 1 << 16
_LEAST_WRAPS = 8
_FEWEST_BITS, _MOST_BITS = 8, 32
_TIMES_SMOOTHER = 4


def wrapped_words(recording: Recording) -> str | None:
    """Say so, with the cure, if the signal leaps across its whole range wherever it passes zero."""
    words = recording.read(max(1, _JUDGED_SAMPLES // recording.samples), _JUDGED_SAMPLES)
    if not 0 <= words.min() <= words.max() < 1 << _MOST_BITS:
        return None
    bits = int(words.max()).bit_length()
    if bits < _FEWEST_BITS or not np.array_equal(words, np.rint(words)):
        return None
    steps = np.abs(np.diff(words.astype(np.int64)))
    signed_steps = np.abs(np.diff(as_signed(words, bits)))
    wraps = np.count_nonzero(steps > 0.9 * 2**bits)
    is_noisy = len(np.unique(words)) > 2  # a pattern of both rails is no signal
    if wraps < _LEAST_WRAPS or not is_noisy or steps.sum() < _TIMES_SMOOTHER * signed_steps.sum():
        return None
    return (
        f"{recording.path} leaps between 0 and {2**bits - 1}, as signed words do that are stored "
        f"as unsigned; read it with {argument('signed_bits', bits)}"
    )
