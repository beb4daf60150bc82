/* Rounding, overflow and the record of each node's range. */

INLINE row_t round_row(row_t sum, const rounder_t *rounder, int bias_only) {
    if (bias_only)
        return shift_right(sum + rounder->bias, rounder->drop);
    row_t nudge = rounder->bias + (MASK(sum < 0) & rounder->if_negative) +
                  (shift_right(sum, rounder->drop) & rounder->if_odd);
    return shift_left(shift_right(sum + nudge, rounder->drop), rounder->lift);
}

INLINE void extend_range(range_t *range, row_t value) {
    range->low = min_of(range->low, value);
    range->high = max_of(range->high, value);
}

INLINE range_t union_of(range_t a, range_t b) {
    return (range_t){min_of(a.low, b.low), max_of(a.high, b.high)};
}

INLINE range_t range_of(const row_t *rows, int count) {
    range_t range = empty_range();
    UNROLL
    for (int t = 0; t < count; t++)
        extend_range(&range, rows[t]);
    return range;
}

INLINE int exceeds(range_t range, range_t limits) {
    return any(MASK(range.low < limits.low) | MASK(range.high > limits.high));
}

INLINE void record(node_t *node, range_t range) { node->seen = union_of(node->seen, range); }

/* The tally of a block, kept apart from the node so that it stays in registers. */
typedef struct {
    range_t limits, seen;
    row_t overflows, first_overflow;
    int saturate;
} limiter_t;

INLINE limiter_t open_limiter(const node_t *node) {
    return (limiter_t){node->limits, node->seen, splat(0), splat(BLOCK), node->stage->saturate};
}

INLINE row_t wrap_row(row_t value, range_t limits) {
    const row_t word_bits = subtract_wrapping(limits.high, limits.low);
    return add_wrapping(subtract_wrapping(value, limits.low) & word_bits, limits.low);
}

INLINE row_t limit_row(limiter_t *limiter, row_t value, int t) {
    range_t limits = limiter->limits;
    row_t kept = limiter->saturate ? max_of(limits.low, min_of(limits.high, value))
                                   : wrap_row(value, limits);
    row_t overflowed = MASK(kept != value);
    limiter->overflows -= overflowed;
    limiter->first_overflow =
        min_of(limiter->first_overflow, blend(overflowed, splat(t), splat(BLOCK)));
    extend_range(&limiter->seen, kept);
    return kept;
}

/* Overflow is rare, so a branch keeps its handling out of a recursion's way. */
INLINE row_t limit_if_needed(limiter_t *limiter, row_t value, int t) {
    if (__builtin_expect(exceeds((range_t){value, value}, limiter->limits), 0))
        return limit_row(limiter, value, t);
    extend_range(&limiter->seen, value);
    return value;
}

INLINE void close_limiter(node_t *node, const limiter_t *limiter, int64_t position) {
    const row_t overflows = limiter->overflows, first = limiter->first_overflow;
    node->seen = limiter->seen;
    node->overflowing = any(overflows);
    for (int lane = 0; lane < LANES && node->overflowing; lane++) {
        if (node->overflows[lane] == 0)
            node->first_overflow[lane] = position + LANE(first, lane);
        node->overflows[lane] += LANE(overflows, lane);
    }
}

FUNCTION void limit_rows(node_t *node, row_t *rows, int count, int64_t position) {
    limiter_t limiter = open_limiter(node);
    for (int t = 0; t < count; t++)
        rows[t] = limit_row(&limiter, rows[t], t);
    close_limiter(node, &limiter, position);
}

/* Finishes a stage whose output does not feed back, so overflow can be applied afterwards.
 * Takes the block's range before that, and returns it after. */
INLINE range_t apply_overflow(node_t *node, range_t range, row_t *rows, int count,
                              int64_t position) {
    if (exceeds(range, node->limits)) {
        limit_rows(node, rows, count, position);
        return range_of(rows, count);
    }
    node->overflowing = 0;
    record(node, range);
    return range;
}

/* A node that overflowed in the last block is likely to again, so it takes the exact loop. */
INLINE int overflowed_lately(const node_t *nodes, int count) {
    while (count--)
        if (nodes[count].overflowing)
            return 1;
    return 0;
}
