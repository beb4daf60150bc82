#include "slices.h"

#include <string.h>

#include "dsp48a1.h"
#include "dsp48e1.h"

#define FIELDS(type) (sizeof(type) / sizeof(int64_t))

#define SLICE_MODEL(name, family, clock)                                                          \
    static void family##_run(const int64_t *attributes, int64_t *registers,                       \
                             const int64_t *inputs, int64_t *outputs, size_t cycles, int edge) {  \
        family##_attributes_t set;                                                                \
        family##_registers_t q, d;                                                                \
        family##_inputs_t in;                                                                     \
        family##_outputs_t out;                                                                   \
        memcpy(&set, attributes, sizeof set);                                                     \
        memcpy(&q, registers, sizeof q);                                                          \
        for (size_t cycle = 0; cycle < cycles; cycle++) {                                         \
            memcpy(&in, inputs + cycle * FIELDS(in), sizeof in);                                  \
            family##_evaluate(&set, &in, &q, &d, &out);                                           \
            if (edge) {                                                                           \
                clock;                                                                            \
                family##_evaluate(&set, &in, &q, &d, &out);                                       \
            }                                                                                     \
            memcpy(outputs + cycle * FIELDS(out), &out, sizeof out);                              \
        }                                                                                         \
        memcpy(registers, &q, sizeof q);                                                          \
    }                                                                                             \
    const slice_model_t name = {FIELDS(family##_attributes_t), FIELDS(family##_inputs_t),         \
                                FIELDS(family##_outputs_t), FIELDS(family##_registers_t),         \
                                family##_run};

SLICE_MODEL(DSP48E1_MODEL, e1, e1_clock(&set, &in, &q, &d))
SLICE_MODEL(DSP48A1_MODEL, a1, a1_clock(&in, &q, &d))
