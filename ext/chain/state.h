/* What a chain remembers between blocks. */

/* Blocks are long enough to repay their set-up, and short enough for the first-level cache. */
enum { BLOCK = (WORD_BITS == 32 ? 8192 : 4096) / sizeof(row_t), FUSED = 3, BUFFERS = FUSED + 1 };

enum { ORDER = WORD_BITS == 32 ? 1 : MAX_ORDER }; /* the highest of a section */

#define HAS_FAST_PATH (LANES > 1 && WORD_BITS == 32)
enum { STEP = 16 }; /* rows that the fast path takes from a delay line at a time */

typedef struct {
    row_t low, high;
} range_t;

/* Rounding is (sum + bias + (if_negative where sum < 0) + (if_odd & sum >> drop)) >> drop. */
typedef struct {
    row_t bias, if_negative, if_odd;
    count_t drop, lift;
} rounder_t;

/* A term as it runs. Sample t of the present block is samples[t & index_mask]. */
typedef struct {
    row_t weight; /* of a constant, its value */
    count_t align;
    form_t form;
    int is_plain; /* the term is its sample, unchanged */
    const row_t *samples;
    ptrdiff_t index_mask;
    const struct node *node; /* that it reads, or NULL for a constant */
    int age;
} operand_t;

typedef struct node {
    const stage_t *stage;
    operand_t *operands; /* one for each term */
    int fusable, bias_only, overflowing;
    int cursor;
    row_t *line; /* a delay line, as a ring */
    row_t *tape; /* where this block goes on the node's tape */
    rounder_t rounder;
    range_t limits, seen;
    int64_t overflows[LANES], first_overflow[LANES];
    row_t b[ORDER + 1], a[ORDER];
    row_t past_x[ORDER], past_y[ORDER], residues[2]; /* the newest first */
    row_t sum;
} node_t;

struct chain {
    const plan_t *plan;
    int64_t position;
    size_t clean_samples; /* samples since the last overflow */
    size_t line_rows;
    row_t baseline;
    range_t code_limits;
    row_t *lines; /* lines and tapes, then room for a copy of them */
    row_t buffers[BUFFERS][MAX_ORDER + BLOCK]; /* each starts with room for a section's past */
    node_t nodes[]; /* one more than there are stages; behind them lie the operands and the lines */
};

FUNCTION rounder_t rounder_of(const stage_t *stage) {
    int drop = stage->drop > 0 ? stage->drop : 0;
    word_t unit = (word_t)1 << drop, bias = 0, if_negative = 0, if_odd = 0;
    switch (drop ? stage->rounding : FLOOR) {
    case FLOOR: break;
    case TOWARD_ZERO: if_negative = unit - 1; break;
    case HALF_UP: bias = unit / 2; break;
    case HALF_AWAY: bias = unit / 2, if_negative = -1; break;
    case HALF_EVEN: bias = unit / 2 - 1, if_odd = 1; break;
    }
    return (rounder_t){splat(bias), splat(if_negative), splat(if_odd), count_of(drop),
                       count_of(drop - stage->drop)};
}

INLINE range_t empty_range(void) { return (range_t){splat(WORD_MAX), splat(-WORD_MAX - 1)}; }

FUNCTION void set_up(node_t *node, const stage_t *stage) {
    node->stage = stage;
    node->rounder = rounder_of(stage);
    node->bias_only = stage->drop == 0 ||
                      (stage->drop > 0 && (stage->rounding == FLOOR || stage->rounding == HALF_UP));
    node->fusable = stage->kind == SECTION && stage->forward_count == 2 &&
                    stage->feedback_count == 1 && stage->lead_shift >= 0 &&
                    stage->feedback_align == 0 && node->bias_only && (stage->narrow || LANES == 1);
    const word_t highest = ((uword_t)1 << (stage->bits - 1)) - 1;
    node->limits = (range_t){splat(stage->is_unsigned ? 0 : -highest - 1), splat(highest)};
    node->seen = empty_range();
    if (stage->residue_delay && stage->rounding == FLOOR)
        node->residues[0] = node->residues[1] = splat(((word_t)1 << stage->drop) / 2);
}

