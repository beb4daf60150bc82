/* A section whose sum passes 63 bits, in 64-bit words and still exact.
 *
 * Wrapping integers give the sum modulo 2^64. Floats give a guess at sum / 2^drop, which is off by
 * less than 2^-48 of the largest sum. kernel/lowering.py sees to it that sum - guess 2^drop fits a
 * word. So that remainder is known exactly, and the result does not depend on the guess. */
#if WORD_BITS == 64
INLINE row_t times_wrapping(row_t a, row_t b) { return (row_t)((urow_t)a * (urow_t)b); }

/* Rounds the sum that is ``low_bits`` modulo 2^64, and near ``guess`` 2^drop. */
INLINE row_t round_long_sum(row_t low_bits, row_t guess, const rounder_t *rounder) {
    const row_t remainder = subtract_wrapping(low_bits, shift_left(guess, rounder->drop));
    const row_t floored = guess + shift_right(remainder, rounder->drop);
    const row_t nudge =
        rounder->bias + (MASK(floored < 0) & rounder->if_negative) + (floored & rounder->if_odd);
    return guess + shift_right(remainder + nudge, rounder->drop);
}

/* x and y have their past before them. */
INLINE void long_sum_loop(node_t *node, const row_t *x, row_t *y, int count, int64_t position,
                          int forward_count, int feedback_count) {
    const stage_t *stage = node->stage;
    const rounder_t rounder = node->rounder;
    const count_t forward_align = count_of(stage->forward_align);
    const count_t feedback_align = count_of(stage->feedback_align);
    const int delay = stage->residue_delay;
    const double unit = (double)((uint64_t)1 << stage->drop);
    row_t b[MAX_ORDER + 1], a[MAX_ORDER];
    floats_t float_b[MAX_ORDER + 1], float_a[MAX_ORDER];
    for (int k = 0; k < forward_count; k++) {
        b[k] = shift_left(node->b[k], forward_align);
        float_b[k] = floats_of(node->b[k]) * (((uint64_t)1 << stage->forward_align) / unit);
    }
    for (int k = 0; k < feedback_count; k++) {
        a[k] = shift_left(node->a[k], feedback_align);
        float_a[k] = floats_of(node->a[k]) * (((uint64_t)1 << stage->feedback_align) / unit);
    }
    limiter_t limiter = open_limiter(node);
    row_t newer = node->residues[0], older = node->residues[1], last = node->past_y[0];
    for (int t = 0; t < count; t++) {
        row_t low_bits = delay == 0 ? splat(0) : delay == 1 ? newer : older;
        floats_t guess = {0};
        for (int k = 0; k < forward_count; k++) {
            low_bits = add_wrapping(low_bits, times_wrapping(b[k], x[t - k]));
            guess += float_b[k] * floats_of(x[t - k]);
        }
        for (int k = feedback_count - 1; k >= 0; k--) {
            const row_t earlier = k ? y[t - 1 - k] : last;
            low_bits = add_wrapping(low_bits, times_wrapping(a[k], earlier));
            guess += float_a[k] * floats_of(earlier);
        }
        const row_t rounded = round_long_sum(low_bits, whole_part(guess), &rounder);
        older = newer;
        newer = subtract_wrapping(low_bits, shift_left(rounded, rounder.drop));
        last = y[t] = limit_if_needed(&limiter, rounded, t);
    }
    if (delay)
        node->residues[0] = newer, node->residues[1] = older;
    close_limiter(node, &limiter, position);
}
#else
#define long_sum_loop(...)
#endif
