/* A row is one sample of every lane. This file is all that differs between instruction sets.
 *
 * With one lane a row is a plain integer, and the compiler vectorises the loops that have no
 * recursion along time instead. */
#ifdef INSTRUCTIONS
#include <immintrin.h>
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
#define REGISTER "v"
#if VECTOR_BITS == 512
#define NATIVE(operation, a, b) (row_t) _mm512_##operation((__m512i)(a), (__m512i)(b))
#else
#define NATIVE(operation, a, b) (row_t) _mm256_##operation((__m256i)(a), (__m256i)(b))
#endif
#endif

/* Stops the compiler from moving earlier terms of a sum behind the one that a recursion awaits. */
#define KEEP_ORDER(sum) __asm__("" : "+" REGISTER(sum))

/* Has it work a value out here, and not where that is first used. */
#define COMPUTE_NOW(value) __asm__ volatile("" : : REGISTER(value))

/* Stops it from working out each address near a pointer anew, or keeping a register for each. */
#define KEEP_POINTER(pointer) ({ __asm__("" : "+r"(pointer)); })

INLINE row_t splat(word_t value) { return (row_t){0} + value; }
INLINE count_t count_of(int bits) { return (count_t){0} + bits; }
INLINE row_t add_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a + (urow_t)b); }
INLINE row_t subtract_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a - (urow_t)b); }
INLINE row_t blend(row_t mask, row_t yes, row_t no) { return (yes & mask) | (no & ~mask); }

#if LANES == 1
INLINE row_t min_of(row_t a, row_t b) { return a < b ? a : b; }
INLINE row_t max_of(row_t a, row_t b) { return a > b ? a : b; }
INLINE row_t shift_left(row_t a, count_t n) { return (row_t)((urow_t)a << n); }
INLINE row_t shift_right(row_t a, count_t n) { return a >> n; }
#elif WORD_BITS == 32
INLINE row_t min_of(row_t a, row_t b) { return NATIVE(min_epi32, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return NATIVE(max_epi32, a, b); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sllv_epi32, a, n); }
INLINE row_t shift_right(row_t a, count_t n) { return NATIVE(srav_epi32, a, n); }
#elif VECTOR_BITS == 512
INLINE row_t min_of(row_t a, row_t b) { return NATIVE(min_epi64, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return NATIVE(max_epi64, a, b); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sllv_epi64, a, n); }
INLINE row_t shift_right(row_t a, count_t n) { return NATIVE(srav_epi64, a, n); }
#else
INLINE row_t min_of(row_t a, row_t b) { return blend(a < b, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return blend(a > b, a, b); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sllv_epi64, a, n); }
/* AVX2 has no arithmetic shift of 64 bits: move the range up, shift in zeros, and move it back. */
INLINE row_t shift_right(row_t a, count_t n) {
    row_t sign = splat(INT64_MIN);
    return NATIVE(sub_epi64, NATIVE(srlv_epi64, a ^ sign, n), NATIVE(srlv_epi64, sign, n));
}
#endif

INLINE int any(row_t mask) {
#if LANES == 1
    return mask != 0;
#elif VECTOR_BITS == 512
    return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask);
#else
    return !_mm256_testz_si256((__m256i)mask, (__m256i)mask);
#endif
}

#if WORD_BITS > 32
/* The product of factors that fit 32 bits; of others, garbage. */
INLINE row_t times32(row_t a, row_t b) {
#if LANES == 1
    return (row_t)((urow_t)a * (urow_t)b);
#else
    return NATIVE(mul_epi32, a, b);
#endif
}

/* Both factors are words or coefficients, so they fit 64 bits even where the product does not. */
INLINE row_t times(row_t a, row_t b, int narrow) {
#if WORD_BITS == 128
    (void)narrow;
    return (row_t)(int64_t)a * (int64_t)b;
#else
    return narrow ? times32(a, b) : a * b;
#endif
}

