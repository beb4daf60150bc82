/* A node that is read from elsewhere than the next stage keeps its samples on a tape: its history,
 * and behind that the present block. */

INLINE void write_tape(node_t *node, const row_t *rows, int count) {
    if (node->stage->taped)
        memcpy(node->tape, rows, count * sizeof(row_t));
}

/* Moves on to the next block, and rewinds if that would not fit. */
INLINE void advance_tape(node_t *node, int count) {
    const int history = node->stage->history;
    row_t *start = tape_start(node);
    node->tape += count;
    if (node->tape - start > 2 * (ptrdiff_t)history) {
        memmove(start, node->tape - history, history * sizeof(row_t));
        node->tape = start + history;
    }
}
