/* Stages that read any earlier node. Such a node keeps its samples on a tape: its history, and
 * behind that the present block. */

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

#if WORD_BITS > 32

/* Where each term's samples of this block begin. */
typedef struct {
    const row_t *samples[MAX_TERMS];
    row_t weights[MAX_TERMS];
    count_t aligns[MAX_TERMS];
    int count, recursive;
} operands_t;

INLINE operands_t operands_of(const chain_t *chain, const node_t *node) {
    const term_t *terms = chain->plan->terms[node - chain->nodes];
    operands_t operands = {.count = node->stage->forward_count};
    for (int k = 0; k < operands.count; k++) {
        const node_t *source = &chain->nodes[terms[k].node];
        operands.samples[k] = source->tape - terms[k].age;
        operands.weights[k] = node->b[k];
        operands.aligns[k] = count_of(terms[k].align);
        operands.recursive |= source == node;
    }
    return operands;
}

INLINE row_t sum_of_terms(const operands_t *operands, int terms, int t) {
    row_t sum = splat(0);
    for (int k = 0; k < terms; k++)
        sum += shift_left(times(operands->weights[k], operands->samples[k][t], 0),
                          operands->aligns[k]);
    return sum;
}

/* Returns the range before overflow. */
INLINE range_t feedforward_sum(const node_t *node, const operands_t *operands, int terms,
                               row_t *restrict out, int count, finish_t finish) {
    const rounder_t rounder = node->rounder;
    range_t range = empty_range();
    for (int t = 0; t < count; t++)
        out[t] = finish_row(sum_of_terms(operands, terms, t), &rounder, finish, &range);
    return range;
}

/* Any stage, from its terms. Returns the range of ``out``. */
FUNCTION range_t run_sum(const chain_t *chain, node_t *node, row_t *out, int count) {
    const operands_t operands = operands_of(chain, node);
    if (!operands.recursive) {
        const range_t unlimited =
            operands.count != 2 ? feedforward_sum(node, &operands, operands.count, out, count,
                                                  ANY_ROUNDING)
            : node->bias_only   ? feedforward_sum(node, &operands, 2, out, count, BIAS_ONLY)
                                : feedforward_sum(node, &operands, 2, out, count, ANY_ROUNDING);
        return apply_overflow(node, unlimited, out, count, chain->position);
    }
    limiter_t limiter = open_limiter(node);
    for (int t = 0; t < count; t++) {
        const row_t rounded = round_row(sum_of_terms(&operands, operands.count, t), &node->rounder, 0);
        out[t] = node->tape[t] = limit_row(&limiter, rounded, t);
    }
    close_limiter(node, &limiter, chain->position);
    return range_of(out, count);
}

#endif
