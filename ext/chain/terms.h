/* Sums and choices of any nodes, a block at a time. Each term is a short pass of its own, which
 * the compiler also vectorises along time. Such a stage writes straight to its tape. */

typedef struct {
    form_t form;
    const row_t *samples; /* of this block */
    row_t weight;
    count_t align;
} operand_t;

INLINE const term_t *terms_of(const chain_t *chain, const node_t *node) {
    return chain->plan->terms[node - chain->nodes];
}

INLINE const row_t *samples_of(const chain_t *chain, const term_t *term) {
    return chain->nodes[term->node].tape - term->age;
}

INLINE operand_t operand_of(const chain_t *chain, const node_t *node, int number) {
    const term_t *term = &terms_of(chain, node)[number];
    return (operand_t){term->form, samples_of(chain, term), node->b[number], count_of(term->align)};
}

/* A constant does not read x. After an overflow x may be garbage, which is why all this wraps. */
INLINE row_t term_row(form_t form, row_t weight, const row_t *x) {
    switch (form) {
    case ADDED: return *x;
    case SUBTRACTED: return subtract_wrapping(splat(0), *x);
    case CONSTANT: return weight;
    case NARROW_PRODUCT: return times(weight, *x, 1);
    default: return WORD_BITS == 128 ? times(weight, *x, 0) : (row_t)((urow_t)weight * (urow_t)*x);
    }
}

INLINE void term_loop(form_t form, operand_t term, const row_t *restrict sums, row_t *restrict out,
                      int count) {
    const row_t *x = form == CONSTANT ? out : term.samples; /* a constant's node has no tape */
    if (sums) {
        UNROLL
        for (int t = 0; t < count; t++)
            out[t] = sums[t] + shift_left(term_row(form, term.weight, x + t), term.align);
    } else {
        UNROLL
        for (int t = 0; t < count; t++)
            out[t] = shift_left(term_row(form, term.weight, x + t), term.align);
    }
}

/* Adds a term to ``sums``, or to zeros if that is NULL. Returns where the result lies: in
 * ``spare``, or on a tape if that holds it already. */
FUNCTION const row_t *add_term(const chain_t *chain, const node_t *node, int number,
                               const row_t *sums, row_t *spare, int count) {
    const operand_t term = operand_of(chain, node, number);
    if (!sums && term.form == ADDED && !terms_of(chain, node)[number].align)
        return term.samples;
    switch (term.form) {
    case ADDED: term_loop(ADDED, term, sums, spare, count); break;
    case SUBTRACTED: term_loop(SUBTRACTED, term, sums, spare, count); break;
    case CONSTANT: term_loop(CONSTANT, term, sums, spare, count); break;
    case NARROW_PRODUCT: term_loop(NARROW_PRODUCT, term, sums, spare, count); break;
    case PRODUCT: term_loop(PRODUCT, term, sums, spare, count); break;
    }
    return spare;
}

/* Returns the sums of all terms but the one numbered ``left_out``. */
INLINE const row_t *sum_of_terms(const chain_t *chain, const node_t *node, int left_out,
                                 row_t *const *spare, int count) {
    const row_t *sums = NULL;
    for (int k = 0; k < node->stage->forward_count; k++)
        if (k != left_out)
            sums = add_term(chain, node, k, sums, spare[sums == spare[0]], count);
    return sums ? sums : memset(spare[0], 0, count * sizeof(row_t));
}

INLINE range_t finish_loop(const node_t *node, const row_t *restrict sums, row_t *restrict out,
                           int count, finish_t finish) {
    const rounder_t rounder = node->rounder;
    range_t range = empty_range();
    UNROLL
    for (int t = 0; t < count; t++)
        out[t] = finish_row(sums[t], &rounder, finish, &range);
    return range;
}

/* Returns the range before overflow. */
INLINE range_t run_sum(const chain_t *chain, node_t *node, row_t *const *spare, int count) {
    const row_t *sums = sum_of_terms(chain, node, -1, spare, count);
    return node->stage->drop == 0 ? finish_loop(node, sums, node->tape, count, KEEP)
           : node->bias_only      ? finish_loop(node, sums, node->tape, count, BIAS_ONLY)
                                  : finish_loop(node, sums, node->tape, count, ANY_ROUNDING);
}

INLINE row_t choice_row(kind_t kind, row_t left, row_t right, row_t if_true, row_t if_false) {
    return blend(kind == IF_LESS ? MASK(left < right) : MASK(left == right), if_true, if_false);
}

INLINE range_t choice_loop(kind_t kind, const row_t *const terms[4], row_t *restrict out,
                           int count) {
    const row_t *left = terms[0], *right = terms[1], *if_true = terms[2], *if_false = terms[3];
    range_t range = empty_range();
    UNROLL
    for (int t = 0; t < count; t++)
        extend_range(&range, out[t] = choice_row(kind, left[t], right[t], if_true[t], if_false[t]));
    return range;
}

/* Returns the range before overflow. */
INLINE range_t run_choice(const chain_t *chain, node_t *node, row_t *const *spare, int count) {
    const row_t *terms[4];
    for (int k = 0; k < 4; k++)
        terms[k] = add_term(chain, node, k, NULL, spare[k], count);
    return node->stage->kind == IF_LESS ? choice_loop(IF_LESS, terms, node->tape, count)
                                        : choice_loop(IF_EQUAL, terms, node->tape, count);
}
