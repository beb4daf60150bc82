/* First-order sections of one channel, and its gain, side by side in the lanes of an AVX2 vector.
 *
 * Each lane lags the one above it by a few samples, which gives a result time to cross over. The
 * last stage is in lane 0, and spare lanes at the top pass the input on. Only the low 32 bits of
 * a lane are kept right. Like fused_loop(), this bets that nothing overflows. */

enum { SKEW = 4, TOP = 3, LAG = SKEW * TOP };

typedef int64_t lanes_t __attribute__((vector_size(32)));
typedef uint64_t ulanes_t __attribute__((vector_size(32)));
#define LANEWISE(operation, a, b) (ulanes_t) _mm256_##operation((__m256i)(a), (__m256i)(b))

typedef struct {
    ulanes_t b0, b1, a1, align, drop, residue_bits, bias;
} skewed_taps_t;

typedef struct {
    ulanes_t x, y, newer, older, low, high;
} skewed_state_t;

INLINE skewed_state_t skewed_step(const skewed_taps_t *taps, skewed_state_t now, ulanes_t crossing,
                                  int32_t input, int delay) {
    __m256i moved = _mm256_permute4x64_epi64((__m256i)crossing, 0xF9);
    ulanes_t x = (ulanes_t)_mm256_blend_epi32(moved, _mm256_set1_epi32(input), 3 << 2 * TOP);
    ulanes_t sum = LANEWISE(mul_epi32, taps->b0, x) + LANEWISE(mul_epi32, taps->b1, now.x);
    sum = (sum << taps->align) + (delay == 0 ? taps->bias : delay == 1 ? now.newer : now.older);
    __asm__("" : "+x"(sum));
    sum += LANEWISE(mul_epi32, taps->a1, now.y);
    ulanes_t y = sum >> taps->drop;
    return (skewed_state_t){x, y, delay ? sum & taps->residue_bits : now.newer,
                            delay == 2 ? now.newer : now.older,
                            LANEWISE(min_epi32, now.low, y), LANEWISE(max_epi32, now.high, y)};
}

INLINE word_t lowest_lane(ulanes_t y) {
    if (WORD_BITS == 32)
        return _mm_cvtsi128_si32(_mm256_castsi256_si128((__m256i)y));
    return _mm_cvtsi128_si64(_mm_cvtepi32_epi64(_mm256_castsi256_si128((__m256i)y)));
}

/* At a block's ends, lanes that have not begun or have finished keep their state. */
INLINE skewed_state_t skewed_edge(skewed_state_t next, skewed_state_t now, int t, int count) {
    lanes_t sample = t - (lanes_t){LAG, LAG - SKEW, LAG - 2 * SKEW, LAG - 3 * SKEW};
    ulanes_t on = (ulanes_t)((sample >= 0) & (sample < count));
#define IF_ON(field) (next.field & on) | (now.field & ~on)
    return (skewed_state_t){IF_ON(x),     IF_ON(y),   IF_ON(newer),
                            IF_ON(older), IF_ON(low), IF_ON(high)};
}

INLINE int skewed_loop(node_t *nodes, const row_t *in, row_t *out, int count, int sections,
                       int delay, range_t *range) {
    skewed_taps_t taps = {.b0 = {1, 1, 1, 1}};
    skewed_state_t state = {.low = (ulanes_t){0} + INT32_MAX, .high = (ulanes_t){0} + INT32_MIN};
    for (int lane = 0; lane < sections; lane++) {
        const node_t *node = &nodes[sections - 1 - lane];
        taps.b0[lane] = node->b[0], taps.b1[lane] = node->b[1], taps.a1[lane] = node->a[0];
        taps.align[lane] = node->stage->forward_align, taps.drop[lane] = node->stage->drop;
        taps.residue_bits[lane] = node->stage->residue_delay ? (1ull << node->stage->drop) - 1 : 0;
        taps.bias[lane] = node->rounder.bias;
        state.x[lane] = node->past_x[0], state.y[lane] = node->past_y[0];
        state.newer[lane] = node->residues[0] + node->rounder.bias;
        state.older[lane] = node->residues[1] + node->rounder.bias;
    }
    ulanes_t crossing[SKEW] = {0};
    for (ptrdiff_t t = 0; t < count + LAG;) {
        for (; t >= LAG && t + SKEW <= count; t += SKEW) {
            look_ahead(nodes->lookahead, t);
#pragma GCC unroll 4
            for (int k = 0; k < SKEW; k++) {
                state = skewed_step(&taps, state, crossing[k], in[t + k], delay);
                crossing[k] = state.y;
                out[t + k - LAG] = lowest_lane(state.y);
            }
        }
#pragma GCC unroll 4
        for (int k = 0; k < SKEW; k++, t++) {
            int32_t input = t < count ? in[t] : 0;
            state = skewed_edge(skewed_step(&taps, state, crossing[k], input, delay), state, t, count);
            crossing[k] = state.y;
            if (t >= LAG && t < count + LAG)
                out[t - LAG] = lowest_lane(state.y);
        }
    }
    const skewed_state_t end = state;
    range_t ranges[TOP + 1];
    for (int lane = 0; lane < sections; lane++) {
        ranges[lane] = (range_t){(int32_t)end.low[lane], (int32_t)end.high[lane]};
        if (exceeds(ranges[lane], nodes[sections - 1 - lane].limits))
            return 0;
    }
    for (int lane = 0; lane < sections; lane++)
        commit_bet(&nodes[sections - 1 - lane], (int32_t)end.x[lane], (int32_t)end.y[lane],
                   end.newer[lane], end.older[lane], ranges[lane]);
    *range = ranges[0];
    return 1;
}

INLINE int fits_a_lane(const stage_t *stage) {
    return stage->narrow && stage->unlimited_bits <= 32 && stage->drop <= 32;
}

/* Returns how many stages can run skewed: none, or the sections and perhaps a gain after them. */
INLINE int skewable_run(const node_t *nodes, const trace_t *outputs, int sections) {
    const node_t *next = &nodes[sections];
    int with_gain = next->stage->kind == SECTION && is_plain_gain(next) && !next->overflowing &&
                    next->stage->rounding == FLOOR && fits_a_lane(next->stage) &&
                    !outputs[sections - 1].rows[0];
    for (int k = 0; k < sections; k++)
        if (!fits_a_lane(nodes[k].stage) || (k < sections - 1 && outputs[k].rows[0]))
            return 0;
    return sections > 1 ? sections + with_gain : 0;
}

FUNCTION int run_skewed(node_t *nodes, const row_t *in, row_t *out, int count, int sections,
                        range_t *range) {
    switch (nodes[0].stage->residue_delay) {
    case 0: return skewed_loop(nodes, in, out, count, sections, 0, range);
    case 1: return skewed_loop(nodes, in, out, count, sections, 1, range);
    default: return skewed_loop(nodes, in, out, count, sections, 2, range);
    }
}
