/* Sums and choices of any nodes, a block at a time. Each term is a short pass of its own, which
 * the compiler also vectorises along time. Such a stage writes straight to its tape. */

/* Points a stage's operands at the present block. */
INLINE void find_samples(node_t *node) {
    for (operand_t *term = node->operands; term < node->operands + node->stage->term_count; term++)
        term->samples = term->node ? term->node->tape - term->age : &term->weight;
}

/* After an overflow x may be garbage, which is why this wraps. */
INLINE row_t weighted(form_t form, row_t weight, row_t x) {
#if WORD_BITS > 32
    if (form == NARROW_PRODUCT || (form == PRODUCT && WORD_BITS == 128))
        return times(weight, x, 1);
#endif
    return form == ADDED        ? x
           : form == SUBTRACTED ? subtract_wrapping(splat(0), x)
                                : (row_t)((urow_t)weight * (urow_t)x);
}

INLINE row_t term_row(form_t form, const operand_t *term, row_t x) {
    return shift_left(weighted(form, term->weight, x), term->align);
}

INLINE void term_loop(form_t form, const operand_t *operand, const row_t *restrict sums,
                      row_t *restrict out, int count) {
    const operand_t term = *operand;
#define TERM(t) (form == CONSTANT ? term.weight : term_row(form, &term, term.samples[t]))
    if (sums) {
        UNROLL
        for (int t = 0; t < count; t++)
            out[t] = sums[t] + TERM(t);
    } else {
        UNROLL
        for (int t = 0; t < count; t++)
            out[t] = TERM(t);
    }
#undef TERM
}

/* Adds a term to ``sums``, or to zeros if that is NULL. Returns where the result lies: in
 * ``spare``, or on a tape if that holds it already. */
FUNCTION const row_t *add_term(const operand_t *term, const row_t *sums, row_t *spare, int count) {
    if (!sums && term->is_plain && term->node)
        return term->samples;
    switch (term->form) {
    case ADDED: term_loop(ADDED, term, sums, spare, count); break;
    case SUBTRACTED: term_loop(SUBTRACTED, term, sums, spare, count); break;
    case CONSTANT: term_loop(CONSTANT, term, sums, spare, count); break;
    case NARROW_PRODUCT: term_loop(NARROW_PRODUCT, term, sums, spare, count); break;
    default: term_loop(PRODUCT, term, sums, spare, count); break;
    }
    return spare;
}

/* Returns the sums of all terms but the one ``left_out``, which may be NULL. */
INLINE const row_t *sum_of_terms(const node_t *node, const operand_t *left_out, row_t *const *spare,
                                 int count) {
    const row_t *sums = NULL;
    for (int k = 0; k < node->stage->term_count; k++)
        if (&node->operands[k] != left_out)
            sums = add_term(&node->operands[k], sums, spare[sums == spare[0]], count);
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
INLINE range_t run_sum(node_t *node, row_t *const *spare, int count) {
    const row_t *sums = sum_of_terms(node, NULL, spare, count);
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
INLINE range_t run_choice(node_t *node, row_t *const *spare, int count) {
    const row_t *terms[4];
    for (int k = 0; k < 4; k++)
        terms[k] = add_term(&node->operands[k], NULL, spare[k], count);
    return node->stage->kind == IF_LESS ? choice_loop(IF_LESS, terms, node->tape, count)
                                        : choice_loop(IF_EQUAL, terms, node->tape, count);
}

/* Returns 1 in each lane in which a watched node has overflowed by this sample of the record. */
FUNCTION row_t flag_at(const node_t *node, int64_t sample) {
    row_t flag = splat(0);
    for (int k = 0; k < node->stage->term_count; k++) {
        const node_t *watched = node->operands[k].node;
        for (int lane = 0; lane < LANES; lane++)
            if (watched->overflows[lane] && watched->first_overflow[lane] <= sample)
                LANE(flag, lane) = 1;
    }
    return flag;
}

FUNCTION void run_flag(node_t *node, int count, int64_t position) {
    const row_t before = node->tape[-1], last = flag_at(node, position + count - 1);
    const int rises = any(before ^ last);
    row_t *out = node->tape;
    for (int t = 0; t < count; t++)
        out[t] = rises ? flag_at(node, position + t) : last;
    record(node, (range_t){out[0], last});
}
