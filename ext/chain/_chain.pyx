"""Hands NumPy arrays to the C kernel, and runs it without the GIL."""

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer,
)
from cpython.mem cimport PyMem_Free, PyMem_Malloc, PyMem_Realloc
from libc.stdint cimport INT64_MAX, INT64_MIN, int64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset


cdef extern from "Python.h":
    int PyErr_CheckSignals() noexcept  # leaves the exception pending


cdef extern from "threads.h" nogil:
    enum:
        MAX_STAGES, MAX_ORDER, MAX_LANES, MAX_PATHS

    ctypedef struct stage_t:
        int kind, bits, unlimited_bits, drop, rounding, saturate, is_unsigned
        int source, joined, taped, history, loop_stages, term_count, polarity, length
        int forward_count, feedback_count, forward_align, feedback_align, residue_delay
        int narrow, long_sum, lead_shift

    ctypedef struct term_t:
        int form, node, age, align

    ctypedef struct plan_t:
        int stage_count, term_count, output
        stage_t stages[MAX_STAGES]
        const term_t *terms
        int64_t code_min, code_max

    ctypedef struct statistics_t:
        int64_t minimum, maximum, overflows

    ctypedef struct chain_t:
        pass

    ctypedef struct trace_t:
        pass

    ctypedef struct float_section_t:
        int order
        double b[2]
        double a[2]

    ctypedef struct float_plan_t:
        int window, average, section_count
        float_section_t sections[MAX_ORDER]
        double gain, lsb

    ctypedef struct float_job_t:
        trace_t codes, trapezoid
        size_t samples
        int64_t baselines[MAX_LANES]
        double errors[MAX_LANES]

    ctypedef struct kernel_t:
        int lanes
        int (*run_floats)(const float_plan_t *, float_job_t *) noexcept nogil

    ctypedef struct path_t:
        const char *name
        const kernel_t *single[2]
        const kernel_t *vector[2]

    ctypedef struct group_t:
        const kernel_t *kernel
        const plan_t *plan
        size_t rows[MAX_LANES]
        const int64_t *coefficients[MAX_LANES]
        chain_t *chain

    ctypedef struct array_t:
        char *data
        int type

    ctypedef struct chunk_t:
        array_t codes
        array_t outputs[MAX_STAGES]
        size_t samples
        int last
        const int64_t *baselines
        statistics_t *statistics

    enum:
        FINISHED, OUT_OF_MEMORY, INTERRUPTED

    int available_paths(path_t *)
    void find_rows(trace_t *, array_t, const group_t *, size_t)
    int run_groups(group_t *, size_t, const chunk_t *, size_t, int (*)() noexcept nogil)


cdef extern from "event_loop.h" nogil:
    enum:
        COLUMNS
        HISTORY

    ctypedef struct trigger_t:
        int64_t fast_length, tail_shift, baseline_shift, input_shift

    ctypedef struct lines_t:
        pass

    ctypedef struct event_list_t:
        void *rows
        size_t count

    ctypedef struct event_job_t:
        array_t codes, input, trapezoid
        array_t traces[COLUMNS]
        size_t samples
        event_list_t events
        int64_t *scratch
        int has_avx2

    ctypedef struct event_channel_t:
        const trigger_t *trigger
        lines_t *lines
        size_t row
        int64_t baseline, first_overflow

    size_t event_scratch_words(int64_t)
    int find_events(event_job_t *, const event_channel_t *, size_t, size_t)


cdef extern from "moments.h" nogil:
    ctypedef struct moments_t:
        double largest, sum, squares

    moments_t moments_of(array_t, double, const double *, size_t)


# In the order of the enums in chain.h.
KINDS_WITH_TERMS = ("sum", "if_less", "if_equal", "overflowed", "code")
KINDS = ("input", "section", "difference", "average", "accumulator", *KINDS_WITH_TERMS)
FORMS = ("product", "narrow_product", "added", "subtracted", "constant", "watched")
ROUNDINGS = ("floor", "toward_zero", "half_up", "half_away", "half_even")
SAMPLE_TYPES = {("i", 2): 0, ("u", 2): 1, ("i", 4): 2, ("i", 8): 3, ("f", 8): 4}

