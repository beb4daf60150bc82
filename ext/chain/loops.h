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
            const row_t fed_back = shift_left(term_row(form, pole.weight, &y), pole.align);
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
        if (accumulates) {
            y += sums[t];
        } else {
            const row_t fed_back = shift_left(term_row(pole.form, pole.weight, &y), pole.align);
            y = round_row(sums[t] + fed_back, &rounder, 0);
        }
        out[t] = y = limit_row(&limiter, y, t);
    }
    close_limiter(node, &limiter, position);
}

/* A sum whose only feedback is the term of this number, which reads its last word. */
FUNCTION void run_one_pole(const chain_t *chain, node_t *node, int number, row_t *const *spare,
                           int count) {
    const row_t *sums = sum_of_terms(chain, node, number, spare, count);
    const operand_t pole = operand_of(chain, node, number);
    const int accumulates =
        pole.form == ADDED && !terms_of(chain, node)[number].align && !node->stage->drop;
    if (node->bias_only && !node->overflowing) {
        const range_t range =
            accumulates ? pole_loop(node, pole, ADDED, sums, count, KEEP)
            : pole.form == NARROW_PRODUCT
                ? pole_loop(node, pole, NARROW_PRODUCT, sums, count, BIAS_ONLY)
                : pole_loop(node, pole, pole.form, sums, count, BIAS_ONLY);
        if (!exceeds(range, node->limits)) {
            record(node, range);
            return;
        }
    }
    if (accumulates)
        exact_pole_loop(node, pole, 1, sums, count, chain->position);
    else
        exact_pole_loop(node, pole, 0, sums, count, chain->position);
}

/* Runs a stage that no other feeds back to. Returns 0 if its own feedback needs run_loop(). */
INLINE int run_alone(const chain_t *chain, node_t *node, row_t *const *spare, int count) {
    const term_t *terms = terms_of(chain, node);
    const int is_sum = node->stage->kind == SUM;
    int own_terms = 0, own = 0;
    for (int k = 0; k < node->stage->forward_count; k++)
        if (&chain->nodes[terms[k].node] == node && terms[k].form != CONSTANT)
            own_terms++, own = k;
    if (own_terms == 0) {
        const range_t unlimited =
            is_sum ? run_sum(chain, node, spare, count) : run_choice(chain, node, spare, count);
        apply_overflow(node, unlimited, node->tape, count, chain->position);
        return 1;
    }
    if (!is_sum || own_terms > 1 || terms[own].age != 1)
        return 0;
    run_one_pole(chain, node, own, spare, count);
    return 1;
}

INLINE row_t term_at(const chain_t *chain, const node_t *node, const term_t *terms, int number,
                     int t) {
    const term_t *term = &terms[number];
    const row_t *x = term->form == CONSTANT ? node->tape : samples_of(chain, term) + t;
    const row_t row = term_row(term->form, node->b[number], x);
    return term->align ? shift_left(row, count_of(term->align)) : row;
}

/* Returns a stage's word for sample t, before overflow. */
INLINE row_t unlimited_at(const chain_t *chain, const node_t *node, const term_t *terms, int t) {
#define TERM(number) term_at(chain, node, terms, number, t)
    if (node->stage->kind != SUM)
        return choice_row(node->stage->kind, TERM(0), TERM(1), TERM(2), TERM(3));
    row_t sum = TERM(0);
    for (int k = 1; k < node->stage->forward_count; k++)
        sum += TERM(k);
    return node->stage->drop == 0 ? sum : round_row(sum, &node->rounder, node->bias_only);
#undef TERM
}

/* Any loop, one sample of each of its stages in turn. */
FUNCTION void run_loop(const chain_t *chain, node_t *nodes, int stages, int count) {
    const term_t(*terms)[MAX_TERMS] = &chain->plan->terms[nodes - chain->nodes];
    for (int t = 0; t < count; t++) {
        for (int k = 0; k < stages; k++) {
            node_t *node = &nodes[k];
            node->tape[t] = unlimited_at(chain, node, terms[k], t);
            if (__builtin_expect(exceeds((range_t){node->tape[t], node->tape[t]}, node->limits), 0))
                limit_rows(node, &node->tape[t], 1, chain->position + t);
        }
    }
    for (int k = 0; k < stages; k++)
        record(&nodes[k], range_of(nodes[k].tape, count));
}
