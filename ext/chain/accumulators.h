/* The accumulator. It is never given 32-bit words. */

/* Returns the range of ``out``. */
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