/* A ring has room behind its end for delay_line.h. */
INLINE size_t line_length(const stage_t *stage) {
    return stage->kind == DIFFERENCE || stage->kind == AVERAGE ? stage->length + STEP : 0;
}

/* A tape has room for its history twice, so that it is rarely rewound. It lies behind the line. */
INLINE size_t tape_length(const stage_t *stage) {
    return stage->taped ? 2 * (size_t)stage->history + BLOCK : 0;
}

INLINE row_t *tape_start(const node_t *node) { return node->line + line_length(node->stage); }

INLINE row_t coefficient_row(const channel_t *channels, int index, int shared) {
    row_t row = splat(channels->coefficients[index]);
    for (int lane = 1; lane < LANES && !shared; lane++)
        LANE(row, lane) = channels[lane].coefficients[index];
    return row;
}

FUNCTION operand_t operand_of(const chain_t *chain, const term_t *term, row_t weight) {
    const count_t align = count_of(term->align);
    if (term->form == CONSTANT)
        return (operand_t){.form = CONSTANT, .weight = shift_left(weight, align), .is_plain = 1};
    return (operand_t){.form = term->form, .weight = weight, .align = align,
                       .is_plain = term->form == ADDED && !term->align, .index_mask = -1,
                       .node = &chain->nodes[term->node], .age = term->age};
}

FUNCTION chain_t *create(const plan_t *plan, const channel_t *channels, chain_t *used) {
    size_t line_rows = 0;
    for (int index = 0; index < plan->stage_count; index++)
        line_rows += line_length(&plan->stages[index]) + tape_length(&plan->stages[index]);
    const size_t line_bytes = line_rows * sizeof(row_t);
    const size_t bytes = sizeof(chain_t) + (plan->stage_count + 1) * sizeof(node_t) +
                         plan->term_count * sizeof(operand_t) + (1 + HAS_FAST_PATH) * line_bytes;
    chain_t *chain = used;
    if (!chain && posix_memalign((void **)&chain, 64, bytes))
        return NULL;
    memset(chain->nodes, 0, plan->stage_count * sizeof(node_t));
    operand_t *operand = (operand_t *)&chain->nodes[plan->stage_count + 1];
    chain->lines = (row_t *)(operand + plan->term_count);
    memset(chain->lines, 0, line_bytes);
    chain->plan = plan, chain->position = 0, chain->line_rows = line_rows;
    chain->clean_samples = 16384 + 8 * line_rows; /* so a record starts on the fast path */
    chain->code_limits = (range_t){splat(plan->code_min), splat(plan->code_max)};
    row_t *line = chain->lines;
    const term_t *term = plan->terms;
    int taken = 0, shared = 1;
    for (int lane = 0; lane < LANES; lane++) {
        LANE(chain->baseline, lane) = channels[lane].baseline;
        shared &= channels[lane].coefficients == channels->coefficients;
    }
    for (int index = 0; index < plan->stage_count; index++) {
        const stage_t *stage = &plan->stages[index];
        node_t *node = &chain->nodes[index];
        set_up(node, stage);
        node->line = line;
        node->tape = tape_start(node) + stage->history;
        line += line_length(stage) + tape_length(stage);
        for (int k = 0; k < stage->forward_count; k++)
            node->b[k] = coefficient_row(channels, taken++, shared);
        for (int k = 0; k < stage->feedback_count; k++)
            node->a[k] = coefficient_row(channels, taken++, shared);
        node->operands = operand;
        for (int k = 0; k < stage->term_count; k++)
            *operand++ = operand_of(chain, term++, coefficient_row(channels, taken++, shared));
    }
    node_t *behind = &chain->nodes[plan->stage_count];
    behind->stage = &plan->stages[plan->stage_count], behind->fusable = 0;
    return chain;
}

FUNCTION void statistics(const chain_t *chain, const size_t *rows, statistics_t *table) {
    const int stages = chain->plan->stage_count;
    for (int lane = 0; lane < LANES; lane++) {
        statistics_t *to = table + rows[lane] * stages;
        for (const node_t *node = chain->nodes; node < chain->nodes + stages; node++)
            *to++ = (statistics_t){(int64_t)LANE(node->seen.low, lane),
                                   (int64_t)LANE(node->seen.high, lane), node->overflows[lane],
                                   node->first_overflow[lane]};
    }
}
