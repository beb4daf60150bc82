/* The kernel, compiled once for each kernel_*.c, which defines:
 *   KERNEL        the name of the instance
 *   LANES         channels side by side: 1, 4 (AVX2) or 8 (AVX-512)
 *   INSTRUCTIONS  optional: the instruction sets that it may use
 *   WIDE          optional: 128-bit sums instead of 64-bit ones
 *
 * A block of samples passes through one stage after another. */
#include <stdlib.h>
#include <string.h>

#include "chain.h"

#include "row.h"
#include "state.h"
#include "words.h"

#include "feedforward.h"
#include "sections.h"
#include "transfer.h"

#if LANES == 1 && defined(INSTRUCTIONS)
#include "skewed.h"
#else
#define can_skew(...) 0
#define run_skewed(...) 0
#endif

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
    int sections = fusable_run(node);
    int won = sections && (can_skew(node, outputs, sections)
                               ? run_skewed(node, rows, buffers[sections], count, sections, range)
                               : run_fused(node, buffers, count, sections, range));
    if (!won) {
        run_section(node, rows, buffers[1], count, position);
        *range = range_of(buffers[1], count);
        sections = 1;
    }
    for (int k = 0; k < sections; k++)
        store(&outputs[k], start, buffers[k + 1], count);
    buffers[0] = buffers[sections], buffers[sections] = rows;
    return sections;
}

FUNCTION int run(chain_t *chain, const trace_t *codes, const trace_t *outputs, size_t samples) {
    const plan_t *plan = chain->plan;
    const range_t code_limits = {splat(plan->code_min), splat(plan->code_max)};
    row_t *buffers[BUFFERS];
    for (int index = 0; index < BUFFERS; index++)
        buffers[index] = chain->buffers[index] + MAX_ORDER;
    for (size_t start = 0; start < samples; start += BLOCK) {
        int count = samples - start < BLOCK ? (int)(samples - start) : BLOCK;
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
