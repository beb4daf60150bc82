#include "slices.h"

#include <string.h>

#include "dsp48a1.h"
#include "dsp48e1.h"
#include "dsp48e2.h"

#define FIELDS(type) (sizeof(type) / sizeof(int64_t))
#define FIELDS_BEFORE(type, field) (offsetof(type, field) / sizeof(int64_t))

#define SLICE_MODEL(name, family, attribute_count, output_count, clock)                           \
    static void family##_run(const int64_t *attributes, int64_t *registers,                       \
                             const int64_t *inputs, int64_t *outputs, size_t cycles, int edge) {  \
        family##_attributes_t set = {0};                                                          \
        family##_registers_t q, d;                                                                \
        family##_inputs_t in;                                                                     \
        family##_outputs_t out;                                                                   \
        memcpy(&set, attributes, attribute_count * sizeof(int64_t));                              \
        memcpy(&q, registers, sizeof q);                                                          \
        for (size_t cycle = 0; cycle < cycles; cycle++) {                                         \
            memcpy(&in, inputs + cycle * FIELDS(in), sizeof in);                                  \
            family##_evaluate(&set, &in, &q, &d, &out);                                           \
            if (edge) {                                                                           \
                clock;                                                                            \
                family##_evaluate(&set, &in, &q, &d, &out);                                       \
            }                                                                                     \
            memcpy(outputs + cycle * output_count, &out, output_count * sizeof(int64_t));         \
        }                                                                                         \
        memcpy(registers, &q, sizeof q);                                                          \
    }                                                                                             \
    const slice_model_t name = {attribute_count, FIELDS(family##_inputs_t), output_count,         \
                                FIELDS(family##_registers_t), family##_run};

SLICE_MODEL(DSP48E1_MODEL, e1, FIELDS_BEFORE(e1_attributes_t, BMULTSEL),
            FIELDS_BEFORE(e1_outputs_t, XOROUT), e1_clock(&set, &in, &q, &d))
SLICE_MODEL(DSP48E2_MODEL, e2, FIELDS(e2_attributes_t), FIELDS(e2_outputs_t),
            e2_clock(&set, &in, &q, &d))
SLICE_MODEL(DSP48A1_MODEL, a1, FIELDS(a1_attributes_t), FIELDS(a1_outputs_t), a1_clock(&in, &q, &d))
