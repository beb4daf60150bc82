/* First-order sections in one loop, so that their recursions overlap in the processor. It skips
 * overflow handling and records their ranges. No node changes until those are known to fit.
 * sections_32.h or sections_64.h brings the arithmetic. */

/* What changes from row to row. A loop works on its own copy, which stays in registers. */
typedef struct {
    recursion_t recursions[FUSED];
    row_t past[FUSED + 1]; /* the last input, and each section's last output */
    range_t ranges[FUSED];
} progress_t;

typedef struct {
    section_t sections[FUSED];
    gain_t gain;
    count_t leading_shift;
    progress_t progress;
    int variant; /* which of a LOOP_TABLE suits */
} fused_t;

/* Member by member, since the compiler would keep a whole copy on the stack. */
INLINE void copy_progress(progress_t *to, const progress_t *from, options_t options) {
    to->past[0] = from->past[0];
    UNROLLED
    for (int k = 0; k < options.sections; k++) {
        copy_recursion(&to->recursions[k], &from->recursions[k], options.delay);
        to->ranges[k] = from->ranges[k];
        to->past[k + 1] = from->past[k + 1];
    }
}

/* Takes x after the leading shift, and returns the last section's output; in vectors, through the
 * gain. One lane does better to have its ranges and its gain afterwards, along time. */
INLINE row_t fused_row(const fused_t *fused, progress_t *now, row_t x, options_t options) {
    row_t values[FUSED + 1] = {x};
    UNROLLED
    for (int k = 0; k < options.sections; k++) {
        values[k + 1] = advance(&fused->sections[k], &now->recursions[k], values[k], &now->past[k],
                                k == 0, options.delay, options.shifts);
        if (LANES > 1)
            COMPUTE_NOW(values[k + 1]);
    }
    x = values[options.sections];
    now->past[0] = values[0];
    UNROLLED
    for (int k = 0; k < options.sections; k++) {
        update_recursion(&fused->sections[k], &now->recursions[k], values[k], values[k + 1],
                         options.delay);
        now->past[k + 1] = values[k + 1];
        if (LANES > 1) {
            extend_range(&now->ranges[k], values[k + 1]);
            COMPUTE_NOW(now->ranges[k].low);
            COMPUTE_NOW(now->ranges[k].high);
        }
    }
    return LANES > 1 ? gain_row(&fused->gain, x, options.shifts) : x;
}

FUNCTION void open_fused(fused_t *fused, const node_t *nodes, int sections, int gained) {
    options_t options = {sections, nodes->stage->residue_delay, NO_SHIFTS};
    for (int k = 0; k < sections + gained; k++)
        if (options.shifts < shifts_of(nodes[k].stage))
            options.shifts = shifts_of(nodes[k].stage);
    fused->variant = variant_for(options);
    fused->gain = gained ? gain_of(&nodes[sections]) : unit_gain();
    progress_t *start = &fused->progress;
    fused->leading_shift = count_of(leading_shift(nodes->stage));
    start->past[0] = shift_left(nodes->past_x[0], fused->leading_shift);
    for (int k = 0; k < sections; k++) {
        fused->sections[k] = section_of(&nodes[k], k == 0);
        start->past[k + 1] = nodes[k].past_y[0], start->ranges[k] = empty_range();
        start->recursions[k] =
            recursion_of(&nodes[k], &fused->sections[k], start->past[k], start->past[k + 1]);
    }
}

INLINE int fused_overflowed(const fused_t *fused, const node_t *nodes, int sections) {
    for (int k = 0; k < sections; k++)
        if (exceeds(fused->progress.ranges[k], nodes[k].limits))
            return 1;
    return 0;
}

FUNCTION void close_fused(const fused_t *fused, node_t *nodes, int sections) {
    const progress_t *end = &fused->progress;
    for (int k = 0; k < sections; k++) {
        const row_t x = end->past[k], y = end->past[k + 1];
        nodes[k].past_x[0] = k ? x : shift_right(x, fused->leading_shift), nodes[k].past_y[0] = y;
        keep_residues(&nodes[k], &fused->sections[k], end->recursions[k], x, y);
        record(&nodes[k], end->ranges[k]);
    }
}

