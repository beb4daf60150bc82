# cython: boundscheck=False
"""Hands NumPy arrays to the slice models and the netlist simulator."""

from libc.stdint cimport int64_t, uint8_t
from libc.stdlib cimport free


cdef extern from "slices.h" nogil:
    ctypedef struct slice_model_t:
        size_t attributes, inputs, outputs, registers
        void (*run)(
            const int64_t *, int64_t *, const int64_t *, int64_t *, size_t, int
        ) noexcept nogil

    const slice_model_t DSP48E1_MODEL, DSP48E2_MODEL, DSP48A1_MODEL


cdef extern from "netlist.h" nogil:
    ctypedef struct cell_t:
        pass

    ctypedef struct machine_t:
        pass

    ctypedef struct stimulus_t:
        const int64_t *ports
        size_t port_count
        const uint8_t *rst
        const uint8_t *ce
        size_t cycles
        const int64_t *taps
        size_t tap_count
        int64_t *traces

    ctypedef struct engine_t:
        machine_t *(*create)(const cell_t *, int, const int64_t *, int) noexcept nogil
        void (*run)(machine_t *, const stimulus_t *) noexcept nogil

    const engine_t ENGINE_64, ENGINE_128


cdef const slice_model_t *model_of(str name):
    if name == "DSP48E2":
        return &DSP48E2_MODEL
    return &DSP48E1_MODEL if name == "DSP48E1" else &DSP48A1_MODEL


def register_count(str name):
    return model_of(name).registers


def run_slice(
    str name,
    const int64_t[::1] attributes,
    int64_t[::1] registers,
    const int64_t[:, ::1] inputs,
    int64_t[:, ::1] outputs,
    bint edge,
):
    cdef const slice_model_t *model = model_of(name)
    cdef size_t cycles = inputs.shape[0]
    given = (attributes.shape[0], registers.shape[0], inputs.shape[1], outputs.shape[1], len(outputs))
    if given != (model.attributes, model.registers, model.inputs, model.outputs, cycles):
        raise ValueError("the tables of the slice do not match its C model")
    if cycles:
        with nogil:
            model.run(&attributes[0], &registers[0], &inputs[0, 0], &outputs[0, 0], cycles, edge)


cdef class Machine:
    """The state of a netlist."""

    cdef const engine_t *engine
    cdef machine_t *machine

    def __cinit__(self, const int64_t[:, ::1] cells, const int64_t[::1] words, int enable, bint wide):
        if cells.shape[1] * sizeof(int64_t) != sizeof(cell_t):
            raise ValueError("the rows do not match cell_t")
        self.engine = &ENGINE_128 if wide else &ENGINE_64
        self.machine = self.engine.create(<const cell_t *>&cells[0, 0], cells.shape[0], &words[0], enable)
        if self.machine == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.machine)

    def run(
        self,
        const int64_t[:, ::1] ports,
        const uint8_t[::1] rst,
        const uint8_t[::1] ce,
        const int64_t[::1] taps,
        int64_t[:, ::1] traces,
    ):
        cdef stimulus_t stimulus
        if {ports.shape[1], len(ce), traces.shape[1]} != {len(rst)}:
            raise ValueError("the ports and traces differ in length")
        if len(rst):
            stimulus = stimulus_t(
                &ports[0, 0], len(ports), &rst[0], &ce[0], len(rst),
                &taps[0], len(traces), &traces[0, 0],
            )
            with nogil:
                self.engine.run(self.machine, &stimulus)
