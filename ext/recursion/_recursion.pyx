# cython: boundscheck=False, wraparound=False
"""A float64 IIR filter that gives the same bits on every machine.

SciPy's may be compiled with fused multiply-adds, which would let a vector set depend on where it
was made. It also takes longer to import than most commands take to run.
"""


def run_rows(
    const double[::1] b, const double[::1] a, const double[:, ::1] rows, double[:, ::1] filtered
):
    """Filter each row from zero state, perhaps in place. ``b`` is as long as ``a``; a[0] is 1."""
    cdef Py_ssize_t order = b.shape[0] - 1, row, n, k
    cdef double state[16]
    cdef double x, y, held, b0, b1, a1
    if a.shape[0] != b.shape[0] or not 1 <= order < 16:
        raise ValueError("the polynomials need one length, from 2 to 16")
    if rows.shape[0] != filtered.shape[0] or rows.shape[1] != filtered.shape[1]:
        raise ValueError("the arrays differ in shape")
    b0, b1, a1 = b[0], b[1], a[1]
    with nogil:
        for row in range(rows.shape[0]):
            held = 0
            for k in range(order + 1):
                state[k] = 0
            if order == 1 and a1 == 0:  # no sample has to wait for the last
                for n in range(rows.shape[1]):
                    x = rows[row, n]
                    filtered[row, n], held = b0 * x + held, b1 * x
                continue
            if order == 1:
                for n in range(rows.shape[1]):
                    x = rows[row, n]
                    y = b0 * x + held
                    held = b1 * x - a1 * y
                    filtered[row, n] = y
                continue
            for n in range(rows.shape[1]):
                x = rows[row, n]
                y = b0 * x + state[0]
                for k in range(order):
                    state[k] = state[k + 1] + b[k + 1] * x - a[k + 1] * y
                filtered[row, n] = y
