/* First-order sections of one channel, and its gain, side by side in the lanes of an AVX2 vector.
 *
 * Each lane lags the one above it by a few samples, which gives a result time to cross over. The
 * last stage is in lane 0, and spare lanes at the top pass the input on. Only the low 32 bits of
 * a lane are kept right. */

enum { SKEW = 4, TOP = 3, LAG = SKEW * TOP };

typedef uint64_t lanes_t __attribute__((vector_size(32)));
#define LANEWISE(operation, a, b) (lanes_t) _mm256_##operation((__m256i)(a), (__m256i)(b))
#define EACH(value) ((lanes_t){0} + (uint64_t)(value))

typedef struct {
    int delay;
    int checked; /* if not, it only records ranges, as fused_sections.h does */
    int nudged;  /* for the roundings that look at the sum's sign or parity */
} skewed_options_t;

typedef struct {
    lanes_t b0, b1, a1, align, drop, residue_bits, bias, if_negative, if_odd;
    lanes_t spare_bits, lowest, highest; /* a lane either wraps or saturates; the other is idle */
} skewed_taps_t;

typedef struct {
    lanes_t x, y, newer, older, low, high, overflows, first_overflow;
} skewed_state_t;

INLINE skewed_state_t skewed_step(const skewed_taps_t *taps, skewed_state_t now, lanes_t crossing,
                                  int32_t input, int t, skewed_options_t options) {
    const int delay = options.delay;
    skewed_state_t next = now;
    __m256i moved = _mm256_permute4x64_epi64((__m256i)crossing, 0xF9);
    next.x = (lanes_t)_mm256_blend_epi32(moved, _mm256_set1_epi32(input), 3 << 2 * TOP);
    lanes_t sum = LANEWISE(mul_epi32, taps->b0, next.x) + LANEWISE(mul_epi32, taps->b1, now.x);
    sum = (sum << taps->align) + (delay == 0 ? taps->bias : delay == 1 ? now.newer : now.older);
    __asm__("" : "+x"(sum));
    sum += LANEWISE(mul_epi32, taps->a1, now.y);
    lanes_t nudge = {0};
    if (options.nudged) /* the bias is in the sum already, and changes no parity at a tie */
        nudge = (LANEWISE(cmpgt_epi64, taps->bias, sum) & taps->if_negative) +
                (sum >> taps->drop & taps->if_odd);
    sum += nudge;
    next.y = sum >> taps->drop;
    if (options.checked) {
        lanes_t unlimited = next.y, raised = LANEWISE(sllv_epi32, unlimited, taps->spare_bits);
        lanes_t wrapped = LANEWISE(srav_epi32, raised, taps->spare_bits);
        next.y = LANEWISE(min_epi32, LANEWISE(max_epi32, wrapped, taps->lowest), taps->highest);
        lanes_t fits = LANEWISE(cmpeq_epi32, next.y, unlimited);
        next.overflows += ~fits & 1;
        next.first_overflow = LANEWISE(min_epu32, now.first_overflow, fits | EACH(t));
    }
    if (delay == 2)
        next.older = now.newer;
    if (delay)
        next.newer = (sum & taps->residue_bits) - nudge;
    next.low = LANEWISE(min_epi32, now.low, next.y);
    next.high = LANEWISE(max_epi32, now.high, next.y);
    return next;
}

INLINE word_t lowest_lane(lanes_t y) {
    __m128i half = _mm256_castsi256_si128((__m256i)y);
    return WORD_BITS == 32 ? _mm_cvtsi128_si32(half) : _mm_cvtsi128_si64(_mm_cvtepi32_epi64(half));
}

/* At a block's ends, lanes that have not begun or have finished keep their state. */
INLINE skewed_state_t skewed_edge(skewed_state_t next, skewed_state_t now, int t, int count) {
    lanes_t sample = EACH(t) - (lanes_t){LAG, LAG - SKEW, LAG - 2 * SKEW, LAG - 3 * SKEW};
    lanes_t on = (lanes_t)(sample < EACH(count));
#define IF_ON(field) (next.field & on) | (now.field & ~on)
    return (skewed_state_t){IF_ON(x),   IF_ON(y),    IF_ON(newer),     IF_ON(older),
                            IF_ON(low), IF_ON(high), IF_ON(overflows), IF_ON(first_overflow)};
}

INLINE void fill_lane(skewed_taps_t *taps, skewed_state_t *state, int lane, const node_t *node) {
    const stage_t *stage = node->stage;
    taps->b0[lane] = node->b[0], taps->b1[lane] = node->b[1], taps->a1[lane] = node->a[0];
    taps->align[lane] = stage->forward_align, taps->drop[lane] = stage->drop;
    taps->residue_bits[lane] = stage->residue_delay ? (1ull << stage->drop) - 1 : 0;
    taps->bias[lane] = node->rounder.bias;
    taps->if_negative[lane] = node->rounder.if_negative, taps->if_odd[lane] = node->rounder.if_odd;
    taps->spare_bits[lane] = stage->saturate ? 0 : 32 - stage->bits;
    taps->lowest[lane] = node->limits.low, taps->highest[lane] = node->limits.high;
    state->x[lane] = node->past_x[0], state->y[lane] = node->past_y[0];
    state->newer[lane] = node->residues[0] + node->rounder.bias;
    state->older[lane] = node->residues[1] + node->rounder.bias;
}

