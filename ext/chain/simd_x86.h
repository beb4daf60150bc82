/* The vectors of simd.h in SSE4.1, AVX2 and AVX-512. Those of 128 bits have only 32-bit words. */

#if VECTOR_BITS == 512
#define NATIVE(operation, a, b) (row_t) _mm512_##operation((__m512i)(a), (__m512i)(b))
#elif VECTOR_BITS == 256
#define NATIVE(operation, a, b) (row_t) _mm256_##operation((__m256i)(a), (__m256i)(b))
#else
#define NATIVE(operation, a, b) (row_t) _mm_##operation((__m128i)(a), (__m128i)(b))
#endif

#if VECTOR_BITS == 128 /* one count shifts all lanes */
INLINE count_t count_of(int bits) { return (count_t){bits}; }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sll_epi32, a, n); }
INLINE row_t shift_right(row_t a, count_t n) { return NATIVE(sra_epi32, a, n); }
#elif WORD_BITS == 32
INLINE count_t count_of(int bits) { return splat(bits); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sllv_epi32, a, n); }
INLINE row_t shift_right(row_t a, count_t n) { return NATIVE(srav_epi32, a, n); }
#else
INLINE count_t count_of(int bits) { return splat(bits); }
INLINE row_t shift_left(row_t a, count_t n) { return NATIVE(sllv_epi64, a, n); }
INLINE row_t shift_right(row_t a, count_t n) {
#if VECTOR_BITS == 512
    return NATIVE(srav_epi64, a, n);
#else /* has no arithmetic shift: move the range up, shift in zeros, and move it back */
    row_t sign = splat(INT64_MIN);
    return NATIVE(sub_epi64, NATIVE(srlv_epi64, a ^ sign, n), NATIVE(srlv_epi64, sign, n));
#endif
}
#endif

INLINE int any(row_t mask) {
#if VECTOR_BITS == 512
    return _mm512_test_epi64_mask((__m512i)mask, (__m512i)mask);
#elif VECTOR_BITS == 256
    return !_mm256_testz_si256((__m256i)mask, (__m256i)mask);
#else
    return !_mm_testz_si128((__m128i)mask, (__m128i)mask);
#endif
}

#if WORD_BITS == 64
#if VECTOR_BITS == 512
INLINE row_t min_of(row_t a, row_t b) { return NATIVE(min_epi64, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return NATIVE(max_epi64, a, b); }
#else
INLINE row_t min_of(row_t a, row_t b) { return blend(MASK(a < b), a, b); }
INLINE row_t max_of(row_t a, row_t b) { return blend(MASK(a > b), a, b); }
#endif
INLINE row_t times32(row_t a, row_t b) { return NATIVE(mul_epi32, a, b); }
INLINE row_t zip_low(row_t a, row_t b) { return NATIVE(unpacklo_epi64, a, b); }
INLINE row_t zip_high(row_t a, row_t b) { return NATIVE(unpackhi_epi64, a, b); }

#else
INLINE row_t min_of(row_t a, row_t b) { return NATIVE(min_epi32, a, b); }
INLINE row_t max_of(row_t a, row_t b) { return NATIVE(max_epi32, a, b); }
INLINE row_t zip_low(row_t a, row_t b) { return NATIVE(unpacklo_epi32, a, b); }
INLINE row_t zip_high(row_t a, row_t b) { return NATIVE(unpackhi_epi32, a, b); }
INLINE row_t min_of_halves(row_t a, row_t b) { return NATIVE(min_epi16, a, b); }
INLINE row_t max_of_halves(row_t a, row_t b) { return NATIVE(max_epi16, a, b); }
INLINE row_t dot_of_halves(row_t a, row_t b) { return NATIVE(madd_epi16, a, b); }

/* The even lanes' sums are in the first vector, and the odd lanes' in the second. */
typedef sums_t factor_t;
INLINE factor_t factor_of(row_t row) { return (factor_t){(quads_t)row, (quads_t)row >> 32}; }
INLINE sums_t product(factor_t a, factor_t b) {
    return (sums_t){(quads_t)NATIVE(mul_epi32, a.first, b.first),
                    (quads_t)NATIVE(mul_epi32, a.second, b.second)};
}
INLINE sums_t sums_of(row_t high, row_t low) {
    return (sums_t){(quads_t)high << 32 | ((quads_t)low & UINT32_MAX),
                    ((quads_t)high >> 32) << 32 | (quads_t)low >> 32};
}
INLINE row_t low_half(sums_t sums) {
    return (row_t)((sums.first & UINT32_MAX) | sums.second << 32);
}
INLINE row_t high_half(sums_t sums) {
    const quads_t even = sums.first, odd = sums.second;
#if VECTOR_BITS == 512
    return (row_t)_mm512_mask_shuffle_epi32((__m512i)odd, 0x5555, (__m512i)even, 0xF5);
#elif VECTOR_BITS == 256
    return (row_t)_mm256_blend_epi32((__m256i)(even >> 32), (__m256i)odd, 0xAA);
#else
    return (row_t)_mm_blend_ps((__m128)_mm_shuffle_epi32((__m128i)even, 0xF5), (__m128)odd, 0xA);
#endif
}
#endif

INLINE row_t alternate_words(row_t a, row_t b, int second) {
#if VECTOR_BITS == 512
    __m512i even = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24, 26, 28, 30);
    __m512i index = _mm512_add_epi32(even, _mm512_set1_epi32(second));
    return (row_t)_mm512_permutex2var_epi32((__m512i)a, index, (__m512i)b);
#elif VECTOR_BITS == 256
    __m256 mixed = second ? _mm256_shuffle_ps((__m256)a, (__m256)b, 0xDD)
                          : _mm256_shuffle_ps((__m256)a, (__m256)b, 0x88);
    return (row_t)_mm256_permute4x64_epi64((__m256i)mixed, 0xD8);
#else
    return (row_t)(second ? _mm_shuffle_ps((__m128)a, (__m128)b, 0xDD)
                          : _mm_shuffle_ps((__m128)a, (__m128)b, 0x88));
#endif
}

/* Every second part of two vectors, from the first or the second on. */
#if VECTOR_BITS == 512
#define ALTERNATE_PARTS(a, b, second) \
    (row_t) _mm512_shuffle_i64x2((__m512i)a, (__m512i)b, second ? 0xDD : 0x88)
#elif VECTOR_BITS == 256
#define ALTERNATE_PARTS(a, b, second) \
    (row_t) _mm256_permute2x128_si256((__m256i)a, (__m256i)b, second ? 0x31 : 0x20)
#endif