INLINE range_t gain_range(const gain_t *gain, range_t input) {
    return between(gain_row(gain, input.low, ANY_SHIFTS), gain_row(gain, input.high, ANY_SHIFTS));
}

typedef struct {
    fused_t fused;
    row_t *const *buffers;
    int count;
    prefetch_t ahead;
} block_job_t;

/* Section k writes to buffers[k + 1]; in vectors, only the last one does. */
INLINE void block_loop(block_job_t *job, options_t options) {
    const size_t count = job->count;
    const row_t *in = job->buffers[0];
    row_t *const out[FUSED] = {job->buffers[1], job->buffers[2], job->buffers[3]};
    prefetch_t ahead = job->ahead;
    progress_t now;
    copy_progress(&now, &job->fused.progress, options);
#pragma GCC unroll 2
    for (size_t t = 0; t < count; t++) {
        const int shifts = WORD_BITS == 32 && options.shifts != NO_SHIFTS;
        const row_t x = shifts ? shift_left(in[t], job->fused.leading_shift) : in[t];
        out[options.sections - 1][t] = fused_row(&job->fused, &now, x, options);
        if (LANES > 1)
            prefetch_rows(&ahead, 1);
        for (int k = 0; LANES == 1 && k < options.sections - 1; k++)
            out[k][t] = now.past[k + 1];
    }
    copy_progress(&job->fused.progress, &now, options);
}

LOOP_TABLE(block_loops, block_loop, block_job_t)

/* Runs a block from buffers[0], and returns whether nothing overflowed. */
FUNCTION int run_fused(node_t *nodes, row_t *const *buffers, int count, int sections, int gained,
                       prefetch_t ahead, range_t *range) {
    block_job_t job;
    job.buffers = buffers, job.count = count, job.ahead = ahead;
    open_fused(&job.fused, nodes, sections, gained);
    block_loops[job.fused.variant](&job);
    range_t *ranges = job.fused.progress.ranges;
    for (int k = 0; LANES == 1 && k < sections; k++)
        ranges[k] = range_of(buffers[k + 1], count);
    if (fused_overflowed(&job.fused, nodes, sections))
        return 0;
    close_fused(&job.fused, nodes, sections);
    *range = gained ? gain_range(&job.fused.gain, ranges[sections - 1]) : ranges[sections - 1];
    return 1;
}

/* How many sections from this one on can share the loop. */
INLINE int fusable_run(const node_t *nodes, const trace_t *outputs) {
    int sections = 0;
    while (sections < FUSED && nodes[sections].fusable &&
           nodes[sections].stage->residue_delay == nodes[0].stage->residue_delay &&
           (sections == 0 || nodes[sections].stage->joined) &&
           (LANES == 1 || sections == 0 || !wanted(&outputs[sections - 1])))
        sections++;
    return sections;
}

/* Whether a gain after these sections can run with them. */
INLINE int gain_follows(const node_t *nodes, const trace_t *outputs, int sections) {
    return nodes[sections].stage->kind == SECTION && is_plain_gain(&nodes[sections]) &&
           nodes[sections].stage->joined && !wanted(&outputs[sections - 1]);
}

FUNCTION range_t run_gain(const node_t *node, range_t input, row_t *rows, int count) {
    const gain_t gain = gain_of(node);
    if (WORD_BITS == 32 && shifts_of(node->stage) == NO_SHIFTS) {
        UNROLL
        for (int t = 0; t < count; t++)
            rows[t] = gain_row(&gain, rows[t], NO_SHIFTS);
    } else {
        UNROLL
        for (int t = 0; t < count; t++)
            rows[t] = gain_row(&gain, rows[t], ANY_SHIFTS);
    }
    return gain_range(&gain, input);
}
