/* First-order sections and the gain in 32-bit words, which doubles the lanes.
 *
 * With roots close to one, y[n] = x[n] + w[n], where w gains dz x[n-1] + dp y[n-1] each sample and
 * dz and dp are small. Scaled by 2^32 they still fit a word, the high half of the sum is the gain
 * of w with no shift, and the low half is the residue of error feedback. If x and y differ in
 * their binary points, w has the finer one. deconv48.datapath.lowering says what qualifies. */

typedef struct {
    factor_t dz, dp, x, y;
    sums_t sums; /* with error feedback, w and its residue */
    row_t w;
    count_t up, down;
} section_t;

INLINE row_t add_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a + (urow_t)b); }

/* Bits by which x's unit is coarser than y's. A gain's coefficient is about 2^lead_shift. */
INLINE int refinement(const stage_t *stage) {
    return stage->lead_shift + stage->forward_align - stage->drop;
}
INLINE int up_bits(const stage_t *stage) { return refinement(stage) > 0 ? refinement(stage) : 0; }
INLINE int down_bits(const stage_t *stage) { return up_bits(stage) - refinement(stage); }

/* From units of the stage's sum to those of sums_t. */
INLINE int scale_bits(const stage_t *stage) { return 32 + down_bits(stage) - stage->drop; }

INLINE factor_t distance(row_t coefficient, uword_t whole, int scale) {
    return factor_of(up(add_wrapping(coefficient, splat((word_t)whole)), count_of(scale)));
}

INLINE sums_t scaled(row_t fraction, int scale) {
    row_t high = scale == 32 ? fraction : (row_t)((urow_t)fraction >> 1 >> (31 - scale));
    return sums_of(high, scale == 32 ? splat(0) : up(fraction, count_of(scale)));
}

INLINE section_t open_section(const node_t *node) {
    const stage_t *stage = node->stage;
    const int scale = scale_bits(stage);
    section_t section = {
        .dz = distance(node->b[1], (uword_t)1 << stage->lead_shift, scale + stage->forward_align),
        .dp = distance(node->a[0], -((uword_t)1 << stage->drop), scale),
        .x = factor_of(node->past_x[0]),
        .y = factor_of(node->past_y[0]),
        .up = count_of(up_bits(stage)),
        .down = count_of(down_bits(stage)),
    };
    section.w = up(node->past_y[0], section.down) - up(node->past_x[0], section.up);
    section.sums = plus(sums_of(section.w, splat(0)),
                        scaled(node->residues[0] + node->rounder.bias, scale));
    return section;
}

/* Returns y[n] ahead of any overflow, and leaves it to the caller to store x and y. */
INLINE row_t advance(section_t *section, row_t x, int keeps_residue, int shifts) {
    sums_t gained = product(section->dz, section->x);
    if (keeps_residue) {
        section->sums = plus(plus(section->sums, gained), product(section->dp, section->y));
        section->w = high_half(section->sums);
    } else {
        gained = plus(gained, product(section->dp, section->y));
        section->w = add_wrapping(section->w, high_half(gained));
    }
    return shifts ? down(add_wrapping(up(x, section->up), section->w), section->down)
                  : add_wrapping(x, section->w);
}

INLINE void close_section(node_t *node, const section_t *section, row_t x, row_t y) {
    const int scale = scale_bits(node->stage);
    node->past_x[0] = x, node->past_y[0] = y;
    if (node->stage->residue_delay) {
        row_t beyond_y = add_wrapping(up(x, section->up), section->w) - up(y, section->down);
        urow_t below = (urow_t)low_half(section->sums) >> scale;
        node->residues[0] = (up(beyond_y, count_of(32 - scale)) | (row_t)below) - node->rounder.bias;
    }
}

FUNCTION void run_section(node_t *node, row_t *x, row_t *y, int count, int64_t position) {
    section_t section = open_section(node);
    limiter_t limiter = open_limiter(node);
    for (int t = 0; t < count; t++) {
        row_t unlimited = advance(&section, x[t], node->stage->residue_delay, 1);
        y[t] = limit_row(&limiter, unlimited, t);
        row_t lost = up(y[t] - unlimited, section.down);
        section.w += lost, section.sums = plus(section.sums, sums_of(lost, splat(0)));
        section.x = factor_of(x[t]), section.y = factor_of(y[t]);
    }
    close_section(node, &section, x[count - 1], y[count - 1]);
    close_limiter(node, &limiter, position);
}

/* Runs several sections in one loop and bets that none overflows; a lost bet changes no state. */
INLINE int fused_loop(node_t *nodes, row_t *const *buffers, int count, int sections,
                      int keeps_residue, int shifts, range_t *range) {
    section_t each[FUSED];
    range_t ranges[FUSED];
    row_t *restrict out[FUSED];
    const row_t *in = buffers[0];
    for (int k = 0; k < sections; k++)
        each[k] = open_section(&nodes[k]), ranges[k] = empty_range(), out[k] = buffers[k + 1];
    for (int t = 0; t < count; t++) {
        row_t x = in[t];
        if (LANES > 1)
            look_ahead(nodes->lookahead, t);
#pragma GCC unroll 3
        for (int k = 0; k < sections; k++) {
            row_t y = out[k][t] = advance(&each[k], x, keeps_residue, shifts);
            widen_in_recursion(&ranges[k], y);
            each[k].x = factor_of(x), each[k].y = factor_of(x = y);
        }
    }
    for (int k = 0; k < sections; k++) {
        ranges[k] = range_after_recursion(ranges[k], out[k], count);
        if (exceeds(ranges[k], nodes[k].limits))
            return 0;
    }
    for (int k = 0; k < sections; k++) {
        close_section(&nodes[k], &each[k], buffers[k][count - 1], out[k][count - 1]);
        record(&nodes[k], ranges[k]);
    }
    *range = ranges[sections - 1];
    return 1;
}

INLINE int fused_by_options(node_t *nodes, row_t *const *buffers, int count, int sections,
                            range_t *range) {
    int shifts = 0;
    for (int k = 0; k < sections; k++)
        shifts |= refinement(nodes[k].stage);
    if (nodes->stage->residue_delay)
        return fused_loop(nodes, buffers, count, sections, 1, 1, range);
    return shifts ? fused_loop(nodes, buffers, count, sections, 0, 1, range)
                  : fused_loop(nodes, buffers, count, sections, 0, 0, range);
}

INLINE int is_plain_gain(const node_t *node) { return node->stage->feedback_count == 0; }

INLINE row_t gain_row(row_t x, factor_t excess, sums_t bias, count_t finer, count_t coarser) {
    return down(up(x, finer) + high_half(plus(product(excess, factor_of(x)), bias)), coarser);
}

INLINE range_t run_gain(const node_t *node, range_t input, row_t *rows, int count) {
    const stage_t *stage = node->stage;
    const int scale = scale_bits(stage);
    const factor_t excess =
        distance(node->b[0], -((uword_t)1 << stage->lead_shift), scale + stage->forward_align);
    const sums_t bias = scaled(node->rounder.bias, scale);
    const count_t finer = count_of(up_bits(stage)), coarser = count_of(down_bits(stage));
    if (stage->rounding == FLOOR && refinement(stage) == 0) {
        UNROLL
        for (int t = 0; t < count; t++)
            rows[t] += high_half(product(excess, factor_of(rows[t])));
    } else {
        UNROLL
        for (int t = 0; t < count; t++)
            rows[t] = gain_row(rows[t], excess, bias, finer, coarser);
    }
    return between(gain_row(input.low, excess, bias, finer, coarser),
                   gain_row(input.high, excess, bias, finer, coarser));
}
