# cython: boundscheck=False, wraparound=False, cdivision=True
"""The loops between the kernel and a list of pulse heights. They run without the GIL."""

import numpy as np

from libc.math cimport fabs, isnan
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdio cimport snprintf
from libc.string cimport memcpy


cdef extern from "trigger.h" nogil:
    enum:
        C_STRIDE "STRIDE"
        C_SPAN "SPAN"

    ctypedef struct shaper_t:
        int64_t window, average

    ctypedef struct crossing_t:
        pass

    ctypedef struct discriminator_t:
        int64_t level, threshold, widest

    size_t find_crossings(const int32_t *, int64_t, int64_t, discriminator_t, crossing_t *, size_t)
    void shorten(const int32_t *, int64_t, shaper_t, shaper_t, uint32_t *, int32_t *)
    void slow_trace(const int32_t *, int64_t, shaper_t, double, uint64_t *, int32_t *)
    void slow_trace_of_sums(const uint32_t *, int64_t, shaper_t, double, uint32_t *, int32_t *)


STRIDE, SPAN = C_STRIDE, C_SPAN

cdef enum:
    LONGEST_NUMBER = 24  # characters, with its comma


cdef class Scanner:
    """Takes each trace through the passes while it is in the first cache. One thread may use it.

    ``shapers`` has the traces' window and average and those to shorten them to, or is None.
    ``slow`` has the slow trace's window and average in strides and its scale, or is None.
    """

    cdef const int32_t[:, ::1] traces
    cdef int64_t length, lead
    cdef shaper_t given, fast, slow
    cdef double scale
    cdef uint32_t[::1] sums
    cdef uint64_t[::1] scratch
    cdef int32_t[::1] fast_row, slow_row

    def __init__(self, const int32_t[:, ::1] traces, shapers, slow):
        self.traces, self.length = traces, traces.shape[1]
        if shapers:
            if min(shapers[:2]) < C_SPAN or min(shapers) < 1 or max(shapers) >= 1 << 20:
                raise ValueError("a trapezoid to shorten has 16 samples or more")
            self.given = shaper_t(shapers[0], shapers[1])
            self.fast, self.lead = shaper_t(shapers[2], shapers[3]), sum(shapers)
        if slow:
            if min(slow[:2]) < 1 or max(slow[:2]) >= 1 << 20 or not 0 <= slow[2] <= 1:
                raise ValueError("a sum has a stride or more, and a scale lies from 0 to 1")
            self.slow, self.scale = shaper_t(slow[0], slow[1]), slow[2]
        strides = self.length // C_STRIDE + 1
        self.sums = np.zeros(1 + self.lead + self.length * bool(shapers), np.uint32)
        self.fast_row = np.empty(1 + self.length * bool(shapers), np.int32)
        self.scratch = np.empty(strides + self.slow.average + self.slow.window, np.uint64)
        self.slow_row = np.empty(strides, np.int32)

    cdef const int32_t *fast_of(self, Py_ssize_t row) noexcept nogil:
        cdef const int32_t *trace = &self.traces[row, 0]
        if not self.lead:
            return trace
        shorten(trace, self.length, self.given, self.fast, &self.sums[self.lead], &self.fast_row[0])
        return &self.fast_row[0]

    cdef const int32_t *slow_of(self, const int32_t *fast) noexcept nogil:
        cdef int32_t *slow = &self.slow_row[0]
        if self.lead:
            slow_trace_of_sums(
                &self.sums[self.lead], self.length, self.slow, self.scale,
                <uint32_t *>&self.scratch[0], slow,
            )
        else:
            slow_trace(fast, self.length, self.slow, self.scale, &self.scratch[0], slow)
        return slow

    def both_traces(self):
        """Return the fast traces and the slow ones, which are empty if there are none."""
        cdef Py_ssize_t row, strides = self.length // C_STRIDE * (self.slow.window > 0)
        cdef const int32_t *trace
        fast = np.empty((self.traces.shape[0], self.length), np.int32)
        slow = np.empty((self.traces.shape[0], strides), np.int32)
        cdef int32_t[:, ::1] fast_view = fast, slow_view = slow
        for row in range(self.traces.shape[0] if self.length else 0):
            trace = self.fast_of(row)
            memcpy(&fast_view[row, 0], trace, self.length * sizeof(int32_t))
            if strides:
                memcpy(&slow_view[row, 0], self.slow_of(trace), strides * sizeof(int32_t))
        return fast, slow

    def threshold_crossings(self, fast, slow=None):
        """Return those of the fast traces and of the slow, each by (level, threshold, widest).

        Each is a row: its trace, the sample half way up, the peak, and the widths at a half and a
        tenth of the peak.
        """
        cdef discriminator_t by = discriminator(fast), slow_by = discriminator(slow or (0, 0, 0))
        cdef Py_ssize_t row = 0, count = 0, end = 0, rows = self.traces.shape[0] * (self.length > 0)
        cdef Py_ssize_t room = 4 * rows + 1024
        cdef bint both = slow is not None and self.slow.window > 0
        cdef const int32_t *trace
        cdef int64_t[:, ::1] found
        table = np.empty((room, 5), np.int64)
        while row < rows:
            found = table
            with nogil:
                while row < rows:
                    trace = self.fast_of(row)
                    end = count + find_crossings(
                        trace, self.length, row, by, <crossing_t *>&found[count, 0], room - count
                    )
                    if both and end < room:
                        end += find_crossings(
                            self.slow_of(trace), self.length // C_STRIDE, ~row, slow_by,
                            <crossing_t *>&found[end, 0], room - end,
                        )
                    if end >= room:
                        break
                    row, count = row + 1, end
            if row < rows:
                room = 2 * end
                table = np.concatenate([table[:count], np.empty((room - count, 5), np.int64)])
        is_slow = table[:count, 0] < 0
        of_slow = table[:count][is_slow]
        of_slow[:, 0] = ~of_slow[:, 0]
        return table[:count][~is_slow], of_slow


cdef discriminator_t discriminator(values) except *:
    cdef int32_t level = values[0], widest = values[2]
    if values[1] < 0 or widest < 0:
        raise ValueError("a threshold and a width are not negative")
    return discriminator_t(level, min(values[1], 1LL << 33), widest)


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
    cdef double scaled = value
    cdef int64_t unit = 1, digits
    cdef int count, k, decimals = 0
    if isnan(value):
        return end
    if 0 <= value < 1e15 and value == <int64_t>value:
        return put_whole(end, <int64_t>value)
    # Ten digits by integers, unless their rounding is too close to call. snprintf is slow.
    if 1 <= value < 1e9:
        while scaled < 1e9:
            unit, decimals = unit * 10, decimals + 1
            scaled = value * unit
        digits = <int64_t>(scaled + 0.5)
        if fabs(scaled - digits) < 0.499:
            while decimals and digits % 10 == 0:
                digits, decimals = digits // 10, decimals - 1
            end = put_whole(end, digits)
            if not decimals:
                return end
            for k in range(decimals):
                (end - k)[0] = (end - k - 1)[0]
            (end - decimals)[0] = b"."
            return end + 1
    count = snprintf(end, LONGEST_NUMBER, "%.10g", value)
    for k in range(count):
        if end[k] == b",":  # the locale's decimal mark
            end[k] = b"."
    return end + count


cdef char *put_whole(char *end, uint64_t whole) noexcept nogil:
    cdef int count = 1, k
    cdef uint64_t rest = whole
    while rest >= 10:
        rest, count = rest // 10, count + 1
    for k in range(count - 1, -1, -1):
        end[k], whole = 48 + whole % 10, whole // 10
    return end + count