# In the order of column_t in event_loop.h.
FIELDS = ("height", "time", "pile_up", "clipped", "overflow", "unsettled", "triggers", "live_time")
TRACE_COLUMNS = ("sample", *FIELDS, "event")
EVENT_COLUMNS = ("channel", "sample", *FIELDS)
EVENT_LINES = sizeof(lines_t) // sizeof(int64_t)
EVENT_HISTORY = HISTORY

cdef enum:
    FEWEST_LANES_WORTH_A_VECTOR = 3
    SAMPLES_BETWEEN_POLLS = 1 << 23

cdef path_t PATHS[MAX_PATHS]
cdef int PATH_COUNT = available_paths(PATHS)
cdef tuple PATH_NAMES = tuple([PATHS[index].name.decode("ascii") for index in range(PATH_COUNT)])


def paths():
    return PATH_NAMES


def address(array):
    return <size_t>data_of(array, 0)


cdef class Plan:
    """The stages that a number of channels have in common."""

    cdef plan_t plan
    cdef bint in_32_bits

    def __dealloc__(self):
        PyMem_Free(<void *>self.plan.terms)

    def __init__(self, stages, output, in_32_bits, code_min, code_max):
        self.in_32_bits = in_32_bits
        kinds = [stage.kind for stage in stages]
        if len(stages) > MAX_STAGES or kinds[0] != "input" or "input" in kinds[1:]:
            raise ValueError(f"a datapath has at most {MAX_STAGES} stages, the input first")
        if not 0 <= output < len(stages):
            raise ValueError("the output is one of the stages")
        self.plan.stage_count, self.plan.output = len(stages), output
        self.plan.code_min, self.plan.code_max = code_min, code_max
        for index, stage in enumerate(stages):
            check_arithmetic(stage, in_32_bits)
            check_wiring(stages, index)
            fields = stage._asdict() | {"term_count": len(stage.terms)}
            fields.update(kind=KINDS.index(stage.kind), rounding=ROUNDINGS.index(stage.rounding))
            self.plan.stages[index] = fields
        self.keep_terms([term for stage in stages for term in stage.terms])

    cdef keep_terms(self, list terms):
        cdef term_t *kept = <term_t *>PyMem_Malloc(len(terms) * sizeof(term_t))
        if kept == NULL:
            raise MemoryError
        self.plan.terms, self.plan.term_count = kept, len(terms)
        for number, term in enumerate(terms):
            kept[number] = term._asdict() | {"form": FORMS.index(term.form)}


cdef check_arithmetic(stage, bint in_32_bits):
    if stage.forward_count > MAX_ORDER + 1 or stage.feedback_count > MAX_ORDER:
        raise ValueError("a section's order is at most 8")
    if in_32_bits and stage.kind == "accumulator":
        raise ValueError("an accumulator needs 64-bit words")
    if (stage.kind in KINDS_WITH_TERMS) != bool(stage.terms):
        raise ValueError("sums and choices have terms, and no other stage has")
    if stage.kind in ("if_less", "if_equal") and (len(stage.terms) != 4 or stage.drop):
        raise ValueError("a choice has four terms, and rounds nothing")
    if in_32_bits and (stage.forward_count > 2 or stage.feedback_count > 1):
        raise ValueError("a section of higher order needs 64-bit words")
    if stage.kind in ("difference", "average") and stage.length < 1:
        raise ValueError("a delay line holds at least one sample")
    if stage.kind == "accumulator" and stage.drop < 0:
        raise ValueError("an accumulator appends no zeros")


