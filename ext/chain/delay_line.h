/* A delay line for fast_loop.h, which wants STEP rows in one piece. Where they would cross the
 * line's end, its first rows move to the room behind that, and come back afterwards. */

typedef struct {
    row_t *at, *end;
} ring_t;

INLINE void copy_rows(row_t *to, const row_t *from, ptrdiff_t count) {
#pragma GCC unroll 1
    for (ptrdiff_t k = 0; k < count; k++) {
        row_t row = from[k];
        KEEP_ORDER(row); /* or this becomes memcpy(), and a call empties the registers */
        to[k] = row;
    }
}

INLINE ring_t open_ring(const node_t *node) {
    return (ring_t){node->line + node->cursor, node->line + node->stage->length};
}

INLINE void wrap_ring(ring_t *ring, const node_t *node) {
    if (ring->at >= ring->end) {
        copy_rows(node->line, ring->end, ring->at - ring->end);
        ring->at = node->line + (ring->at - ring->end);
    }
}

INLINE void prepare_ring(ring_t *ring, const node_t *node) {
    if (__builtin_expect(ring->at + STEP > ring->end, 0)) {
        wrap_ring(ring, node);
        copy_rows(ring->end, node->line, ring->at + STEP - ring->end);
    }
}

INLINE void close_ring(ring_t ring, node_t *node) {
    wrap_ring(&ring, node);
    node->cursor = ring.at - node->line;
}

/* Returns x less the delayed row, which it replaces. */
INLINE row_t delay_difference(row_t x, row_t *delayed) {
    row_t change = subtract_wrapping(x, *delayed);
    KEEP_ORDER(change);
    *delayed = x;
    return change;
}
