/* The stages before and after the sections, for straight.h. They run inside the transposes, which
 * keep one of the processor's ports busy while ranges and shifts keep another. After an overflow
 * the values are garbage, which is why all sums wrap. */

enum { ROWS_PER_LANE = 4, SHORT_BLOCK = ROWS_PER_LANE * LANES };

/* Returns a ring's next rows in one piece, which may borrow the room behind its end. */
INLINE row_t *open_ring(const node_t *node, int rows) {
    row_t *line = node->line, *piece = line + node->cursor;
    const int length = node->stage->length, beyond = node->cursor + rows - length;
    if (beyond > 0)
        memcpy(line + length, line, beyond * sizeof(row_t));
    KEEP_POINTER(piece);
    return piece;
}

INLINE void close_ring(node_t *node, int rows) {
    const int length = node->stage->length, beyond = node->cursor + rows - length;
    if (beyond > 0)
        memcpy(node->line, node->line + length, beyond * sizeof(row_t));
    node->cursor = beyond < 0 ? beyond + length : beyond;
}

INLINE row_t difference_row(row_t x, row_t *slot) {
    KEEP_ORDER(x);
    const row_t change = (row_t)((urow_t)x - (urow_t)*slot);
    *slot = x;
    return change;
}

/* The input stage for 16-bit codes, two to a word: one multiply-add picks a code and scales it. */
typedef struct {
    row_t flip; /* makes unsigned codes signed */
    row_t scales[2], offset;
    range_t seen; /* of the flipped codes, in pairs */
} pairs_t;

INLINE int enters_in_pairs(const node_t *input, sample_type_t type) {
    return size_of(type) == 2 && -15 < input->stage->drop && input->stage->drop <= 0;
}

INLINE pairs_t pairs_of(const node_t *input, row_t baseline, sample_type_t type) {
    const word_t middle = type == UINT16 ? 1 << 15 : 0;
    const uword_t scale = (uword_t)input->stage->length << -input->stage->drop;
    const row_t highest = splat(INT16_MAX * 0x10001);
    return (pairs_t){splat(middle * 0x10001u),
                     {splat(scale & 0xFFFF), splat(scale << 16)},
                     (row_t)((middle - (urow_t)baseline) * scale),
                     {highest, ~highest}};
}

INLINE range_t range_of_codes(const pairs_t *pairs) {
    const row_t low = pairs->seen.low, high = pairs->seen.high, middle = pairs->flip & 0xFFFF;
    const count_t half = count_of(16);
    return (range_t){lesser(down(up(low, half), half), down(low, half)) + middle,
                     greater(down(up(high, half), half), down(high, half)) + middle};
}

/* From codes, a vector of each lane in turn, to rows; through the difference, if there is one. */
INLINE void enter_pairs(pairs_t *pairs, const row_t *codes, row_t *rows, node_t *difference,
                        range_t *differences) {
    const row_t flip = pairs->flip, offset = pairs->offset;
    const row_t scales[2] = {pairs->scales[0], pairs->scales[1]};
    range_t seen = pairs->seen, range = *differences;
#pragma GCC unroll 1
    for (int t = 0; t < SHORT_BLOCK; t += 2 * LANES, codes += LANES, rows += 2 * LANES) {
        row_t square[LANES], *line = difference ? open_ring(difference, 2 * LANES) : NULL;
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; lane++)
            square[lane] = codes[lane] ^ flip;
        transpose(square);
#pragma GCC unroll 32
        for (int k = 0; k < 2 * LANES; k++) {
            const row_t pair = square[k / 2];
            if (k % 2)
                seen = (range_t){NATIVE(min_epi16, seen.low, pair), NATIVE(max_epi16, seen.high, pair)};
            row_t x = add_wrapping(NATIVE(madd_epi16, pair, scales[k % 2]), offset);
            if (difference)
                widen(&range, x = difference_row(x, &line[k]));
            rows[k] = x;
        }
        if (difference)
            close_ring(difference, 2 * LANES);
    }
    pairs->seen = seen, *differences = range;
}

/* From rows, through the difference if there is one and the average, to a vector of each lane in
 * turn. */
INLINE void leave(const row_t *rows, row_t *trapezoid, node_t *difference, range_t *differences,
                  node_t *average, range_t *averages) {
    const count_t drop = average->rounder.drop;
    range_t before = *differences, after = *averages;
    row_t sum = add_wrapping(average->sum, average->rounder.bias);
#pragma GCC unroll 1
    for (int t = 0; t < SHORT_BLOCK; t += LANES, rows += LANES, trapezoid += LANES) {
        row_t *window = difference ? open_ring(difference, LANES) : NULL;
        row_t square[LANES], *line = open_ring(average, LANES);
#pragma GCC unroll 16
        for (int k = 0; k < LANES; k++) {
            row_t x = rows[k];
            if (difference)
                widen(&before, x = difference_row(x, &window[k]));
            sum = add_wrapping(sum, difference_row(x, &line[k]));
            widen(&after, square[k] = down(sum, drop));
        }
        transpose(square);
#pragma GCC unroll 16
        for (int lane = 0; lane < LANES; lane++)
            trapezoid[lane] = square[lane];
        if (difference)
            close_ring(difference, LANES);
        close_ring(average, LANES);
    }
    average->sum = add_wrapping(sum, -average->rounder.bias);
    *differences = before, *averages = after;
}
