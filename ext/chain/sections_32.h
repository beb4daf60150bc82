/* First-order sections and the gain in 32-bit words, which doubles the lanes.
 *
 * With roots close to one, y[n] = x[n] + w[n], where w gains dz x[n-1] + dp y[n-1] each sample and
 * dz and dp are small. Scaled by 2^32 they still fit a word, the high half of the sum is the gain
 * of w with no shift, and the low half is the residue of error feedback. If x and y differ in
 * their binary points, w has the finer one.
 *
 * A loop's leading section takes x already in w's unit, so its dz may be larger. The others take
 * x as it comes, and share the work of making it a factor with the section before.
 * deconv48.kernel.lowering says what qualifies. */

typedef struct {
    factor_t dz, dp;
    count_t up, down;
} section_t;

/* It runs a sample ahead, and so needs no x[n-1] or y[n-1]. */
typedef struct {
    sums_t sums; /* with error feedback, w and its residue */
    row_t w;
} recursion_t;

/* Bits by which x's unit is coarser than y's. A gain's coefficient is about 2^lead_shift. */
INLINE int refinement(const stage_t *stage) {
    return stage->lead_shift + stage->forward_align - stage->drop;
}
INLINE int up_bits(const stage_t *stage) { return refinement(stage) > 0 ? refinement(stage) : 0; }
INLINE int down_bits(const stage_t *stage) { return up_bits(stage) - refinement(stage); }

INLINE int leading_shift(const stage_t *stage) { return up_bits(stage); }

/* A gain's rounding bias counts as a shift down. */
INLINE shifts_t shifts_of(const stage_t *stage) {
    if (down_bits(stage) || (stage->feedback_count == 0 && stage->rounding != FLOOR))
        return ANY_SHIFTS;
    return up_bits(stage) ? UP_SHIFTS : NO_SHIFTS;
}

/* From units of the stage's sum to those of sums_t. */
INLINE int scale_bits(const stage_t *stage) { return 32 + down_bits(stage) - stage->drop; }

INLINE factor_t distance(row_t coefficient, uword_t whole, int scale) {
    return factor_of(shift_left(add_wrapping(coefficient, splat((word_t)whole)), count_of(scale)));
}

INLINE sums_t scaled(row_t fraction, int scale) {
    row_t high = scale == 32 ? fraction : (row_t)((urow_t)fraction >> 1 >> (31 - scale));
    return sums_of(high, scale == 32 ? splat(0) : shift_left(fraction, count_of(scale)));
}

INLINE section_t section_of(const node_t *node, int leads) {
    const stage_t *stage = node->stage;
    const int scale = scale_bits(stage), ahead = leads ? leading_shift(stage) : 0;
    return (section_t){
        .dz = distance(node->b[1], (uword_t)1 << stage->lead_shift,
                       scale + stage->forward_align - ahead),
        .dp = distance(node->a[0], -((uword_t)1 << stage->drop), scale),
        .up = count_of(up_bits(stage) - ahead),
        .down = count_of(down_bits(stage)),
    };
}

INLINE row_t w_between(const section_t *section, row_t x, row_t y) {
    return shift_left(y, section->down) - shift_left(x, section->up);
}

INLINE sums_t gain_of_w(const section_t *section, row_t x, row_t y) {
    return plus(product(section->dz, factor_of(x)), product(section->dp, factor_of(y)));
}

INLINE recursion_t recursion_of(const node_t *node, const section_t *section, row_t x, row_t y) {
    const row_t w = w_between(section, x, y);
    const sums_t residue = scaled(node->residues[0] + node->rounder.bias, scale_bits(node->stage));
    const sums_t gained = gain_of_w(section, x, y);
    return (recursion_t){plus(plus(sums_of(w, splat(0)), residue), gained),
                         add_wrapping(w, high_half(gained))};
}

