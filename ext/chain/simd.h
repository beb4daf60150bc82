/* A row is one sample of every lane. This file, with simd_x86.h or simd_neon.h, is all that
 * differs between instruction sets.
 *
 * With one lane a row is a plain integer, and the compiler vectorises the loops that have no
 * recursion along time instead. */
#ifdef INSTRUCTIONS
#if VECTOR_BITS == 128
#include <smmintrin.h> /* which is seconds quicker to compile */
#else
#include <immintrin.h>
#endif
#define SSE4 "sse4.1"
#define AVX2 "avx2,bmi2"
#define AVX512 "avx2,bmi2,avx512f,avx512dq,avx512vl,avx512bw"
#if defined(VECTOR_BITS) || defined(__clang__)
#define FUNCTION static __attribute__((target(INSTRUCTIONS)))
#else
/* One channel waits on its recursion, so 512-bit vectors would only lower its clock. */
#define FUNCTION \
    static __attribute__((target(INSTRUCTIONS ",tune=skylake-avx512,prefer-vector-width=256")))
#endif
#else
#define FUNCTION static
#endif
#ifdef __SANITIZE_ADDRESS__ /* checks in every copy of every loop would take minutes to compile */
#define INLINE FUNCTION inline
#else
#define INLINE FUNCTION inline __attribute__((always_inline))
#endif
#define UNROLL _Pragma("GCC unroll 4")
#ifdef __clang__
#define UNROLLED _Pragma("clang loop unroll(full)")
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

#if WORD_BITS == 128
typedef __int128 word_t;
typedef unsigned __int128 uword_t;
#elif WORD_BITS == 64
typedef int64_t word_t;
typedef uint64_t uword_t;
#else
typedef int32_t word_t;
typedef uint32_t uword_t;
#endif
#define WORD_MAX (WORD_BITS == 32 ? INT32_MAX : INT64_MAX)

#ifndef VECTOR_BITS
#define LANES 1
typedef word_t row_t;
typedef uword_t urow_t;
typedef int count_t;
#define LANE(row, lane) (*((void)(lane), &(row)))
#define MASK(condition) (-(row_t)(condition))
#define REGISTER "r"
#else
#define LANES (VECTOR_BITS / WORD_BITS)
typedef word_t row_t __attribute__((vector_size(VECTOR_BITS / 8)));
typedef uword_t urow_t __attribute__((vector_size(VECTOR_BITS / 8)));
typedef uint64_t quads_t __attribute__((vector_size(VECTOR_BITS / 8)));
typedef row_t loose_row_t __attribute__((aligned(1), may_alias)); /* in the caller's arrays */
typedef row_t count_t;
#define LANE(row, lane) ((row)[lane])
#define MASK(condition) ((row_t)(condition))
#ifdef __x86_64__
#define REGISTER "v"
#else
#define REGISTER "w"
#endif
#endif

/* Stops the compiler from moving earlier terms of a sum behind the one that a recursion awaits. */
#define KEEP_ORDER(sum) __asm__("" : "+" REGISTER(sum))

/* Has it work a value out here, and not where that is first used. */
#define COMPUTE_NOW(value) __asm__ volatile("" : : REGISTER(value))

/* Stops it from working out each address near a pointer anew, or keeping a register for each. */
#define KEEP_POINTER(pointer) ({ __asm__("" : "+r"(pointer)); })

INLINE row_t splat(word_t value) { return (row_t){0} + value; }
INLINE row_t add_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a + (urow_t)b); }
INLINE row_t subtract_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a - (urow_t)b); }
INLINE row_t blend(row_t mask, row_t yes, row_t no) { return (yes & mask) | (no & ~mask); }

/* With 32-bit words, sums are 64 bits wide, and so take two vectors. */
#if LANES == 1
typedef uint64_t sums_t;
INLINE sums_t plus(sums_t a, sums_t b) { return a + b; }
INLINE sums_t minus(sums_t a, sums_t b) { return a - b; }
#else
typedef struct {
    quads_t first, second;
} sums_t;
INLINE sums_t plus(sums_t a, sums_t b) { return (sums_t){a.first + b.first, a.second + b.second}; }
INLINE sums_t minus(sums_t a, sums_t b) { return (sums_t){a.first - b.first, a.second - b.second}; }
#endif

/* Vectors have what one lane has below, and also:
 *   zip_low, zip_high   words of two vectors in turn, from one half of each 128 bits
 *   alternate_words     every second 32 bits of two vectors, from the first or the second on
 *   ..._of_halves       for words that hold two 16-bit numbers each */
