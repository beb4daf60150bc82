# cython: boundscheck=False, wraparound=False, cdivision=True
"""The loops between the kernel and a list of pulse heights. They run without the GIL."""

import numpy as np

from libc.math cimport isnan
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy


cdef extern from "trigger.h" nogil:
    enum:
        C_STRIDE "STRIDE"

    ctypedef struct swing_t:
        pass

    ctypedef struct discriminator_t:
        int64_t level, threshold, widest

    size_t find_swings(const int32_t *, int64_t, int64_t, discriminator_t, swing_t *, size_t)
    void c_slow_trace "slow_trace"(
        const int32_t *, int64_t, int64_t, int64_t, double, uint64_t *, int32_t *
    )


STRIDE = C_STRIDE

cdef enum:
    LONGEST_NUMBER = 24  # characters, with its comma


def swings(const int32_t[:, ::1] traces, int32_t level, int64_t threshold, int32_t widest):
    """Return a row for each swing: its trace, crossing, peak, and widths at a half and a tenth."""
    cdef discriminator_t by = discriminator_t(level, min(threshold, 1LL << 33), widest)
    cdef Py_ssize_t row = 0, count = 0, more = 0, room = 2 * traces.shape[0] + 1024
    cdef int64_t[:, ::1] found
    if threshold < 0 or widest < 0:
        raise ValueError("a threshold and a width are not negative")
    table = np.empty((room, 5), np.int64)
    while traces.shape[1]:
        found = table
        with nogil:
            while row < traces.shape[0]:
                more = find_swings(
                    &traces[row, 0], traces.shape[1], row, by, <swing_t *>&found[count, 0],
                    room - count,
                )
                if count + more >= room:
                    break
                row, count = row + 1, count + more
        if row == traces.shape[0]:
            break
        room = 2 * (count + more)
        table = np.concatenate([table[:count], np.empty((room - count, 5), np.int64)])
    return table[:count]


def slow_trace(const int32_t[:, ::1] traces, int32_t average, int32_t window, double scale):
    """Return each trace's moving sums of that many strides, once a stride and times ``scale``."""
    cdef Py_ssize_t row, length = traces.shape[1]
    if average < 1 or window < 1 or not 0 <= scale <= 1:
        raise ValueError("a sum has a stride or more, and a scale lies from 0 to 1")
    result = np.empty((traces.shape[0], length // C_STRIDE), np.int32)
    cdef int32_t[:, ::1] slow = result
    cdef uint64_t[::1] sums = np.empty(length // C_STRIDE + average + window, np.uint64)
    with nogil:
        for row in range(traces.shape[0] if slow.shape[1] else 0):
            c_slow_trace(&traces[row, 0], length, average, window, scale, &sums[0], &slow[row, 0])
    return result


def csv_rows(
    const double[:, ::1] numbers,
    Py_ssize_t text_column,
    const uint8_t[::1] texts,
    const int64_t[::1] text_ends,
):
    """Return lines of numbers as ``%.10g``, but with whole numbers in full and NaN as nothing.

    One column holds indices instead: text k runs from ``text_ends[k]`` to ``text_ends[k + 1]``.
    """
    cdef Py_ssize_t row, column, k
    ends, indices = np.asarray(text_ends), np.asarray(numbers)[:, text_column].astype(np.intp)
    sizes = np.diff(ends)
    if ends[0] < 0 or ends.max() > len(texts) or (sizes < 0).any() or (indices < 0).any():
        raise ValueError("a text lies outside its buffer")
    cdef Py_ssize_t[::1] text_of = indices
    buffer = np.empty(numbers.size * LONGEST_NUMBER + sizes[indices].sum() + 1, np.uint8)
    cdef uint8_t[::1] view = buffer
    cdef char *first = <char *>&view[0]
    cdef char *end = first
    with nogil:
        for row in range(numbers.shape[0]):
            for column in range(numbers.shape[1]):
                if column == text_column:
                    k = text_of[row]
                    if text_ends[k + 1] > text_ends[k]:
                        memcpy(end, &texts[text_ends[k]], text_ends[k + 1] - text_ends[k])
                    end += text_ends[k + 1] - text_ends[k]
                else:
                    end = put_number(end, numbers[row, column])
                end[0] = b"," if column + 1 < numbers.shape[1] else b"\n"
                end += 1
    return first[: end - first]


cdef char *put_number(char *end, double value) noexcept nogil:
    cdef int count = 1, k
    cdef uint64_t whole, rest
    if isnan(value):
        return end
    if not 0 <= value < 1e15 or value != <uint64_t>value:
        count = snprintf(end, LONGEST_NUMBER, "%.10g", value)
        for k in range(count):
            if end[k] == b",":  # the locale's decimal mark
                end[k] = b"."
        return end + count
    whole = rest = <uint64_t>value
    while rest >= 10:
        rest, count = rest // 10, count + 1
    for k in range(count - 1, -1, -1):
        end[k], whole = 48 + whole % 10, whole // 10
    return end + count
