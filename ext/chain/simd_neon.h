/* The vectors of simd.h in the NEON of 64-bit ARM, with 32-bit words. */
#include <arm_neon.h>

#define NATIVE(operation, type, a, b) (row_t) operation((type)(a), (type)(b))

INLINE count_t count_of(int bits) { return splat(bits); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(vshlq_s32, int32x4_t, a, n); }
INLINE row_t shift_right(row_t a, count_t n) { return NATIVE(vshlq_s32, int32x4_t, a, -n); }
INLINE int any(row_t mask) { return vmaxvq_u32((uint32x4_t)mask) != 0; }
INLINE row_t min_of(row_t a, row_t b) { return NATIVE(vminq_s32, int32x4_t, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return NATIVE(vmaxq_s32, int32x4_t, a, b); }
INLINE row_t zip_low(row_t a, row_t b) { return NATIVE(vzip1q_s32, int32x4_t, a, b); }
INLINE row_t zip_high(row_t a, row_t b) { return NATIVE(vzip2q_s32, int32x4_t, a, b); }
INLINE row_t min_of_halves(row_t a, row_t b) { return NATIVE(vminq_s16, int16x8_t, a, b); }
INLINE row_t max_of_halves(row_t a, row_t b) { return NATIVE(vmaxq_s16, int16x8_t, a, b); }

INLINE row_t dot_of_halves(row_t a, row_t b) {
    const int16x8_t x = (int16x8_t)a, y = (int16x8_t)b;
    return (row_t)vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
}

INLINE row_t alternate_words(row_t a, row_t b, int second) {
    return second ? NATIVE(vuzp2q_s32, int32x4_t, a, b) : NATIVE(vuzp1q_s32, int32x4_t, a, b);
}

/* The lower two lanes' sums are in the first vector, and the upper two lanes' in the second. */
typedef row_t factor_t;
INLINE factor_t factor_of(row_t row) { return row; }
INLINE sums_t product(factor_t a, factor_t b) {
    const int32x4_t x = (int32x4_t)a, y = (int32x4_t)b;
    return (sums_t){(quads_t)vmull_s32(vget_low_s32(x), vget_low_s32(y)),
                    (quads_t)vmull_high_s32(x, y)};
}
INLINE sums_t sums_of(row_t high, row_t low) {
    return (sums_t){(quads_t)zip_low(low, high), (quads_t)zip_high(low, high)};
}
INLINE row_t low_half(sums_t s) { return alternate_words((row_t)s.first, (row_t)s.second, 0); }
INLINE row_t high_half(sums_t s) { return alternate_words((row_t)s.first, (row_t)s.second, 1); }