#if LANES > 1 && defined(__x86_64__)
#include "simd_x86.h"
#elif LANES > 1
#include "simd_neon.h"
#else
INLINE count_t count_of(int bits) { return bits; }
INLINE row_t shift_left(row_t a, count_t n) { return (row_t)((urow_t)a << n); }
INLINE row_t shift_right(row_t a, count_t n) { return a >> n; }
INLINE int any(row_t mask) { return mask != 0; }
INLINE row_t min_of(row_t a, row_t b) { return a < b ? a : b; }
INLINE row_t max_of(row_t a, row_t b) { return a > b ? a : b; }
#if WORD_BITS == 32
typedef row_t factor_t;
INLINE factor_t factor_of(row_t row) { return row; }
INLINE sums_t product(factor_t a, factor_t b) { return (sums_t)((int64_t)a * b); }
INLINE sums_t sums_of(row_t high, row_t low) { return (sums_t)high << 32 | (urow_t)low; }
INLINE row_t high_half(sums_t sums) { return (row_t)(sums >> 32); }
INLINE row_t low_half(sums_t sums) { return (row_t)sums; }
#else
/* The product of factors that fit 32 bits; of others, garbage. */
INLINE row_t times32(row_t a, row_t b) { return (row_t)((urow_t)a * (urow_t)b); }
#endif
#endif

#if WORD_BITS > 32
/* Both factors are words or coefficients, so they fit 64 bits even where the product does not. */
INLINE row_t times(row_t a, row_t b, int narrow) {
#if WORD_BITS == 128
    (void)narrow;
    return (row_t)(int64_t)a * (int64_t)b;
#else
    return narrow ? times32(a, b) : a * b;
#endif
}
#endif

#if WORD_BITS == 64
#if LANES == 1
typedef double floats_t;
INLINE floats_t floats_of(row_t row) { return (double)row; }
INLINE row_t whole_part(floats_t floats) { return (row_t)floats; }
#else
typedef double floats_t __attribute__((vector_size(sizeof(row_t))));
INLINE row_t whole_part(floats_t floats) { return __builtin_convertvector(floats, row_t); }
INLINE floats_t floats_of(row_t row) {
#if VECTOR_BITS == 512
    return __builtin_convertvector(row, floats_t);
#else /* AVX2 cannot convert, so each half goes into the mantissa of a float of known exponent. */
    const floats_t high = (floats_t)((quads_t)row >> 32 ^ 0x4530000080000000);
    const floats_t low = (floats_t)((row & UINT32_MAX) | 0x4330000000000000);
    return (high - (0x1p84 + 0x1p63 + 0x1p52)) + low;
#endif
}
#endif
#endif

#if LANES > 1
/* A vector has PARTS parts of 128 bits. A square of words is transposed in two steps, in either
 * order: the words of each part among neighbouring vectors, and the parts among distant ones. */
enum { PART_WORDS = 128 / WORD_BITS, PARTS = VECTOR_BITS / 128 };

#define FOR_PAIRS(count, distance, first, second)              \
    UNROLLED                                                   \
    for (int i = 0; i < (count); i++)                          \
        if (!(i & (distance))) {                               \
            const row_t a = rows[i], b = rows[i + (distance)]; \
            rows[i] = first, rows[i + (distance)] = second;    \
        }

INLINE void transpose_words(row_t rows[PART_WORDS]) {
#if WORD_BITS == 32
    FOR_PAIRS(4, 2, zip_low(a, b), zip_high(a, b))
#endif
    FOR_PAIRS(PART_WORDS, 1, zip_low(a, b), zip_high(a, b))
}

INLINE void transpose_parts(row_t rows[PARTS]) {
    (void)rows;
#if VECTOR_BITS >= 256
    FOR_PAIRS(PARTS, 1, ALTERNATE_PARTS(a, b, 0), ALTERNATE_PARTS(a, b, 1))
#endif
#if VECTOR_BITS == 512
    FOR_PAIRS(PARTS, 2, ALTERNATE_PARTS(a, b, 0), ALTERNATE_PARTS(a, b, 1))
#endif
}

INLINE void transpose(row_t square[LANES]) {
    UNROLLED
    for (int part = 0; part < PARTS; part++)
        transpose_words(&square[part * PART_WORDS]);
    UNROLLED
    for (int word = 0; word < PART_WORDS; word++) {
        row_t distant[PARTS];
        UNROLLED
        for (int part = 0; part < PARTS; part++)
            distant[part] = square[part * PART_WORDS + word];
        transpose_parts(distant);
        UNROLLED
        for (int part = 0; part < PARTS; part++)
            square[part * PART_WORDS + word] = distant[part];
    }
}
#endif