#elif LANES == 1
/* With 32-bit words, sums are 64 bits wide, and so take two vectors: even lanes and odd ones. */
typedef uint64_t sums_t;
typedef row_t factor_t;
INLINE factor_t factor_of(row_t row) { return row; }
INLINE sums_t product(factor_t a, factor_t b) { return (sums_t)((int64_t)a * b); }
INLINE sums_t plus(sums_t a, sums_t b) { return a + b; }
INLINE sums_t minus(sums_t a, sums_t b) { return a - b; }
INLINE sums_t sums_of(row_t high, row_t low) { return (sums_t)high << 32 | (urow_t)low; }
INLINE row_t high_half(sums_t sums) { return (row_t)(sums >> 32); }
INLINE row_t low_half(sums_t sums) { return (row_t)sums; }
#else
typedef struct {
    quads_t even, odd;
} sums_t, factor_t;
INLINE factor_t factor_of(row_t row) { return (factor_t){(quads_t)row, (quads_t)row >> 32}; }
INLINE sums_t product(factor_t a, factor_t b) {
    return (sums_t){(quads_t)NATIVE(mul_epi32, a.even, b.even),
                    (quads_t)NATIVE(mul_epi32, a.odd, b.odd)};
}
INLINE sums_t plus(sums_t a, sums_t b) { return (sums_t){a.even + b.even, a.odd + b.odd}; }
INLINE sums_t minus(sums_t a, sums_t b) { return (sums_t){a.even - b.even, a.odd - b.odd}; }
INLINE sums_t sums_of(row_t high, row_t low) {
    return (sums_t){(quads_t)high << 32 | ((quads_t)low & UINT32_MAX),
                    ((quads_t)high >> 32) << 32 | (quads_t)low >> 32};
}
INLINE row_t low_half(sums_t sums) { return (row_t)((sums.even & UINT32_MAX) | sums.odd << 32); }
INLINE row_t high_half(sums_t sums) {
#if VECTOR_BITS == 512
    return (row_t)_mm512_mask_shuffle_epi32((__m512i)sums.odd, 0x5555, (__m512i)sums.even, 0xF5);
#else
    return (row_t)_mm256_blend_epi32((__m256i)(sums.even >> 32), (__m256i)sums.odd, 0xAA);
#endif
}
#endif

#if LANES > 1
/* Every second 32-bit word of two vectors, from the first or the second on. */
INLINE row_t alternate_words(row_t a, row_t b, int second) {
#if VECTOR_BITS == 512
    __m512i even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    __m512i index = _mm512_add_epi32(even, _mm512_set1_epi32(second));
    return (row_t)_mm512_permutex2var_epi32((__m512i)a, index, (__m512i)b);
#else
    __m256 mixed = second ? _mm256_shuffle_ps((__m256)a, (__m256)b, 0xDD)
                          : _mm256_shuffle_ps((__m256)a, (__m256)b, 0x88);
    return (row_t)_mm256_permute4x64_epi64((__m256i)mixed, 0xD8);
#endif
}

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
    FOR_PAIRS(4, 2, NATIVE(unpacklo_epi32, a, b), NATIVE(unpackhi_epi32, a, b))
    FOR_PAIRS(4, 1, NATIVE(unpacklo_epi32, a, b), NATIVE(unpackhi_epi32, a, b))
#else
    FOR_PAIRS(2, 1, NATIVE(unpacklo_epi64, a, b), NATIVE(unpackhi_epi64, a, b))
#endif
}

INLINE void transpose_parts(row_t rows[PARTS]) {
#if VECTOR_BITS == 512
#define SOME_PARTS(which) (row_t) _mm512_shuffle_i64x2((__m512i)a, (__m512i)b, which)
    FOR_PAIRS(4, 1, SOME_PARTS(0x88), SOME_PARTS(0xDD))
    FOR_PAIRS(4, 2, SOME_PARTS(0x88), SOME_PARTS(0xDD))
#else
#define SOME_PARTS(which) (row_t) _mm256_permute2x128_si256((__m256i)a, (__m256i)b, which)
    FOR_PAIRS(2, 1, SOME_PARTS(0x20), SOME_PARTS(0x31))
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
