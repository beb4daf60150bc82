/* Sections in 64 or 128 bits: one loop that does everything, and quick ones for common cases. */

INLINE int is_plain_gain(const node_t *node) {
    const stage_t *stage = node->stage;
    return stage->forward_count == 1 && stage->feedback_count == 0 && stage->narrow &&
           stage->forward_align == 0 && stage->residue_delay == 0 && node->bias_only;
}

INLINE range_t run_gain(const node_t *node, range_t input, row_t *rows, int count) {
    const rounder_t rounder = node->rounder;
    const row_t gain = node->b[0];
    UNROLL
    for (int t = 0; t < count; t++)
        rows[t] = round_row(times32(rows[t], gain), &rounder, 1);
    return between(round_row(times32(input.low, gain), &rounder, 1),
                   round_row(times32(input.high, gain), &rounder, 1));
}

/* x and y have MAX_ORDER rows of room before them. */
INLINE void section_loop(node_t *node, row_t *x, row_t *y, int count, int64_t position,
                         int forward_count, int feedback_count, int narrow) {
    const stage_t *stage = node->stage;
    const rounder_t rounder = node->rounder;
    const count_t forward_align = count_of(stage->forward_align);
    const count_t feedback_align = count_of(stage->feedback_align);
    const int delay = stage->residue_delay;
    limiter_t limiter = open_limiter(node);
    row_t newer = node->residues[0], older = node->residues[1], last = node->past_y[0];
    for (int k = 1; k < forward_count; k++)
        x[-k] = node->past_x[k - 1];
    for (int k = 1; k <= feedback_count; k++)
        y[-k] = node->past_y[k - 1];
    for (int t = 0; t < count; t++) {
        row_t forward = splat(0), feedback = splat(0);
        for (int k = 0; k < forward_count; k++)
            forward += times(node->b[k], x[t - k], narrow);
        for (int k = feedback_count - 1; k > 0; k--)
            feedback += times(node->a[k], y[t - 1 - k], narrow);
        if (feedback_count)
            feedback += times(node->a[0], last, narrow);
        row_t sum = up(forward, forward_align) + up(feedback, feedback_align);
        if (delay)
            sum += delay == 1 ? newer : older;
        row_t rounded = round_row(sum, &rounder, 0);
        older = newer;
        newer = sum - up(rounded, rounder.drop);
        last = y[t] = limit_row(&limiter, rounded, t);
    }
    for (int k = 1; k < forward_count; k++)
        node->past_x[k - 1] = x[count - k];
    for (int k = 1; k <= feedback_count; k++)
        node->past_y[k - 1] = y[count - k];
    if (delay)
        node->residues[0] = newer, node->residues[1] = older;
    close_limiter(node, &limiter, position);
}

FUNCTION void run_section(node_t *node, row_t *x, row_t *y, int count, int64_t position) {
    int forward = node->stage->forward_count, feedback = node->stage->feedback_count;
    if (node->stage->narrow && forward == 2 && feedback == 1)
        section_loop(node, x, y, count, position, 2, 1, 1);
    else if (node->stage->narrow)
        section_loop(node, x, y, count, position, forward, feedback, 1);
    else
        section_loop(node, x, y, count, position, forward, feedback, 0);
}

/* Runs first-order sections in one loop, so that their recursions overlap in the processor, and
 * bets that none overflows. A lost bet changes no state and returns 0. After an overflow the sums
 * are garbage, which is why they are unsigned. */
INLINE int fused_loop(node_t *nodes, row_t *const *buffers, int count, int sections, int delay,
                      int aligned, range_t *range) {
    row_t b1[FUSED], a1[FUSED], bias[FUSED], low_bits[FUSED], newer[FUSED], older[FUSED];
    row_t past[FUSED + 1], *out[FUSED];
    count_t lead[FUSED], drop[FUSED];
    range_t ranges[FUSED];
    const count_t align = count_of(nodes[0].stage->forward_align);
    const row_t *in = buffers[0];
    past[0] = nodes[0].past_x[0];
    for (int k = 0; k < sections; k++) {
        const node_t *node = &nodes[k];
        b1[k] = node->b[1], a1[k] = node->a[0], bias[k] = node->rounder.bias;
        lead[k] = count_of(node->stage->lead_shift), drop[k] = node->rounder.drop;
        low_bits[k] = up(splat(1), drop[k]) - 1;
        newer[k] = node->residues[0] + bias[k], older[k] = node->residues[1] + bias[k];
        past[k + 1] = node->past_y[0], out[k] = buffers[k + 1], ranges[k] = empty_range();
    }
#pragma GCC unroll 2
    for (int t = 0; t < count; t++) {
        row_t x = in[t];
        if (LANES > 1)
            look_ahead(nodes->lookahead, t);
#pragma GCC unroll 3
        for (int k = 0; k < sections; k++) {
            urow_t sum = (urow_t)up(x, lead[k]) + (urow_t)times32(b1[k], past[k]);
            if (aligned && k == 0)
                sum = (urow_t)up((row_t)sum, align);
            sum += (urow_t)(delay == 0 ? bias[k] : delay == 1 ? newer[k] : older[k]);
            KEEP_ORDER(sum);
            sum += (urow_t)times32(a1[k], past[k + 1]);
            if (delay == 2)
                older[k] = newer[k];
            if (delay)
                newer[k] = (row_t)sum & low_bits[k];
            past[k] = x;
            x = out[k][t] = down((row_t)sum, drop[k]);
            widen_in_recursion(&ranges[k], x);
        }
        past[sections] = x;
    }
    for (int k = 0; k < sections; k++) {
        ranges[k] = range_after_recursion(ranges[k], out[k], count);
        if (exceeds(ranges[k], nodes[k].limits))
            return 0;
    }
    for (int k = 0; k < sections; k++)
        commit_bet(&nodes[k], past[k], past[k + 1], newer[k], older[k], ranges[k]);
    *range = ranges[sections - 1];
    return 1;
}

INLINE int fused_by_options(node_t *nodes, row_t *const *buffers, int count, int sections,
                          range_t *range) {
    const stage_t *stage = nodes[0].stage;
    if (stage->residue_delay == 0 && stage->forward_align == 0)
        return fused_loop(nodes, buffers, count, sections, 0, 0, range);
    switch (stage->residue_delay) {
    case 0: return fused_loop(nodes, buffers, count, sections, 0, 1, range);
    case 1: return fused_loop(nodes, buffers, count, sections, 1, 1, range);
    default: return fused_loop(nodes, buffers, count, sections, 2, 1, range);
    }
}
