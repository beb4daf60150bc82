/* The usual chain, with 16-bit codes in and only the trapezoid out, over a long span. The loop
 * skips overflow handling and records each node's range. If a range exceeds its word, the chain is
 * left as it was, and the samples run again in the exact loops. */
#include "fast_loop.h"

/* The input, sections, perhaps a gain, and the average, with a difference next to either end. */
typedef struct {
    node_t *difference, *sections, *average;
    int section_count, gained;
} layout_t;

INLINE int find_layout(chain_t *chain, const trace_t *outputs, layout_t *layout) {
    const int last = chain->plan->stage_count - 1;
    node_t *nodes = chain->nodes;
    for (int index = 0; index < last; index++)
        if (wanted(&outputs[index]) || !nodes[index + 1].stage->joined)
            return 0;
    const int first = nodes[1].stage->kind == DIFFERENCE ? 2 : 1;
    const int count = fusable_run(&nodes[first], &outputs[first]);
    const int gained = count && gain_follows(&nodes[first], &outputs[first], count);
    node_t *difference = &nodes[first == 2 ? 1 : last - 1], *average = &nodes[last];
    *layout = (layout_t){difference, &nodes[first], average, count, gained};
    return count && last == 2 + count + gained && difference->stage->kind == DIFFERENCE &&
           difference->stage->drop == 0 && difference->stage->length >= STEP &&
           average->stage->kind == AVERAGE && average->bias_only && average->stage->length >= STEP;
}

/* Returns whether nothing overflowed, and if so records the ranges and the sections' state. */
INLINE int commit_span(chain_t *chain, const fast_loop_t *run, layout_t layout) {
    const int count = layout.section_count;
    const range_t codes = range_of_codes(&run->pairs);
    if (exceeds(codes, chain->code_limits) || fused_overflowed(&run->fused, layout.sections, count))
        return 0;
    node_t *const others[] = {chain->nodes, layout.difference, layout.average,
                              &layout.sections[count]};
    const range_t ranges[] = {input_range(chain->nodes, chain->baseline, codes), run->differences,
                              run->averages,
                              gain_range(&run->fused.gain, run->fused.progress.ranges[count - 1])};
    for (int k = 0; k < 3 + layout.gained; k++)
        if (exceeds(ranges[k], others[k]->limits))
            return 0;
    for (int k = 0; k < 3 + layout.gained; k++)
        record(others[k], ranges[k]);
    close_fused(&run->fused, layout.sections, count);
    return 1;
}

FUNCTION int try_span(chain_t *chain, layout_t layout, const trace_t *codes, const trace_t *output,
                      size_t start, size_t end, int ends_record) {
    const size_t line_bytes = chain->line_rows * sizeof(row_t);
    const int cursors[] = {layout.difference->cursor, layout.average->cursor};
    const row_t sum = layout.average->sum;
    if (chain->position)
        memcpy(chain->lines + chain->line_rows, chain->lines, line_bytes);
    fast_loop_t run;
    run.codes = *codes, run.output = *output, run.start = start, run.end = end;
    run.ends_record = ends_record;
    run.difference = layout.difference, run.average = layout.average;
    run.differs_first = layout.difference < layout.sections;
    run.pairs = pairs_of(chain->nodes->stage, leading_shift(layout.sections->stage),
                         chain->baseline, codes->type);
    open_fused(&run.fused, layout.sections, layout.section_count, layout.gained);
    run_fast_loop(&run);
    if (commit_span(chain, &run, layout))
        return 1;
    if (chain->position)
        memcpy(chain->lines, chain->lines + chain->line_rows, line_bytes);
    else
        memset(chain->lines, 0, line_bytes);
    layout.difference->cursor = cursors[0], layout.average->cursor = cursors[1];
    layout.average->sum = sum;
    return 0;
}

/* Returns how many samples it ran, if any. A span is about a quarter of the time since the last
 * overflow, so that little is run twice; and never so short that copying the delay lines matters.
 * At the start of a record they are empty, and need no copy. */
INLINE size_t run_fast_path(chain_t *chain, const trace_t *codes, const trace_t *outputs,
                            size_t start, size_t left, int ends) {
    const size_t span = chain->clean_samples / 4;
    const size_t count = (span + span / 2 < left ? span : left) / PERIOD * PERIOD;
    layout_t layout;
    if (count < (chain->position ? chain->line_rows : PERIOD) ||
        !find_layout(chain, outputs, &layout) ||
        !enters_in_pairs(chain->nodes->stage, leading_shift(layout.sections->stage), codes->type))
        return 0;
    const trace_t *output = &outputs[chain->plan->stage_count - 1];
    if (try_span(chain, layout, codes, output, start, start + count, ends && count == left))
        return count;
    chain->clean_samples = 0;
    return 0;
}
