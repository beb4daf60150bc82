/* The kernel, compiled once for each kernel_*.c, which defines:
 *   KERNEL        the name of the instance
 *   WORD_BITS     64; 128 for the widest sums; 32 for compact plans
 *   VECTOR_BITS   optional: puts channels side by side in vectors of this size
 *   INSTRUCTIONS  optional: AVX2 or AVX512
 *
 * A block of samples passes through one stage after another. */
#include <stdlib.h>
#include <string.h>

#include "chain.h"

#include "row.h"
#include "state.h"
#include "words.h"

#include "feedforward.h"
#if WORD_BITS == 32
#include "compact.h"
#else
#include "sections.h"
#endif
#include "transfer.h"

#if LANES == 1 && defined(INSTRUCTIONS)
#include "skewed.h"
#else
#define skewable_run(...) 0
#define run_skewed(...)
#endif

FUNCTION int run_fused(node_t *nodes, row_t *const *buffers, int count, int sections,
                          range_t *range) {
    switch (sections) {
    case 1: return fused_by_options(nodes, buffers, count, 1, range);
    case 2: return fused_by_options(nodes, buffers, count, 2, range);
    default: return fused_by_options(nodes, buffers, count, 3, range);
    }
}

/* How many sections from this one on can share a quick loop. The last stage is never one. */
INLINE int fusable_run(const node_t *nodes) {
    int sections = 0;
    while (sections < FUSED && nodes[sections].fusable &&
           nodes[sections].stage->residue_delay == nodes[0].stage->residue_delay &&
           (sections == 0 || WORD_BITS == 32 || nodes[sections].stage->forward_align == 0))
        sections++;
    return sections;
}

/* Runs the stage at ``node``, or several sections from there, and returns how many. Its input is
 * in buffers[0], within ``range``, and so is its output afterwards. */
INLINE int run_stages(node_t *node, row_t **buffers, range_t *range, int count, int64_t position,
                      const trace_t *outputs, size_t start) {
    row_t *rows = buffers[0];
    kind_t kind = node->stage->kind;
    if (kind != SECTION || is_plain_gain(node)) {
        range_t unlimited = kind == DIFFERENCE ? run_difference(node, rows, count)
                            : kind == AVERAGE  ? run_average(node, rows, count)
                                               : run_gain(node, *range, rows, count);
        *range = settle(node, unlimited, rows, count, position);
        store(outputs, start, rows, count);
        return 1;
    }
    int sections = fusable_run(node), skewed = skewable_run(node, outputs, sections);
    if (skewed) {
        run_skewed(node, rows, buffers[1], count, position, skewed, range);
        store(&outputs[skewed - 1], start, buffers[1], count);
        buffers[0] = buffers[1], buffers[1] = rows;
        return skewed;
    }
    while (sections && overflowed_lately(node, sections))
        sections--;
    if (!sections || !run_fused(node, buffers, count, sections, range)) {
        run_section(node, rows, buffers[1], count, position);
        *range = range_of(buffers[1], count);
        sections = 1;
    }
    for (int k = 0; k < sections; k++)
        store(&outputs[k], start, buffers[k + 1], count);
    buffers[0] = buffers[sections], buffers[sections] = rows;
    return sections;
}

INLINE void aim(lookahead_t *next, const trace_t *codes, const trace_t *output, size_t start) {
    next->code_size = size_of(codes->type), next->output_size = size_of(output->type);
    for (int lane = 0; lane < LANES; lane++) {
        next->codes[lane] = (uintptr_t)codes->rows[lane] + start * next->code_size;
        next->output[lane] = (uintptr_t)output->rows[lane] + start * next->output_size;
    }
}

FUNCTION int run(chain_t *chain, const trace_t *codes, const trace_t *outputs, size_t samples) {
    const plan_t *plan = chain->plan;
    const range_t code_limits = {splat(plan->code_min), splat(plan->code_max)};
    row_t *buffers[BUFFERS];
    for (int index = 0; index < BUFFERS; index++)
        buffers[index] = chain->buffers[index] + MAX_ORDER;
    for (size_t start = 0; start < samples; start += BLOCK) {
        int count = samples - start < BLOCK ? (int)(samples - start) : BLOCK;
        aim(&chain->lookahead, codes, &outputs[plan->stage_count - 1], start + BLOCK);
        range_t range = load(codes, start, buffers[0], count);
        if (exceeds(range, code_limits))
            return 0;
        range = run_input(chain->nodes, chain->baseline, range, buffers[0], count);
        range = settle(chain->nodes, range, buffers[0], count, chain->position);
        store(outputs, start, buffers[0], count);
        for (int index = 1; index < plan->stage_count;)
            index += run_stages(&chain->nodes[index], buffers, &range, count, chain->position,
                                &outputs[index], start);
        chain->position += count;
    }
    return 1;
}

const kernel_t KERNEL = {LANES, create, run, statistics};
