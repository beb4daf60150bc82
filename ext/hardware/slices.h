/* Runs one slice on its own, over rows of port values. */
#ifndef SLICES_H
#define SLICES_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    size_t attributes, inputs, outputs, registers; /* the number of each */
    /* Applies each row of inputs, gives one rising edge if ``edge``, and notes the outputs. */
    void (*run)(const int64_t *attributes, int64_t *registers, const int64_t *inputs,
                int64_t *outputs, size_t cycles, int edge);
} slice_model_t;

extern const slice_model_t DSP48E1_MODEL, DSP48E2_MODEL, DSP48A1_MODEL;

#endif