cdef check_wiring(stages, int index):
    """Refuse whatever would read outside a tape."""
    stage = stages[index]
    if index and not 0 <= stage.source < index:
        raise ValueError("a stage reads an earlier node")
    if stage.source != index - 1 and not stages[stage.source].taped:
        raise ValueError("a node that is read later is on a tape")
    if stage.terms and not stage.taped:
        raise ValueError("a stage with terms writes to its tape")
    if stage.kind == "overflowed" and stage.history < 1:
        raise ValueError("a flag reads its last word")
    length = stage.loop_stages
    loop = stages[index : index + length]
    if length < 0 or length != sum(bool(other.terms) and other.kind != "code" for other in loop):
        raise ValueError("each stage of a loop reads its terms")
    for term in stage.terms:
        if not 0 <= term.node < len(stages):
            raise ValueError("a term reads one of the nodes")
        if (term.form == "watched") != (stage.kind == "overflowed"):
            raise ValueError("a flag watches nodes, and no other stage does")
        read, needs_tape = stages[term.node], term.form not in ("constant", "watched")
        if (needs_tape and not read.taped) or not 0 <= term.age <= read.history:
            raise ValueError("a term lies on its node's tape")


cdef class Channels:
    """The state of a record's channels, in groups that run side by side."""

    cdef group_t *groups
    cdef size_t group_count
    cdef list kept_alive
    cdef object baselines, statistics

    def __init__(self, baselines, statistics):
        self.baselines, self.statistics, self.kept_alive = baselines, statistics, []

    def __dealloc__(self):
        for index in range(self.group_count):
            free(self.groups[index].chain)
        PyMem_Free(self.groups)

    def add(self, Plan plan, str path, const Py_ssize_t[::1] rows, coefficients):
        """Deal rows out to SIMD lanes, with one array of coefficients for all or one for each."""
        cdef path_t *chosen = &PATHS[<int>PATH_NAMES.index(path)]
        cdef bint narrow = plan.in_32_bits
        cdef Py_ssize_t lanes = chosen.vector[narrow].lanes, count = rows.shape[0], dealt = 0
        cdef Py_ssize_t lane, own
        cdef const int64_t *shared = NULL
        cdef group_t *group
        if len(coefficients) == 1:
            shared = <int64_t *>data_of(coefficients[0], 0)
        self.reserve(count // lanes + FEWEST_LANES_WORTH_A_VECTOR)
        self.kept_alive += plan, coefficients
        while dealt < count:
            group = &self.groups[self.group_count]
            memset(group, 0, sizeof(group_t))
            self.group_count += 1
            group.plan = &plan.plan
            few = count - dealt < FEWEST_LANES_WORTH_A_VECTOR
            group.kernel = chosen.single[narrow] if few else chosen.vector[narrow]
            for lane in range(group.kernel.lanes):
                own = min(dealt + lane, count - 1)
                group.rows[lane] = rows[own]
                group.coefficients[lane] = shared or <int64_t *>data_of(coefficients[own], 0)
            dealt += group.kernel.lanes

    def run(self, codes, outputs, threads, bint last):
        """Run a chunk, and return whether all its codes were in the ADC's range."""
        cdef chunk_t chunk
        cdef size_t thread_count = min(threads, self.group_count)
        memset(&chunk, 0, sizeof(chunk))
        chunk.codes, chunk.samples, chunk.last = array_of(codes, 0), codes.shape[1], last
        for index, output in enumerate(outputs):
            if output is not None:
                chunk.outputs[index] = array_of(output, PyBUF_WRITABLE)
        chunk.baselines = <int64_t *>data_of(self.baselines, 0)
        chunk.statistics = <statistics_t *>data_of(self.statistics, PyBUF_WRITABLE)
        with nogil:
            outcome = run_groups(self.groups, self.group_count, &chunk, thread_count, interrupted)
        return bool(finished(outcome))

    cdef reserve(self, size_t more):
        cdef void *groups = PyMem_Realloc(self.groups, (self.group_count + more) * sizeof(group_t))
        if groups == NULL:
            raise MemoryError
        self.groups = <group_t *>groups


@cython.boundscheck(False)
def run_event_loop(
    str path, const int64_t[:, ::1] triggers, int64_t[:, ::1] states,
    const int64_t[::1] baselines, const int64_t[::1] first_overflows, codes, input, trapezoid, traces,
):
    """Run a chunk with one trigger for all rows or one for each. Return EVENT_COLUMNS by rows."""
    cdef event_job_t job
    cdef event_channel_t channel
    cdef Py_ssize_t rows = states.shape[0], row
    cdef size_t start, end, unpolled = 0
    cdef int outcome = FINISHED
    cdef int64_t longest = (states.shape[1] - EVENT_LINES) // HISTORY
    check_triggers(triggers, rows, longest)
    if not len(codes) == baselines.shape[0] == first_overflows.shape[0] == rows:
        raise ValueError("the arrays differ in their rows")
    memset(&job, 0, sizeof(job))
    job.codes, job.samples = array_of(codes, 0), codes.shape[1]
    job.has_avx2 = path in PATH_NAMES and path in ("avx2", "avx512")
    job.trapezoid = trace_like(codes, trapezoid)
    if input is not None:
        job.input = trace_like(codes, input)
    for name, trace in traces.items():
        if trace is not None:
            job.traces[TRACE_COLUMNS.index(name)] = trace_like(codes, trace)
    job.scratch = <int64_t *>malloc(event_scratch_words(longest) * sizeof(int64_t))
    if job.scratch == NULL:
        raise MemoryError
    try:
        with nogil:
            for row in range(rows):
                channel.trigger = <const trigger_t *>&triggers[row % triggers.shape[0], 0]
                channel.lines, channel.row = <lines_t *>&states[row, 0], row
                channel.baseline, channel.first_overflow = baselines[row], first_overflows[row]
                end = 0
                while end < job.samples and outcome == FINISHED:
                    start, end = end, min(end + SAMPLES_BETWEEN_POLLS, job.samples)
                    unpolled += end - start
                    if not find_events(&job, &channel, start, end):
                        outcome = OUT_OF_MEMORY
                    elif unpolled >= SAMPLES_BETWEEN_POLLS:
                        unpolled, outcome = 0, INTERRUPTED if interrupted() else FINISHED
                if outcome != FINISHED:
                    break
        finished(outcome)
        size = job.events.count * COLUMNS * sizeof(int64_t)
        return (<char *>job.events.rows)[:size] if size else b""
    finally:
        free(job.scratch)
        free(job.events.rows)


cdef check_triggers(const int64_t[:, ::1] triggers, Py_ssize_t rows, int64_t longest):
    cdef const trigger_t *trigger
    if triggers.shape[1] * sizeof(int64_t) != sizeof(trigger_t) or len(triggers) not in (1, rows):
        raise ValueError("there is one trigger for all rows, or one for each")
    for index in range(triggers.shape[0]):
        trigger = <const trigger_t *>&triggers[index, 0]
        if not 1 <= trigger.fast_length <= longest:
            raise ValueError("a state holds its fast filter's history")
        for shift in (trigger.tail_shift, trigger.baseline_shift, trigger.input_shift):
            if not 0 <= shift < 63:
                raise ValueError("a shift lies within a word")


cdef array_t trace_like(codes, trace) except *:
    if trace.size != codes.size or trace.dtype.str[1:] not in ("i4", "i8"):
        raise ValueError("a trace has a word of 32 or 64 bits for each code")
    return array_of(trace, PyBUF_WRITABLE)


def totals(const int64_t[:, :, ::1] statistics):
    """Return each node's minimum, maximum and overflows over all rows; zeros without samples."""
    cdef const statistics_t *one
    cdef int64_t low, high, overflows
    cdef Py_ssize_t row, node
    found = []
    for node in range(statistics.shape[1]):
        low, high, overflows = INT64_MAX, INT64_MIN, 0
        for row in range(statistics.shape[0]):
            one = <const statistics_t *>&statistics[row, node, 0]
            low, high = min(low, one.minimum), max(high, one.maximum)
            overflows += one.overflows
        if low > high:
            low = high = 0
        found.append((low, high, overflows))
    return found


def run_floats(
    str path, sections, double gain, int window, int average, codes, baselines, trapezoid,
    double lsb, double[::1] errors,
):
    """Run the float chain. Write ``trapezoid`` if it holds floats, and else each row's error."""
    cdef float_plan_t plan
    cdef float_job_t job
    cdef group_t group
    cdef const kernel_t *vector = PATHS[<int>PATH_NAMES.index(path)].vector[0]
    cdef const kernel_t *single = PATHS[<int>PATH_NAMES.index("portable")].single[0]
    cdef Py_ssize_t count = errors.shape[0], dealt = 0, lane
    cdef const int64_t *levels = <int64_t *>data_of(baselines, 0)
    cdef array_t given = array_of(codes, 0), other = array_of(trapezoid, PyBUF_WRITABLE)
    if len(sections) > MAX_ORDER or min(window, average) < 1:
        raise ValueError("a float chain has at most 8 sections, and no empty delay line")
    if not codes.shape == trapezoid.shape == (count, codes.shape[1]) or len(baselines) != count:
        raise ValueError("the arrays differ in shape")
    plan.window, plan.average, plan.gain, plan.lsb = window, average, gain, lsb
    plan.section_count, job.samples = len(sections), codes.shape[1]
    for index, section in enumerate(sections):
        plan.sections[index] = section
    memset(&group, 0, sizeof(group))
    while dealt < count:
        few = count - dealt < FEWEST_LANES_WORTH_A_VECTOR
        group.kernel = single if few or vector.run_floats == NULL else vector
        for lane in range(group.kernel.lanes):
            group.rows[lane] = min(dealt + lane, count - 1)
            job.baselines[lane] = levels[group.rows[lane]]
        find_rows(&job.codes, given, &group, job.samples)
        find_rows(&job.trapezoid, other, &group, job.samples)
        with nogil:
            ran = group.kernel.run_floats(&plan, &job)
        finished(OUT_OF_MEMORY if not ran else INTERRUPTED if PyErr_CheckSignals() else FINISHED)
        for lane in range(group.kernel.lanes):
            errors[group.rows[lane]] = job.errors[lane]
        dealt += group.kernel.lanes


def error_moments(trapezoid, double lsb, const double[:, ::1] ideal, double[:, ::1] moments):
    """Fill in each row's largest error, its sum and its sum of squares."""
    cdef array_t words = array_of(trapezoid, 0)
    cdef Py_ssize_t row, rows = ideal.shape[0], count = ideal.shape[1]
    cdef moments_t found
    if trapezoid.shape != (rows, count) or trapezoid.dtype.str[1:] not in ("i4", "i8"):
        raise ValueError("a trapezoid has the ideal one's shape, and 32 or 64 bits")
    for row in range(rows):
        found = moments_of(words, lsb, &ideal[row, 0], count)
        moments[row, 0], moments[row, 1], moments[row, 2] = found.largest, found.sum, found.squares
        words.data += trapezoid.itemsize * count


cdef int interrupted() noexcept with gil:
    return PyErr_CheckSignals()


cdef int finished(int outcome) except -1:
    if outcome == OUT_OF_MEMORY:
        raise MemoryError
    if outcome == INTERRUPTED:
        return -1  # raises the pending exception
    return outcome == FINISHED


cdef char *data_of(array, int flags) except? NULL:
    # The caller keeps the array alive, so the pointer outlasts the view.
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | flags)
    cdef char *data = <char *>view.buf
    PyBuffer_Release(&view)
    return data


cdef array_t array_of(array, int flags) except *:
    return array_t(data_of(array, flags), SAMPLE_TYPES[array.dtype.kind, array.dtype.itemsize])
