/* The usual chain, with only its trapezoid wanted, over a long span on one bet: that no node
 * overflows. With no checks between them, blocks can be short enough for the first-level cache.
 * A lost bet leaves the chain as it was. */
#include "ends.h"

/* The input, sections, perhaps a gain, and the average, with a difference next to either end. */
typedef struct {
    node_t *difference, *sections, *average;
    int section_count, gained;
} layout_t;

typedef struct {
    row_t rows[SHORT_BLOCK];
    row_t inbox[SHORT_BLOCK / 2], outbox[SHORT_BLOCK];
    fused_t fused;
    pairs_t pairs;
    range_t code_range, differences, averages;
    trace_t codes, output;
    size_t inbox_start, outbox_start;
    lookahead_t ahead;
} straight_t;

INLINE int find_layout(chain_t *chain, const trace_t *outputs, layout_t *layout) {
    const int last = chain->plan->stage_count - 1;
    node_t *nodes = chain->nodes;
    for (int index = 0; index < last; index++)
        if (wanted(&outputs[index]))
            return 0;
    const int early = nodes[1].stage->kind == DIFFERENCE, first = 1 + early;
    const int sections = fusable_run(&nodes[first], &outputs[first]);
    const int gained = sections && gain_follows(&nodes[first], &outputs[first], sections);
    *layout = (layout_t){&nodes[early ? 1 : last - 1], &nodes[first], &nodes[last], sections, gained};
    const stage_t *difference = layout->difference->stage;
    return sections && last == 2 + sections + gained && difference->kind == DIFFERENCE &&
           difference->drop == 0 && difference->length >= (1 + early) * LANES &&
           layout->average->bias_only && layout->average->stage->length >= LANES;
}

INLINE void fill_inbox(straight_t *run, size_t lane, size_t start) {
    const char *from = run->codes.rows[lane] + start * sizeof(int16_t);
    KEEP_POINTER(from);
#pragma GCC unroll 2
    for (int k = 0; k < ROWS_PER_LANE / 2; k++)
        run->inbox[k * LANES + lane] = ((const loose_row_t *)from)[k];
}

INLINE void empty_outbox(const straight_t *run, size_t lane, size_t start) {
    char *to = run->output.rows[lane] + start * sizeof(word_t);
    KEEP_POINTER(to);
#pragma GCC unroll 4
    for (int k = 0; k < ROWS_PER_LANE; k++)
        ((loose_row_t *)to)[k] = run->outbox[k * LANES + lane];
}

/* The sections' loop is the long one, so it also does the waiting for memory: a lane at a time,
 * it takes in the next block's codes and puts out the last block's trapezoid. */
INLINE void straight_loop(straight_t *run, options_t options) {
    const size_t inbox_start = run->inbox_start, outbox_start = run->outbox_start;
    lookahead_t ahead = run->ahead;
    ahead.output_step = sizeof(row_t); /* as it was, but now a constant */
    progress_t now;
    copy_progress(&now, &run->fused.progress, options);
    row_t *rows = run->rows;
#pragma GCC unroll 1
    for (size_t lane = 0; lane < LANES; lane++, rows += ROWS_PER_LANE) {
        fill_inbox(run, lane, inbox_start);
#pragma GCC unroll 4
        for (int k = 0; k < ROWS_PER_LANE; k++) {
            if (k == ROWS_PER_LANE / 2)
                empty_outbox(run, lane, outbox_start);
            look_ahead(&ahead, 1);
            rows[k] = fused_row(&run->fused, &now, rows[k], options);
        }
    }
    copy_progress(&run->fused.progress, &now, options);
}

LOOP_TABLE(straight_loops, straight_loop, straight_t)

INLINE int input_fits(const chain_t *chain, range_t codes) {
    return !exceeds(codes, chain->code_limits) &&
           !exceeds(input_range(chain->nodes, chain->baseline, codes), chain->nodes->limits);
}

/* For codes that cannot enter in pairs. Returns 0 if the bet is lost. */
FUNCTION int enter_singly(chain_t *chain, straight_t *run, node_t *difference, size_t start) {
    run->code_range = union_of(run->code_range, load(&run->codes, start, run->rows, SHORT_BLOCK));
    if (!input_fits(chain, run->code_range))
        return 0;
    run_input(chain->nodes, chain->baseline, run->rows, SHORT_BLOCK);
    if (difference)
        run->differences =
            union_of(run->differences, run_difference(difference, run->rows, SHORT_BLOCK));
    return 1;
}

