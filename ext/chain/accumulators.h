/* The stages of the Jordanov and Stein structures. They are never given 32-bit words. */

/* Leaves ``in`` as it was, for the pole-zero stage. Returns the range of ``out``. */
FUNCTION range_t run_accumulator(node_t *node, const row_t *restrict in, row_t *restrict out,
                                 int count, int64_t position) {
    if (node->stage->drop == 0 && !node->overflowing) {
        range_t range = empty_range();
        row_t sum = node->sum;
        for (int t = 0; t < count; t++)
            extend_range(&range, out[t] = sum = add_wrapping(sum, in[t]));
        if (!exceeds(range, node->limits)) {
            node->sum = sum;
            record(node, range);
            return range;
        }
    }
    const rounder_t rounder = node->rounder;
    limiter_t limiter = open_limiter(node);
    row_t sum = node->sum;
    for (int t = 0; t < count; t++) {
        sum += in[t];
        const row_t rounded = round_row(sum, &rounder, 0);
        out[t] = limit_row(&limiter, rounded, t);
        sum = shift_left(out[t], rounder.drop) + (sum - shift_left(rounded, rounder.drop));
    }
    node->sum = sum;
    close_limiter(node, &limiter, position);
    return range_of(out, count);
}

/* Works in place on the accumulator's output, and returns its range before overflow. */
FUNCTION range_t run_pole_zero(node_t *node, row_t *restrict rows, const row_t *restrict bypass,
                               int count) {
    const stage_t stage = *node->stage;
    const rounder_t rounder = node->rounder;
    const count_t align = count_of(stage.forward_align);
    const count_t bypass_align = count_of(stage.feedback_align);
    const row_t weight = node->b[0], bypass_weight = node->a[0];
    range_t range = empty_range();
    row_t previous = node->past_x[0];
    for (int t = 0; t < count; t++) {
        const row_t x = stage.length ? previous : rows[t];
        const row_t sum = shift_left(times(weight, x, 0), align) +
                          shift_left(times(bypass_weight, bypass[t], 0), bypass_align);
        previous = rows[t];
        extend_range(&range, rows[t] = round_row(sum, &rounder, 0));
    }
    node->past_x[0] = previous;
    return range;
}