INLINE void copy_recursion(recursion_t *to, const recursion_t *from, int delay) {
    if (delay)
        to->sums = from->sums;
    else
        to->w = from->w;
}

INLINE void keep_residues(node_t *node, const section_t *section, recursion_t recursion, row_t x,
                          row_t y) {
    const int scale = scale_bits(node->stage);
    if (node->stage->residue_delay) {
        const sums_t sums = minus(recursion.sums, gain_of_w(section, x, y));
        row_t beyond_y = high_half(sums) - w_between(section, x, y);
        urow_t below = (urow_t)low_half(sums) >> scale;
        row_t residue = shift_left(beyond_y, count_of(32 - scale)) | (row_t)below;
        node->residues[0] = residue - node->rounder.bias;
    }
}

/* Returns y[n] ahead of any overflow. */
INLINE row_t advance(const section_t *section, recursion_t *recursion, row_t x, const row_t past[2],
                     int leads, int delay, shifts_t shifts) {
    (void)past;
    const row_t w = delay ? high_half(recursion->sums) : recursion->w;
    const row_t sum =
        add_wrapping(leads || shifts == NO_SHIFTS ? x : shift_left(x, section->up), w);
    return shifts == ANY_SHIFTS ? shift_right(sum, section->down) : sum;
}

INLINE void update_recursion(const section_t *section, recursion_t *recursion, row_t x, row_t y,
                             int delay) {
    if (delay)
        recursion->sums = plus(recursion->sums, gain_of_w(section, x, y));
    else
        recursion->w = add_wrapping(recursion->w, high_half(gain_of_w(section, x, y)));
}

FUNCTION void run_section(node_t *node, row_t *x, row_t *y, int count, int64_t position) {
    const section_t section = section_of(node, 1);
    const count_t ahead = count_of(leading_shift(node->stage));
    const int delay = node->stage->residue_delay;
    recursion_t recursion =
        recursion_of(node, &section, shift_left(node->past_x[0], ahead), node->past_y[0]);
    limiter_t limiter = open_limiter(node);
    for (int t = 0; t < count; t++) {
        const row_t fine = shift_left(x[t], ahead);
        const row_t unlimited = advance(&section, &recursion, fine, NULL, 1, delay, ANY_SHIFTS);
        const row_t kept = limit_row(&limiter, unlimited, t);
        const row_t lost = shift_left(kept - unlimited, section.down);
        if (delay)
            recursion.sums = plus(recursion.sums, sums_of(lost, splat(0)));
        else
            recursion.w += lost;
        update_recursion(&section, &recursion, fine, y[t] = kept, delay);
    }
    node->past_x[0] = x[count - 1], node->past_y[0] = y[count - 1];
    keep_residues(node, &section, recursion, shift_left(x[count - 1], ahead), y[count - 1]);
    close_limiter(node, &limiter, position);
}

typedef struct {
    factor_t excess;
    sums_t bias;
    count_t up, down;
} gain_t;

INLINE int is_plain_gain(const node_t *node) { return node->stage->feedback_count == 0; }

INLINE gain_t unit_gain(void) { return (gain_t){0}; }

INLINE gain_t gain_of(const node_t *node) {
    const stage_t *stage = node->stage;
    const int scale = scale_bits(stage);
    return (gain_t){
        distance(node->b[0], -((uword_t)1 << stage->lead_shift), scale + stage->forward_align),
        scaled(node->rounder.bias, scale), count_of(up_bits(stage)), count_of(down_bits(stage))};
}

INLINE row_t gain_row(const gain_t *gain, row_t x, shifts_t shifts) {
    sums_t excess = product(gain->excess, factor_of(x));
    if (shifts == ANY_SHIFTS)
        excess = plus(excess, gain->bias);
    const row_t sum =
        add_wrapping(shifts == NO_SHIFTS ? x : shift_left(x, gain->up), high_half(excess));
    return shifts == ANY_SHIFTS ? shift_right(sum, gain->down) : sum;
}
