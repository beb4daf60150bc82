/* Moves a block between the caller's arrays, one for each channel, and rows. */

INLINE size_t size_of(sample_type_t type) { return type == INT64 ? 8 : type == INT32 ? 4 : 2; }

INLINE int64_t sample_at(const char *channel, sample_type_t type, size_t index) {
    switch (type) {
    case INT16: return ((const int16_t *)channel)[index];
    case UINT16: return ((const uint16_t *)channel)[index];
    case INT32: return ((const int32_t *)channel)[index];
    default: return ((const int64_t *)channel)[index];
    }
}

#if LANES > 1
/* Transposes a square of 64-bit units: swaps ever larger corners between pairs of rows. */
INLINE void transpose(row_t *square) {
#if LANES == 8
#define SHUFFLE(a, b, ...) \
    (row_t) _mm512_permutex2var_epi64((__m512i)(a), (__m512i)(row_t){__VA_ARGS__}, (__m512i)(b))
#define SWAP_1(a, b) (row_t) _mm512_unpacklo_epi64((__m512i)a, (__m512i)b), \
                     (row_t)_mm512_unpackhi_epi64((__m512i)a, (__m512i)b)
#define SWAP_2(a, b) SHUFFLE(a, b, 0, 1, 8, 9, 4, 5, 12, 13), \
                     SHUFFLE(a, b, 2, 3, 10, 11, 6, 7, 14, 15)
#define SWAP_4(a, b) (row_t) _mm512_shuffle_i64x2((__m512i)a, (__m512i)b, 0x44), \
                     (row_t)_mm512_shuffle_i64x2((__m512i)a, (__m512i)b, 0xEE)
#else
#define SWAP_1(a, b) (row_t) _mm256_unpacklo_epi64((__m256i)a, (__m256i)b), \
                     (row_t)_mm256_unpackhi_epi64((__m256i)a, (__m256i)b)
#define SWAP_2(a, b) (row_t) _mm256_permute2x128_si256((__m256i)a, (__m256i)b, 0x20), \
                     (row_t)_mm256_permute2x128_si256((__m256i)a, (__m256i)b, 0x31)
#endif
#define SWAP_ALL(distance) \
    _Pragma("GCC unroll 8") for (int i = 0; i < LANES; i++) if (!(i & distance)) { \
        row_t a = square[i], b = square[i + distance], pair[2] = {SWAP_##distance(a, b)}; \
        square[i] = pair[0], square[i + distance] = pair[1]; \
    }
    SWAP_ALL(1)
    SWAP_ALL(2)
#if LANES == 8
    SWAP_ALL(4)
#endif
}

/* The processor does not see short bursts on many channels as streams. The second-level cache
 * takes them, since channels a power of two apart compete for one set of the first. */
INLINE void prefetch_next_blocks(const char *here, sample_type_t type) {
    __builtin_prefetch((const void *)((uintptr_t)here + 2 * BLOCK * size_of(type)), 0, 2);
}

/* Narrow samples cross the transpose packed, several to a unit. Returns how many rows it did. */
INLINE int load_squares(const trace_t *trace, sample_type_t type, size_t start, row_t *rows,
                        int count, range_t *range) {
    const int bits = 8 * size_of(type), packed = 64 / bits;
    int t = 0;
    for (; t + LANES * packed <= count; t += LANES * packed) {
        row_t square[LANES];
#pragma GCC unroll 8
        for (int lane = 0; lane < LANES; lane++) {
            const char *from = trace->rows[lane] + (start + t) * size_of(type);
            memcpy(&square[lane], from, sizeof(row_t));
            prefetch_next_blocks(from, type);
        }
        transpose(square);
#pragma GCC unroll 8
        for (int unit = 0; unit < LANES; unit++)
#pragma GCC unroll 4
            for (int part = 0; part < packed; part++) {
                urow_t top = (urow_t)square[unit] << (64 - bits * (part + 1));
                row_t value = type == UINT16 ? (row_t)(top >> 48) : (row_t)top >> (64 - bits);
                widen(range, rows[t + unit * packed + part] = value);
            }
    }
    return t;
}

INLINE int store_squares(const trace_t *trace, sample_type_t type, size_t start, const row_t *rows,
                         int count) {
    const int packed = 8 / size_of(type);
    int t = 0;
    for (; t + LANES * packed <= count; t += LANES * packed) {
        row_t square[LANES];
#pragma GCC unroll 8
        for (int unit = 0; unit < LANES; unit++) {
            const row_t *from = rows + t + unit * packed;
            square[unit] =
                packed == 1 ? from[0] : (from[0] & 0xFFFFFFFF) | (row_t)((urow_t)from[1] << 32);
        }
        transpose(square);
#pragma GCC unroll 8
        for (int lane = 0; lane < LANES; lane++) {
            char *to = trace->rows[lane] + (start + t) * size_of(type);
            memcpy(to, &square[lane], sizeof(row_t));
            prefetch_next_blocks(to, type);
        }
    }
    return t;
}
#else
#define load_squares(...) 0
#define store_squares(...) 0
#endif

INLINE range_t load_as(const trace_t *trace, sample_type_t type, size_t start,
                       row_t *restrict rows, int count) {
    range_t range = empty_range();
    for (int t = load_squares(trace, type, start, rows, count, &range); t < count; t++) {
        row_t row = splat(0);
        for (int lane = 0; lane < LANES; lane++)
            LANE(row, lane) = sample_at(trace->rows[lane], type, start + t);
        widen(&range, rows[t] = row);
    }
    return range;
}

FUNCTION range_t load(const trace_t *trace, size_t start, row_t *rows, int count) {
    switch (trace->type) {
    case INT16: return load_as(trace, INT16, start, rows, count);
    case UINT16: return load_as(trace, UINT16, start, rows, count);
    case INT32: return load_as(trace, INT32, start, rows, count);
    default: return load_as(trace, INT64, start, rows, count);
    }
}

INLINE void store_as(const trace_t *trace, sample_type_t type, size_t start,
                     const row_t *restrict rows, int count) {
    int done = store_squares(trace, type, start, rows, count);
    for (int lane = 0; lane < LANES && done < count; lane++) {
        char *channel = trace->rows[lane];
        for (int t = done; t < count; t++) {
            if (type == INT32)
                ((int32_t *)channel)[start + t] = (int32_t)LANE(rows[t], lane);
            else
                ((int64_t *)channel)[start + t] = (int64_t)LANE(rows[t], lane);
        }
    }
}

FUNCTION void store_rows(const trace_t *trace, size_t start, const row_t *rows, int count) {
    if (trace->type == INT32)
        store_as(trace, INT32, start, rows, count);
    else
        store_as(trace, INT64, start, rows, count);
}

INLINE void store(const trace_t *trace, size_t start, const row_t *rows, int count) {
    if (trace->rows[0])
        store_rows(trace, start, rows, count);
}
