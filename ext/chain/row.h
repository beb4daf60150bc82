/* A row is one sample of every lane. This file is all that differs between instruction sets.
 *
 * With one lane a row is a plain integer, and the compiler vectorises the loops that have no
 * recursion along time instead. */
#ifdef INSTRUCTIONS
#include <immintrin.h>
#define FUNCTION static __attribute__((target(INSTRUCTIONS)))
#else
#define FUNCTION static
#endif
#define INLINE FUNCTION inline __attribute__((always_inline))

#define UNROLL _Pragma("GCC unroll 4")

#ifdef WIDE
typedef __int128 word_t;
typedef unsigned __int128 uword_t;
#else
typedef int64_t word_t;
typedef uint64_t uword_t;
#endif

#if LANES == 1
typedef word_t row_t;
typedef uword_t urow_t;
#define LANE(row, lane) (*((void)(lane), &(row)))
#define MASK(condition) (-(row_t)(condition))
#else
typedef word_t row_t __attribute__((vector_size(8 * LANES)));
typedef uword_t urow_t __attribute__((vector_size(8 * LANES)));
#define LANE(row, lane) ((row)[lane])
#define MASK(condition) ((row_t)(condition))
#endif

INLINE row_t splat(word_t value) { return (row_t){0} + value; }
INLINE row_t pick(row_t mask, row_t yes, row_t no) { return (yes & mask) | (no & ~mask); }

#if LANES == 8
typedef row_t count_t;
INLINE row_t lesser(row_t a, row_t b) { return (row_t)_mm512_min_epi64((__m512i)a, (__m512i)b); }
INLINE row_t greater(row_t a, row_t b) { return (row_t)_mm512_max_epi64((__m512i)a, (__m512i)b); }
INLINE int any(row_t mask) { return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask); }
INLINE row_t times32(row_t a, row_t b) { return (row_t)_mm512_mul_epi32((__m512i)a, (__m512i)b); }
INLINE row_t up(row_t a, count_t n) { return (row_t)_mm512_sllv_epi64((__m512i)a, (__m512i)n); }
INLINE row_t down(row_t a, count_t n) { return (row_t)_mm512_srav_epi64((__m512i)a, (__m512i)n); }
#elif LANES == 4
typedef row_t count_t;
INLINE row_t lesser(row_t a, row_t b) { return pick(a < b, a, b); }
INLINE row_t greater(row_t a, row_t b) { return pick(a > b, a, b); }
INLINE int any(row_t mask) { return !_mm256_testz_si256((__m256i)mask, (__m256i)mask); }
INLINE row_t times32(row_t a, row_t b) { return (row_t)_mm256_mul_epi32((__m256i)a, (__m256i)b); }
INLINE row_t up(row_t a, count_t n) { return (row_t)_mm256_sllv_epi64((__m256i)a, (__m256i)n); }
/* AVX2 has no arithmetic shift of 64 bits: move the range up, shift in zeros, and move it back. */
INLINE row_t down(row_t a, count_t n) {
    __m256i sign = _mm256_set1_epi64x(INT64_MIN), moved = _mm256_xor_si256((__m256i)a, sign);
    return (row_t)_mm256_sub_epi64(_mm256_srlv_epi64(moved, (__m256i)n),
                                   _mm256_srlv_epi64(sign, (__m256i)n));
}
#else
typedef int count_t;
INLINE row_t lesser(row_t a, row_t b) { return a < b ? a : b; }
INLINE row_t greater(row_t a, row_t b) { return a > b ? a : b; }
INLINE int any(row_t mask) { return mask != 0; }
INLINE row_t times32(row_t a, row_t b) { return (row_t)((urow_t)a * (urow_t)b); }
INLINE row_t up(row_t a, count_t n) { return (row_t)((urow_t)a << n); }
INLINE row_t down(row_t a, count_t n) { return a >> n; }
#endif

INLINE count_t count_of(int bits) { return (count_t){0} + bits; }

/* Both factors are words or coefficients, so they fit 64 bits even where the product does not. */
INLINE row_t times(row_t a, row_t b, int narrow) {
#ifdef WIDE
    (void)narrow;
    return (row_t)(int64_t)a * (int64_t)b;
#else
    return narrow ? times32(a, b) : a * b;
#endif
}

/* Stops the compiler from moving earlier terms of a sum behind the one that a recursion awaits. */
#if LANES > 1
#define KEEP_ORDER(sum) __asm__("" : "+v"(sum))
#else
#define KEEP_ORDER(sum) __asm__("" : "+r"(sum))
#endif
