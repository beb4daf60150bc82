/* What the slice models share. Attributes, ports and registers are arrays of int64_t. */
#ifndef SLICE_COMMON_H
#define SLICE_COMMON_H

#include <stdint.h>

/* Always inlined, so that a caller with constant attributes pays only for what it uses. */
#define SLICE_FUNCTION static inline __attribute__((always_inline))

SLICE_FUNCTION int64_t low_bits(int64_t value, int bits) {
    return value & (((int64_t)1 << bits) - 1);
}

SLICE_FUNCTION int64_t as_signed(int64_t value, int bits) {
    return (int64_t)((uint64_t)value << (64 - bits)) >> (64 - bits);
}

SLICE_FUNCTION int bit(int64_t value, int index) { return (value >> index) & 1; }

/* Reset comes before the clock enable in every register of every slice. */
SLICE_FUNCTION void clock_register(int64_t *q, int64_t d, int64_t enable, int64_t reset) {
    *q = reset ? 0 : enable ? d : *q;
}

#endif