INLINE int run_span(chain_t *chain, straight_t *run, layout_t layout, size_t start, size_t end,
                    int early) {
    node_t *before = early ? layout.difference : NULL, *after = early ? NULL : layout.difference;
    const int in_pairs = enters_in_pairs(chain->nodes, run->codes.type);
    if (in_pairs)
        run->pairs = pairs_of(chain->nodes, chain->baseline, run->codes.type);
    for (int lane = 0; lane < LANES; lane++)
        fill_inbox(run, lane, start);
    for (size_t t = start; t < end; t += SHORT_BLOCK) {
        if (in_pairs)
            enter_pairs(&run->pairs, run->inbox, run->rows, before, &run->differences);
        else if (!enter_singly(chain, run, before, t))
            return 0;
        /* At the span's ends the loop moves data of no use, to and from this block's own place. */
        run->inbox_start = t + SHORT_BLOCK < end ? t + SHORT_BLOCK : t;
        run->outbox_start = t > start ? t - SHORT_BLOCK : t;
        run->ahead = aim(&run->codes, &run->output, t / SHORT_BLOCK, t + 3 * SHORT_BLOCK);
        straight_loops[run->fused.variant](run);
        leave(run->rows, run->outbox, after, &run->differences, layout.average, &run->averages);
    }
    for (int lane = 0; lane < LANES; lane++)
        empty_outbox(run, lane, end - SHORT_BLOCK);
    if (in_pairs)
        run->code_range = range_of_codes(&run->pairs);
    return 1;
}

/* Returns whether the bet was won, and if so records the ranges and the sections' state. */
INLINE int settle_span(chain_t *chain, const straight_t *run, layout_t layout) {
    const int count = layout.section_count;
    if (!input_fits(chain, run->code_range) || fused_overflowed(&run->fused, layout.sections, count))
        return 0;
    node_t *const others[] = {chain->nodes, layout.difference, layout.average, &layout.sections[count]};
    const range_t ranges[] = {input_range(chain->nodes, chain->baseline, run->code_range),
                              run->differences, run->averages,
                              gain_range(&run->fused.gain, run->fused.progress.ranges[count - 1])};
    for (int k = 0; k < 3 + layout.gained; k++)
        if (exceeds(ranges[k], others[k]->limits))
            return 0;
    for (int k = 0; k < 3 + layout.gained; k++)
        record(others[k], ranges[k]);
    close_fused(&run->fused, layout.sections, count);
    return 1;
}

FUNCTION int bet_on_span(chain_t *chain, layout_t layout, const trace_t *codes,
                         const trace_t *output, size_t start, size_t end) {
    const size_t line_bytes = chain->line_rows * sizeof(row_t);
    const int cursors[] = {layout.difference->cursor, layout.average->cursor};
    const row_t sum = layout.average->sum;
    memcpy(chain->lines + chain->line_rows, chain->lines, line_bytes);
    straight_t run;
    memset(run.outbox, 0, sizeof run.outbox);
    run.codes = *codes, run.output = *output;
    run.code_range = run.differences = run.averages = empty_range();
    open_fused(&run.fused, layout.sections, layout.section_count, layout.gained);
    const int ran = layout.difference < layout.sections ? run_span(chain, &run, layout, start, end, 1)
                                                        : run_span(chain, &run, layout, start, end, 0);
    if (ran && settle_span(chain, &run, layout))
        return 1;
    memcpy(chain->lines, chain->lines + chain->line_rows, line_bytes);
    layout.difference->cursor = cursors[0], layout.average->cursor = cursors[1];
    layout.average->sum = sum;
    return 0;
}

/* Returns how many samples it ran, if any. It stakes a quarter of the time since the last
 * overflow, so lost bets cost little; and never so little that copying the delay lines matters. */
INLINE size_t run_straight(chain_t *chain, const trace_t *codes, const trace_t *outputs,
                           size_t start, size_t left) {
    const size_t stake = chain->calm / 4;
    const size_t count = (stake < left ? stake : left) / SHORT_BLOCK * SHORT_BLOCK;
    layout_t layout;
    if (count < chain->line_rows || !find_layout(chain, outputs, &layout))
        return 0;
    const trace_t *output = &outputs[chain->plan->stage_count - 1];
    if (bet_on_span(chain, layout, codes, output, start, start + count))
        return count;
    chain->calm = 0;
    return 0;
}
