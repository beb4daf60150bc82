/* The DSP48E1 of the 7 series. */
#ifndef DSP48E1_H
#define DSP48E1_H

#include "dsp48e.h"

typedef e_attributes_t e1_attributes_t;
typedef e_inputs_t e1_inputs_t;
typedef e_outputs_t e1_outputs_t;
typedef e_registers_t e1_registers_t;

#define e1_evaluate(set, in, q, d, out) e_evaluate(GENERATION_E1, set, in, q, d, out)
#define e1_clock e_clock

#endif
