"""Hands NumPy arrays to the C kernel, and runs it without the GIL."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from libc.stdint cimport int64_t
from libc.stdlib cimport free
from libc.string cimport memset


cdef extern from "chain.h" nogil:
    enum:
        MAX_STAGES, MAX_ORDER, MAX_COEFFICIENTS, MAX_LANES, MAX_PATHS

    ctypedef struct stage_t:
        int kind, bits, unlimited_bits, drop, rounding, saturate, length
        int forward_count, feedback_count, forward_align, feedback_align, residue_delay
        int narrow, lead_shift

    ctypedef struct plan_t:
        int stage_count
        stage_t stages[MAX_STAGES]
        int64_t code_min, code_max

    ctypedef struct channel_t:
        int64_t baseline
        int64_t coefficients[MAX_COEFFICIENTS]

    ctypedef struct trace_t:
        int type
        char *rows[MAX_LANES]

    ctypedef struct statistics_t:
        pass

    ctypedef struct chain_t:
        pass

    ctypedef struct kernel_t:
        int lanes
        chain_t *(*create)(const plan_t *, const channel_t *) noexcept nogil
        int (*run)(chain_t *, const trace_t *, const trace_t *, size_t) noexcept nogil
        void (*statistics)(const chain_t *, int, statistics_t *) noexcept nogil

    ctypedef struct path_t:
        const char *name
        const kernel_t *single[2]
        const kernel_t *vector[2]

    int available_paths(path_t *)


# In the order of the enums in chain.h.
KINDS = ("input", "section", "difference", "average")
ROUNDINGS = ("floor", "toward_zero", "half_up", "half_away", "half_even")
SAMPLE_TYPES = {("i", 2): 0, ("u", 2): 1, ("i", 4): 2, ("i", 8): 3}

cdef path_t PATHS[MAX_PATHS]
cdef int PATH_COUNT = available_paths(PATHS)
cdef tuple PATH_NAMES = tuple([PATHS[index].name.decode("ascii") for index in range(PATH_COUNT)])


def paths():
    return PATH_NAMES


def lane_count(str path, bint compact):
    return PATHS[<int>PATH_NAMES.index(path)].vector[compact].lanes


cdef class Plan:
    """The stages that a number of channels have in common."""

    cdef plan_t plan
    cdef bint compact

    def __init__(self, stages, compact, code_min, code_max):
        self.compact = compact
        kinds = [stage.kind for stage in stages]
        if len(stages) > MAX_STAGES or kinds[0] != "input" or kinds[-1] != "average":
            raise ValueError("a chain runs from an input to an average in at most 16 stages")
        self.plan.stage_count = len(stages)
        self.plan.code_min, self.plan.code_max = code_min, code_max
        for index, stage in enumerate(stages):
            if stage.forward_count > MAX_ORDER + 1 or stage.feedback_count > MAX_ORDER:
                raise ValueError("a section's order is at most 8")
            if stage.kind in ("difference", "average") and stage.length < 1:
                raise ValueError("a delay line holds at least one sample")
            fields = stage._asdict()
            fields.update(kind=KINDS.index(stage.kind), rounding=ROUNDINGS.index(stage.rounding))
            self.plan.stages[index] = fields


cdef class Group:
    """The state of channels that run side by side. Spare lanes repeat the last channel."""

    cdef Plan plan
    cdef const kernel_t *kernel
    cdef chain_t *chain
    cdef int used
    cdef Py_ssize_t rows[MAX_LANES]
    cdef object coefficients, baselines

    def __init__(self, Plan plan, str path, rows, coefficients, baselines):
        cdef path_t *chosen = &PATHS[<int>PATH_NAMES.index(path)]
        self.plan, self.coefficients, self.baselines = plan, coefficients, baselines
        self.used = len(rows)
        self.kernel = (chosen.single[plan.compact] if self.used == 1 else chosen.vector[plan.compact])
        if not 0 < self.used <= self.kernel.lanes or len(coefficients[0]) > MAX_COEFFICIENTS:
            raise ValueError("too many channels or coefficients for one group")
        for lane in range(self.kernel.lanes):
            self.rows[lane] = rows[min(lane, self.used - 1)]

    def __dealloc__(self):
        free(self.chain)

    def run(self, codes, outputs, int64_t[:, :, ::1] statistics, bint last):
        """Run a chunk, and return whether all its codes were in the ADC's range."""
        cdef trace_t source
        cdef trace_t targets[MAX_STAGES]
        cdef size_t samples = codes.shape[1]
        cdef int in_range
        self.point_at(&source, codes, 0)
        for index in range(self.plan.plan.stage_count):
            targets[index].rows[0] = NULL
            if outputs[index] is not None:
                self.point_at(&targets[index], outputs[index], PyBUF_WRITABLE)
        # The state exists only from the first chunk to the last, so many records need little.
        if self.chain == NULL:
            self.create()
        with nogil:
            in_range = self.kernel.run(self.chain, &source, targets, samples)
        for lane in range(self.used):
            self.kernel.statistics(
                self.chain, lane, <statistics_t *>&statistics[self.rows[lane], 0, 0]
            )
        if last:
            free(self.chain)
            self.chain = NULL
        return bool(in_range)

    cdef create(self):
        cdef channel_t channels[MAX_LANES]
        cdef int lane, index
        memset(channels, 0, sizeof(channels))
        for lane in range(self.kernel.lanes):
            own = min(lane, self.used - 1)
            channels[lane].baseline = self.baselines[own]
            for index, coefficient in enumerate(self.coefficients[own]):
                channels[lane].coefficients[index] = coefficient
        self.chain = self.kernel.create(&self.plan.plan, channels)
        if self.chain == NULL:
            raise MemoryError

    cdef point_at(self, trace_t *trace, array, int flags):
        # The caller keeps the array alive, so the pointers outlast the view.
        cdef Py_buffer view
        trace.type = SAMPLE_TYPES[array.dtype.kind, array.dtype.itemsize]
        PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | flags)
        for lane in range(self.kernel.lanes):
            trace.rows[lane] = <char *>view.buf + self.rows[lane] * view.shape[1] * view.itemsize
        PyBuffer_Release(&view)
