/* The stages without feedback. Each works in place and returns its range before overflow.
 * Their flags are constants at the call, so each combination compiles to its own loop. */

INLINE row_t input_row(row_t code, row_t baseline, int negate, const rounder_t *rounder,
                       int exact) {
    row_t sum = negate ? baseline - code : code - baseline;
    return exact ? shift_left(sum, rounder->lift) : round_row(sum, rounder, 0);
}

/* The input stage and the gain are monotonic, so the ends of a range map to the ends. */
INLINE range_t between(row_t a, row_t b) { return (range_t){min_of(a, b), max_of(a, b)}; }

INLINE range_t input_range(const node_t *node, row_t baseline, range_t codes) {
    const int negate = node->stage->polarity < 0;
    return between(input_row(codes.low, baseline, negate, &node->rounder, 0),
                   input_row(codes.high, baseline, negate, &node->rounder, 0));
}

INLINE void input_loop(const node_t *node, row_t baseline, row_t *rows, int count, int negate,
                       int exact) {
    const rounder_t rounder = node->rounder;
    UNROLL
    for (int t = 0; t < count; t++)
        rows[t] = input_row(rows[t], baseline, negate, &rounder, exact);
}

FUNCTION void run_input(const node_t *node, row_t baseline, row_t *rows, int count) {
    int negate = node->stage->polarity < 0;
    if (node->stage->drop > 0)
        input_loop(node, baseline, rows, count, negate, 0);
    else if (negate)
        input_loop(node, baseline, rows, count, 1, 1);
    else
        input_loop(node, baseline, rows, count, 0, 1);
}

typedef enum { KEEP, BIAS_ONLY, ANY_ROUNDING, RAW } finish_t;

INLINE row_t finish_row(row_t sum, const rounder_t *rounder, finish_t finish, range_t *range) {
    row_t value =
        finish == KEEP || finish == RAW ? sum : round_row(sum, rounder, finish == BIAS_ONLY);
    if (finish != RAW)
        extend_range(range, value);
    return value;
}

/* The difference, and the average as the running sum of a difference. */
INLINE range_t delay_loop(node_t *node, row_t *restrict rows, int count, int accumulate,
                          finish_t finish) {
    const rounder_t rounder = node->rounder;
    const int length = node->stage->length;
    range_t range = empty_range();
    row_t sum = node->sum;
    for (int done = 0; done < count;) {
        int run = length - node->cursor < count - done ? length - node->cursor : count - done;
        row_t *restrict line = node->line + node->cursor, *restrict piece = rows + done;
        UNROLL
        for (int t = 0; t < run; t++) {
            row_t x = piece[t], change = x - line[t];
            line[t] = x;
            sum = accumulate ? sum + change : change;
            piece[t] = finish_row(sum, &rounder, finish, &range);
        }
        done += run;
        node->cursor = node->cursor + run == length ? 0 : node->cursor + run;
    }
    if (accumulate)
        node->sum = sum;
    return range;
}

INLINE range_t run_difference(node_t *node, row_t *rows, int count) {
    return node->stage->drop == 0 ? delay_loop(node, rows, count, 0, KEEP)
                                  : delay_loop(node, rows, count, 0, ANY_ROUNDING);
}

/* Replaces each row by the running sum, and returns the last. */
INLINE row_t running_sum(row_t *rows, int count, row_t sum) {
    int t = 0;
#if LANES == 1 && WORD_BITS == 32
    __m256i before = _mm256_set1_epi32(sum);
    for (; t + 8 <= count; t += 8) {
        __m256i sums = _mm256_loadu_si256((const __m256i *)(rows + t));
        sums = _mm256_add_epi32(sums, _mm256_slli_epi64(sums, 32));
        __m256i pairs = _mm256_shuffle_epi32(sums, 0x55);
        sums = _mm256_add_epi32(sums, _mm256_blend_epi32(_mm256_setzero_si256(), pairs, 0xCC));
        __m256i halves = _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(3));
        sums = _mm256_add_epi32(sums, _mm256_blend_epi32(_mm256_setzero_si256(), halves, 0xF0));
        _mm256_storeu_si256((__m256i *)(rows + t), _mm256_add_epi32(sums, before));
        before = _mm256_add_epi32(before, _mm256_permutevar8x32_epi32(sums, _mm256_set1_epi32(7)));
    }
    sum = _mm256_cvtsi256_si32(before);
#endif
#pragma GCC unroll 8
    for (; t < count; t++)
        rows[t] = sum += rows[t];
    return sum;
}

INLINE range_t average_loop(node_t *node, row_t *rows, int count, finish_t finish) {
    if (LANES > 1)
        return delay_loop(node, rows, count, 1, finish);
    /* One lane: the compiler cannot vectorise the running sum, so that gets its own pass. */
    const rounder_t rounder = node->rounder;
    range_t range = delay_loop(node, rows, count, 0, RAW);
    node->sum = running_sum(rows, count, node->sum);
    UNROLL
    for (int t = 0; t < count; t++)
        rows[t] = finish_row(rows[t], &rounder, finish, &range);
    return range;
}

INLINE range_t run_average(node_t *node, row_t *rows, int count) {
    return node->stage->drop == 0 ? average_loop(node, rows, count, KEEP)
           : node->bias_only      ? average_loop(node, rows, count, BIAS_ONLY)
                                  : average_loop(node, rows, count, ANY_ROUNDING);
}
