/* Sections in 64 or 128 bits: one loop that does everything, and the steps of fused_sections.h. */

typedef struct {
    row_t b0, bias;
    count_t drop;
} gain_t;

INLINE int is_plain_gain(const node_t *node) {
    const stage_t *stage = node->stage;
    return stage->forward_count == 1 && stage->feedback_count == 0 && stage->narrow &&
           stage->forward_align == 0 && stage->residue_delay == 0 && node->bias_only;
}

INLINE gain_t unit_gain(void) { return (gain_t){.b0 = splat(1)}; }

INLINE gain_t gain_of(const node_t *node) {
    return (gain_t){node->b[0], node->rounder.bias, node->rounder.drop};
}

INLINE row_t gain_row(const gain_t *gain, row_t x, shifts_t shifts) {
    (void)shifts;
    return shift_right(add_wrapping(times32(x, gain->b0), gain->bias), gain->drop);
}

/* x and y have their past before them. Only a loop that ``aligns`` shifts its terms. */
INLINE void section_loop(node_t *node, const row_t *x, row_t *y, int count, int64_t position,
                         int forward_count, int feedback_count, int narrow, int aligns) {
    const stage_t *stage = node->stage;
    rounder_t rounder = node->rounder;
    rounder.lift = count_of(0); /* a section's sum is never coarser than its word */
    const count_t forward_align = count_of(aligns ? stage->forward_align : 0);
    const count_t feedback_align = count_of(aligns ? stage->feedback_align : 0);
    const int delay = stage->residue_delay;
    limiter_t limiter = open_limiter(node);
    row_t newer = node->residues[0], older = node->residues[1], last = node->past_y[0];
    for (int t = 0; t < count; t++) {
        row_t forward = splat(0), feedback = splat(0);
        for (int k = 0; k < forward_count; k++)
            forward += times(node->b[k], x[t - k], narrow);
        for (int k = feedback_count - 1; k > 0; k--)
            feedback += times(node->a[k], y[t - 1 - k], narrow);
        if (feedback_count)
            feedback += times(node->a[0], last, narrow);
        row_t sum = shift_left(forward, forward_align) + shift_left(feedback, feedback_align);
        if (delay)
            sum += delay == 1 ? newer : older;
        row_t rounded = round_row(sum, &rounder, 0);
        older = newer;
        newer = sum - shift_left(rounded, rounder.drop);
        last = y[t] = limit_if_needed(&limiter, rounded, t);
    }
    if (delay)
        node->residues[0] = newer, node->residues[1] = older;
    close_limiter(node, &limiter, position);
}

/* x and y have MAX_ORDER rows of room before them. */
FUNCTION void run_section(node_t *node, row_t *x, row_t *y, int count, int64_t position) {
    const stage_t *stage = node->stage;
    const int forward = stage->forward_count, feedback = stage->feedback_count;
    const int first_order = forward == 2 && feedback == 1;
    const int aligns = stage->forward_align || stage->feedback_align;
    const int narrow = stage->narrow || LANES == 1; /* where any product costs the same */
    for (int k = 1; k < forward; k++)
        x[-k] = node->past_x[k - 1];
    for (int k = 1; k <= feedback; k++)
        y[-k] = node->past_y[k - 1];
    if (WORD_BITS == 64 && stage->long_sum && first_order)
        long_sum_loop(node, x, y, count, position, 2, 1);
    else if (WORD_BITS == 64 && stage->long_sum)
        long_sum_loop(node, x, y, count, position, forward, feedback);
    else if (LANES == 1 && first_order && !aligns)
        section_loop(node, x, y, count, position, 2, 1, 1, 0);
    else if (LANES == 1 && forward == 1 && feedback == 0 && !aligns)
        section_loop(node, x, y, count, position, 1, 0, 1, 0);
    else if (narrow && first_order)
        section_loop(node, x, y, count, position, 2, 1, 1, 1);
    else if (narrow)
        section_loop(node, x, y, count, position, forward, feedback, 1, 1);
    else
        section_loop(node, x, y, count, position, forward, feedback, 0, 1);
    for (int k = 1; k < forward; k++)
        node->past_x[k - 1] = x[count - k];
    for (int k = 1; k <= feedback; k++)
        node->past_y[k - 1] = y[count - k];
}

typedef struct {
    row_t b1, a1, bias, low_bits;
    count_t lead, align, drop;
} section_t;

/* The residues, with the rounding bias folded in. */
typedef struct {
    row_t newer, older;
} recursion_t;

#define leading_shift(stage) 0

INLINE shifts_t shifts_of(const stage_t *stage) {
    return stage->forward_align ? UP_SHIFTS : NO_SHIFTS;
}

INLINE section_t section_of(const node_t *node, int leads) {
    (void)leads;
    return (section_t){
        .b1 = node->b[1],
        .a1 = node->a[0],
        .bias = node->rounder.bias,
        .low_bits = shift_left(splat(1), node->rounder.drop) - 1,
        .lead = count_of(node->stage->lead_shift),
        .align = count_of(node->stage->forward_align),
        .drop = node->rounder.drop,
    };
}

INLINE recursion_t recursion_of(const node_t *node, const section_t *section, row_t x, row_t y) {
    (void)x, (void)y;
    return (recursion_t){node->residues[0] + section->bias, node->residues[1] + section->bias};
}

INLINE void copy_recursion(recursion_t *to, const recursion_t *from, int delay) {
    if (delay)
        *to = *from;
}

/* After an overflow the sum is garbage, which is why it wraps. */
INLINE row_t advance(const section_t *section, recursion_t *recursion, row_t x, const row_t past[2],
                     int leads, int delay, shifts_t shifts) {
    (void)leads;
    row_t sum = add_wrapping(shift_left(x, section->lead), times32(section->b1, past[0]));
    if (shifts != NO_SHIFTS)
        sum = shift_left(sum, section->align);
    sum = add_wrapping(sum, !delay       ? section->bias
                            : delay == 1 ? recursion->newer
                                         : recursion->older);
    KEEP_ORDER(sum);
    sum = add_wrapping(sum, times32(section->a1, past[1]));
    if (delay == 2)
        recursion->older = recursion->newer;
    if (delay)
        recursion->newer = sum & section->low_bits;
    return shift_right(sum, section->drop);
}

#define update_recursion(...) /* advance() has done so */

INLINE void keep_residues(node_t *node, const section_t *section, recursion_t recursion, row_t x,
                          row_t y) {
    (void)x, (void)y;
    node->residues[0] = recursion.newer - section->bias;
    node->residues[1] = recursion.older - section->bias;
}
