/* Moves a block between the caller's arrays, one for each channel, and rows. */

INLINE int wanted(const trace_t *trace) { return trace->rows[0] != NULL; }

/* The processor does not see short bursts on many channels as streams. So the sections' loops,
 * which leave memory idle, each fetch what one channel will need until its next turn. It goes to
 * the second-level cache, since channels a power of two apart compete for one set of the first. */
typedef struct {
    uintptr_t codes, output;
    size_t code_step, output_step; /* bytes for each row of the loop */
} prefetch_t;

/* Where to fetch from in this turn, at sample t. Short records fetch the next group's instead. */
INLINE uintptr_t upcoming(const trace_t *trace, size_t turn, size_t t, size_t lead) {
    const size_t size = size_of(trace->type);
    return trace->next_group ? trace->next_group + t * LANES * size
                             : (uintptr_t)trace->rows[turn % LANES] + (t + lead) * size;
}

INLINE prefetch_t plan_prefetch(const trace_t *codes, const trace_t *output, size_t start) {
    return (prefetch_t){upcoming(codes, start / BLOCK, start, BLOCK),
                        upcoming(output, start / BLOCK, start, BLOCK),
                        LANES * size_of(codes->type), LANES * size_of(output->type)};
}

INLINE void prefetch_rows(prefetch_t *next, size_t rows) {
    __builtin_prefetch((const void *)next->codes, 0, 2);
    __builtin_prefetch((const void *)next->output, 0, 2);
    next->codes += rows * next->code_step, next->output += rows * next->output_step;
    KEEP_POINTER(next->codes);
}

INLINE int64_t sample_at(const char *channel, sample_type_t type, size_t index) {
    switch (type) {
    case INT16: return ((const int16_t *)channel)[index];
    case UINT16: return ((const uint16_t *)channel)[index];
    case INT32: return ((const int32_t *)channel)[index];
    default: return ((const int64_t *)channel)[index];
    }
}

/* A sample too wide for a word becomes one that is outside any ADC's range. */
INLINE word_t as_word(int64_t sample) { return (word_t)sample == sample ? sample : WORD_MAX; }

#if LANES > 1
/* Reads a vector's worth of words from one channel. */
INLINE row_t read_words(const char *from, sample_type_t type) {
    row_t words, more;
    memcpy(&words, from, sizeof words);
    if (size_of(type) <= sizeof(word_t))
        return words;
    memcpy(&more, from + sizeof more, sizeof more);
    row_t low = alternate_words(words, more, 0), high = alternate_words(words, more, 1);
    return blend(MASK(high == low >> 31), low, splat(WORD_MAX));
}

/* Narrow samples cross the transpose packed, several to a word. Returns how many rows it did. */
INLINE int load_squares(const trace_t *trace, sample_type_t type, size_t start, row_t *rows,
                        int count, range_t *range) {
    const int bits = size_of(type) < sizeof(word_t) ? 8 * size_of(type) : WORD_BITS;
    const int packed = WORD_BITS / bits;
    int t = 0;
    for (; t + LANES * packed <= count; t += LANES * packed) {
        row_t square[LANES];
        UNROLLED
        for (int lane = 0; lane < LANES; lane++)
            square[lane] = read_words(trace->rows[lane] + (start + t) * size_of(type), type);
        transpose(square);
        UNROLLED
        for (int word = 0; word < LANES; word++)
            UNROLLED
        for (int part = 0; part < packed; part++) {
            urow_t top = (urow_t)square[word] << (WORD_BITS - bits * (part + 1));
            row_t value = type == UINT16 ? (row_t)(top >> (WORD_BITS - bits))
                                         : (row_t)top >> (WORD_BITS - bits);
            extend_range(range, rows[t + word * packed + part] = value);
        }
    }
    return t;
}

INLINE int store_squares(const trace_t *trace, sample_type_t type, size_t start, const row_t *rows,
                         int count) {
    const int packed = sizeof(word_t) / size_of(type);
    int t = 0;
    for (; t + LANES * packed <= count; t += LANES * packed) {
        row_t square[LANES];
        UNROLLED
        for (int word = 0; word < LANES; word++) {
            const row_t *from = rows + t + word * packed;
            square[word] = packed == 1
                               ? from[0]
                               : (row_t)(((quads_t)from[0] & UINT32_MAX) | (quads_t)from[1] << 32);
        }
        transpose(square);
        UNROLLED
        for (int lane = 0; lane < LANES; lane++) {
            char *to = trace->rows[lane] + (start + t) * size_of(type);
            memcpy(to, &square[lane], sizeof(row_t));
        }
    }
    return t;
}
#else
#define load_squares(...) 0
#define store_squares(...) 0
#endif

INLINE range_t load_as(const trace_t *trace, sample_type_t type, size_t start, row_t *restrict rows,
                       int count) {
    range_t range = empty_range();
    for (int t = load_squares(trace, type, start, rows, count, &range); t < count; t++) {
        row_t row = splat(0);
        for (int lane = 0; lane < LANES; lane++)
            LANE(row, lane) = as_word(sample_at(trace->rows[lane], type, start + t));
        extend_range(&range, rows[t] = row);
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
    if (WORD_BITS == 32 || trace->type == INT32)
        store_as(trace, INT32, start, rows, count);
    else
        store_as(trace, INT64, start, rows, count);
}

INLINE void store(const trace_t *trace, size_t start, const row_t *rows, int count) {
    if (wanted(trace))
        store_rows(trace, start, rows, count);
}
