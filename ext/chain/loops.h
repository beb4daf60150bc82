/* Stages with terms that read their own past, or that of later stages. */

/* y[n] = round(sums[n] + a term of y[n-1]), with y in a register. It skips overflow handling, and
 * returns the range. */
INLINE range_t pole_loop(const node_t *node, operand_t pole, form_t form,
                         const row_t *restrict sums, int count, finish_t finish) {
    const rounder_t rounder = node->rounder;
    row_t *restrict out = node->tape;
    row_t y = out[-1];
    range_t range = empty_range();
    UNROLL
    for (int t = 0; t < count; t++) {
        if (finish == KEEP) {
            y = add_wrapping(sums[t], y);
        } else {
            const row_t fed_back = term_row(form, &pole, y);
            y = shift_right(add_wrapping(sums[t] + rounder.bias, fed_back), rounder.drop);
        }
        extend_range(&range, out[t] = y);
    }
    return range;
}

INLINE void exact_pole_loop(node_t *node, operand_t pole, int accumulates,
                            const row_t *restrict sums, int count, int64_t position) {
    const rounder_t rounder = node->rounder;
    limiter_t limiter = open_limiter(node);
    row_t *restrict out = node->tape;
    row_t y = out[-1];
    for (int t = 0; t < count; t++) {
        y = accumulates ? sums[t] + y
                        : round_row(sums[t] + term_row(pole.form, &pole, y), &rounder, 0);
        out[t] = y = limit_row(&limiter, y, t);
    }
    close_limiter(node, &limiter, position);
}

/* A sum whose only feedback is this term, which reads its last word. */
FUNCTION void run_one_pole(node_t *node, const operand_t *pole, row_t *const *spare, int count,
                           int64_t position) {
    const row_t *sums = sum_of_terms(node, pole, spare, count);
    const int accumulates = pole->is_plain && node->stage->drop == 0;
    if (node->bias_only && !node->overflowing) {
        const range_t range = accumulates ? pole_loop(node, *pole, ADDED, sums, count, KEEP)
                              : pole->form == NARROW_PRODUCT
                                  ? pole_loop(node, *pole, NARROW_PRODUCT, sums, count, BIAS_ONLY)
                                  : pole_loop(node, *pole, pole->form, sums, count, BIAS_ONLY);
        if (!exceeds(range, node->limits)) {
            record(node, range);
            return;
        }
    }
    if (accumulates)
        exact_pole_loop(node, *pole, 1, sums, count, position);
    else
        exact_pole_loop(node, *pole, 0, sums, count, position);
}

/* Runs a stage that no other feeds back to. Returns 0 if its own feedback needs run_loop(). */
INLINE int run_alone(node_t *node, row_t *const *spare, int count, int64_t position) {
    if (node->stage->kind == OVERFLOWED) {
        run_flag(node, count, position);
        return 1;
    }
    const int is_sum = node->stage->kind == SUM;
    const operand_t *feedback = NULL;
    for (int k = 0; k < node->stage->term_count; k++) {
        const operand_t *term = &node->operands[k];
        if (term->node != node)
            continue;
        if (!is_sum || feedback || term->age != 1)
            return 0;
        feedback = term;
    }
    if (feedback) {
        run_one_pole(node, feedback, spare, count, position);
        return 1;
    }
    const range_t unlimited = is_sum ? run_sum(node, spare, count) : run_choice(node, spare, count);
    apply_overflow(node, unlimited, node->tape, count, position);
    return 1;
}

INLINE row_t term_at(const operand_t *term, ptrdiff_t t) {
    const row_t x = term->samples[t & term->index_mask];
    return __builtin_expect(term->is_plain, 1) ? x : term_row(term->form, term, x);
}

/* Returns a stage's word for sample t, before overflow. */
INLINE row_t unlimited_at(const node_t *node, ptrdiff_t t, int64_t position) {
    const operand_t *terms = node->operands;
    if (node->stage->kind == OVERFLOWED)
        return flag_at(node, position + t);
    if (node->stage->kind != SUM)
        return choice_row(node->stage->kind, term_at(&terms[0], t), term_at(&terms[1], t),
                          term_at(&terms[2], t), term_at(&terms[3], t));
    row_t sum = term_at(&terms[0], t);
    for (int k = 1; k < node->stage->term_count; k++)
        sum += term_at(&terms[k], t);
    return node->stage->drop == 0 ? sum : round_row(sum, &node->rounder, node->bias_only);
}

/* Any loop, one sample of each of its stages in turn. */
FUNCTION void run_loop(node_t *nodes, int stages, int count, int64_t position) {
    for (ptrdiff_t t = 0; t < count; t++) {
        for (node_t *node = nodes; node < nodes + stages; node++) {
            const row_t value = node->tape[t] = unlimited_at(node, t, position);
            if (__builtin_expect(exceeds((range_t){value, value}, node->limits), 0))
                limit_rows(node, &node->tape[t], 1, position + t);
        }
    }
    for (int k = 0; k < stages; k++)
        record(&nodes[k], range_of(nodes[k].tape, count));
}