INLINE int skewed_loop(node_t *nodes, const row_t *in, row_t *out, int count, int64_t position,
                       int stages, skewed_options_t options, prefetch_t ahead, range_t *range) {
    skewed_taps_t filled = {.b0 = EACH(1), .lowest = EACH(INT32_MIN), .highest = EACH(INT32_MAX)};
    skewed_state_t start = {
        .low = EACH(INT32_MAX), .high = EACH(INT32_MIN), .first_overflow = EACH(INT32_MAX)};
    for (int lane = 0; lane < stages; lane++)
        fill_lane(&filled, &start, lane, &nodes[stages - 1 - lane]);
    const skewed_taps_t copy = filled, *taps = &copy;
    skewed_state_t state = start;
    lanes_t crossing[SKEW] = {0};
    for (ptrdiff_t t = 0; t < count + LAG;) {
        for (; t >= LAG && t + SKEW <= count; t += SKEW) {
            prefetch_rows(&ahead, SKEW);
#pragma GCC unroll 4
            for (int k = 0; k < SKEW; k++) {
#ifdef FEW_REGISTERS /* Taps are read again, or else the recursion would pass through memory. */
                KEEP_POINTER(taps);
#endif
                state = skewed_step(taps, state, crossing[k], in[t + k], t + k, options);
                crossing[k] = state.y;
                out[t + k - LAG] = lowest_lane(state.y);
            }
        }
#pragma GCC unroll 4
        for (int k = 0; k < SKEW; k++, t++) {
            int32_t input = t < count ? in[t] : 0;
            skewed_state_t next = skewed_step(taps, state, crossing[k], input, t, options);
            state = skewed_edge(next, state, t, count);
            crossing[k] = state.y;
            if (t >= LAG && t < count + LAG)
                out[t - LAG] = lowest_lane(state.y);
        }
    }
    const skewed_state_t end = state;
    range_t ranges[TOP + 1];
    for (int lane = 0; lane < stages; lane++) {
        ranges[lane] = (range_t){(int32_t)end.low[lane], (int32_t)end.high[lane]};
        if (exceeds(ranges[lane], nodes[stages - 1 - lane].limits))
            return 0;
    }
    for (int lane = 0; lane < stages; lane++) {
        node_t *node = &nodes[stages - 1 - lane];
        limiter_t tally = open_limiter(node);
        tally.overflows = end.overflows[lane];
        tally.first_overflow = (int32_t)end.first_overflow[lane] - (LAG - SKEW * lane);
        close_limiter(node, &tally, position);
        node->past_x[0] = (int32_t)end.x[lane], node->past_y[0] = (int32_t)end.y[lane];
        node->residues[0] = (word_t)end.newer[lane] - node->rounder.bias;
        node->residues[1] = (word_t)end.older[lane] - node->rounder.bias;
        record(node, ranges[lane]);
    }
    *range = ranges[0];
    return 1;
}

INLINE int fits_a_lane(const stage_t *stage, int forward_count, int feedback_count) {
    return stage->kind == SECTION && stage->forward_count == forward_count &&
           stage->feedback_count == feedback_count && stage->narrow && !stage->feedback_align &&
           stage->unlimited_bits <= 32 && stage->bits <= 32 && stage->drop <= 32;
}

/* Returns how many stages can run skewed: none, or the sections and perhaps a gain after them. */
INLINE int skewable_run(const node_t *nodes, const trace_t *outputs) {
    const int delay = nodes->stage->residue_delay;
    int sections = 0;
    while (sections < TOP && fits_a_lane(nodes[sections].stage, 2, 1) &&
           nodes[sections].stage->residue_delay == delay &&
           (sections == 0 || (nodes[sections].stage->joined && !wanted(&outputs[sections - 1]))))
        sections++;
    if (sections < 2)
        return 0;
    /* Beside lanes that return a residue, one that returns none can have no bias or nudge. */
    const stage_t *gain = nodes[sections].stage;
    return sections + (fits_a_lane(gain, 1, 0) && gain->joined && !wanted(&outputs[sections - 1]) &&
                       (gain->residue_delay == delay ||
                        (!gain->residue_delay && gain->rounding == FLOOR)));
}

INLINE int skewed_by_delay(node_t *nodes, const row_t *in, row_t *out, int count, int64_t position,
                           int stages, int checked, int nudged, prefetch_t ahead, range_t *range) {
#define WITH_DELAY(delay)                                                                     \
    skewed_loop(nodes, in, out, count, position, stages,                                      \
                (skewed_options_t){delay, checked, nudged}, ahead, range)
    const int delay = nodes->stage->residue_delay;
    return delay == 0 ? WITH_DELAY(0) : delay == 1 ? WITH_DELAY(1) : WITH_DELAY(2);
}

FUNCTION void run_skewed(node_t *nodes, const row_t *in, row_t *out, int count, int64_t position,
                         int stages, prefetch_t ahead, range_t *range) {
#define RUN_SKEWED(checked, nudged) \
    skewed_by_delay(nodes, in, out, count, position, stages, checked, nudged, ahead, range)
    int nudged = 0;
    for (int k = 0; WORD_BITS > 32 && k < stages; k++) /* 32-bit plans have no such rounding */
        nudged |= !nodes[k].bias_only;
    if (overflowed_lately(nodes, stages) || !(nudged ? RUN_SKEWED(0, 1) : RUN_SKEWED(0, 0)))
        nudged ? RUN_SKEWED(1, 1) : RUN_SKEWED(1, 0);
}
