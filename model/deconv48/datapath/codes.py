"""Checks that samples are ADC codes, and finds their baseline."""

from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from deconv48.design import Adc
from deconv48.fixed.interchange import is_fxp, whole_numbers
from deconv48.support.errors import InputError, spelling

Integers = NDArray[np.signedinteger | np.unsignedinteger]
Place = Callable[[int, int], str]

_KERNEL_TYPES = tuple(map(np.dtype, (np.int16, np.uint16, np.int32, np.int64)))


def place_in_array(row: int, sample: int) -> str:
    return f"row {row}, sample {sample}"


def as_samples(codes: ArrayLike) -> NDArray[np.number]:
    """Return real numbers in one or two dimensions."""
    if type(codes) is not np.ndarray and np.ma.is_masked(codes):
        raise InputError("some samples are masked; fill them or cut them out")
    try:
        samples = whole_numbers(codes) if is_fxp(codes) else np.asarray(codes)
    except InputError:
        raise
    except ValueError:
        raise InputError("the rows differ in length; pass them one by one") from None
    if samples.dtype.kind not in "iuf":
        problem = f"the samples are of type {samples.dtype}; ADC codes are integers"
        if samples.dtype == object:
            problem += "; give an array of them, such as recording.records() or table.to_numpy(int)"
        raise InputError(problem)
    if samples.ndim not in (1, 2):
        raise InputError(f"the samples have shape {samples.shape}; give (n,) or (channels, n)")
    return samples


def check_codes(rows: NDArray[np.number], adc: Adc, place: Place = place_in_array) -> None:
    """Refuse the first sample that is not a code of this ADC."""
    if rows.size == 0:
        return
    whole = rows.dtype.kind != "f" or np.array_equal(rows, np.rint(rows))
    if whole and adc.minimum <= rows.min().item() and rows.max().item() <= adc.maximum:
        return
    values = rows.astype(np.float64)
    wrong = (values != np.rint(values)) | (values < adc.minimum) | (values > adc.maximum)
    row, sample = (int(i) for i in np.unravel_index(wrong.argmax(), rows.shape))
    value = rows[row, sample].item()
    if not np.isfinite(value):
        problem = f"{'NaN' if np.isnan(value) else value} is not a number; remove or replace it"
    elif value != round(value):
        cure = spelling(
            "if these are volts, state --volts-per-code",
            "round them, or if they are volts, scale them to codes as read(volts_per_code=) does",
        )
        problem = f"{value} is a fraction, and ADC codes are whole; {cure}"
    else:
        problem = (
            f"{value:.15g} is outside the range of this {adc} ADC, {adc.minimum} to {adc.maximum}; "
            "check adc.bits and adc.signed"
        )
    raise InputError(f"{place(row, sample)}: {problem}")


def for_kernel(rows: NDArray[np.number], adc: Adc) -> Integers:
    """Return the rows in a type and layout that the kernel reads, copying only if needed."""
    if rows.dtype in _KERNEL_TYPES:
        usable = rows.flags.c_contiguous and rows.flags.aligned
        return cast(Integers, rows if usable else rows.copy())
    # A cast could hide a wrong value, so these are checked here and not by the kernel.
    check_codes(rows, adc)
    return rows.astype(np.int32 if adc.bits < 32 else np.int64, order="C")


def baselines(rows: NDArray[np.number], adc: Adc) -> NDArray[np.int64]:
    """Return each row's baseline: the design's, or the mean of the row's start, halves up."""
    if adc.baseline is not None:
        return np.full(len(rows), adc.baseline, dtype=np.int64)
    start = rows[:, : adc.baseline_samples]
    check_codes(start, adc)
    count = max(start.shape[1], 1)
    total: NDArray[np.int64] = start.astype(np.int64).sum(axis=1)
    return (2 * total + count) // (2 * count)
