/* The DSP48E2 of UltraScale and UltraScale+. */
#ifndef DSP48E2_H
#define DSP48E2_H

#include "dsp48e.h"

typedef e_attributes_t e2_attributes_t;
typedef e_inputs_t e2_inputs_t;
typedef e_outputs_t e2_outputs_t;
typedef e_registers_t e2_registers_t;

#define e2_evaluate(set, in, q, d, out) e_evaluate(GENERATION_E2, set, in, q, d, out)
#define e2_clock e_clock

#endif
