/* The kernel, compiled once for each kernel_*.c, which defines:
 *   KERNEL        the name of the instance
 *   WORD_BITS     64; 128 for the widest sums; 32 for plans that fit them
 *   VECTOR_BITS   optional: puts channels side by side in vectors of this size
 *   INSTRUCTIONS  optional: SSE4, AVX2 or AVX512; NEON needs none
 *   FEW_REGISTERS optional: one channel has only 16 vector registers
 *
 * A block of samples passes through one stage after another, unless fast_path.h takes the chain. */
#include <stdlib.h>
#include <string.h>

#include "chain.h"

#include "simd.h"
#include "state.h"
#include "fixed_point.h"

#include "feedforward.h"
#include "tapes.h"
#include "terms.h"
#include "loops.h"
#include "loop_variants.h"
#include "load_store.h"
#if WORD_BITS == 32
#include "sections_32.h"
#else
#include "accumulators.h"
#include "long_sums.h"
#include "sections_64.h"
#endif
#include "fused_sections.h"

#if HAS_FAST_PATH
#include "fast_path.h"
#else
#define run_fast_path(...) 0
#endif

#if WORD_BITS == 64 && (LANES > 1 || !defined(INSTRUCTIONS))
#include "float_chain.h"
#else
#define run_floats NULL
#endif

#if LANES == 1 && defined(INSTRUCTIONS)
#include "single_channel.h"
#else
#define skewable_run(...) 0
#define run_skewed(...)
#endif

typedef struct {
    row_t *buffers[BUFFERS]; /* the first holds the samples, within ``range`` */
    range_t range;
    int count;
    size_t start;     /* in the caller's arrays */
    int64_t position; /* in the record */
    prefetch_t ahead;
} block_t;

INLINE void finish_stage(node_t *node, range_t unlimited, const trace_t *output, block_t *block) {
    block->range =
        apply_overflow(node, unlimited, block->buffers[0], block->count, block->position);
    store(output, block->start, block->buffers[0], block->count);
}

/* Runs the stage at ``node``, or several from there, and returns how many. */
INLINE int run_stages(chain_t *chain, node_t *node, const trace_t *outputs, block_t *block) {
    row_t **buffers = block->buffers, *rows = buffers[0];
    const int count = block->count;
    const kind_t kind = node->stage->kind;
    const node_t *source = &chain->nodes[node->stage->source];
    const int reads_tape = source != node - 1 || has_terms(source->stage);
#if WORD_BITS > 32
    if (kind == ACCUMULATOR) {
        const row_t *in = reads_tape ? source->tape : rows;
        block->range = run_accumulator(node, in, buffers[1], count, block->position);
        store(outputs, block->start, buffers[1], count);
        buffers[0] = buffers[1], buffers[1] = rows;
        return 1;
    }
#endif
    if (reads_tape) { /* these stages work in place */
        memcpy(rows, source->tape, count * sizeof(row_t));
        if (kind == SECTION)
            block->range = range_of(rows, count);
    }
    if (kind != SECTION || is_plain_gain(node)) {
        range_t unlimited = kind == DIFFERENCE ? run_difference(node, rows, count)
                            : kind == AVERAGE  ? run_average(node, rows, count)
                                               : run_gain(node, block->range, rows, count);
        finish_stage(node, unlimited, outputs, block);
        return 1;
    }
    const int skewed = skewable_run(node, outputs);
    if (skewed) {
        run_skewed(node, rows, buffers[1], count, block->position, skewed, block->ahead,
                   &block->range);
        store(&outputs[skewed - 1], block->start, buffers[1], count);
        buffers[0] = buffers[1], buffers[1] = rows;
        return skewed;
    }
    int sections = fusable_run(node, outputs);
    while (sections && overflowed_lately(node, sections))
        sections--;
    int gained = LANES > 1 && sections && gain_follows(node, outputs, sections);
    if (!sections ||
        !run_fused(node, buffers, count, sections, gained, block->ahead, &block->range)) {
        run_section(node, rows, buffers[1], count, block->position);
        block->range = range_of(buffers[1], count);
        sections = 1, gained = 0;
    }
    for (int k = 0; k < sections; k++)
        store(&outputs[k], block->start, buffers[k + 1], count);
    buffers[0] = buffers[sections], buffers[sections] = rows;
    if (gained)
        finish_stage(&node[sections], block->range, &outputs[sections], block);
    return sections + gained;
}

/* Runs a stage from its terms, or a loop of such, and returns how many. They leave their samples
 * on their tapes, and nothing in the buffers. */
FUNCTION int run_from_terms(node_t *node, const trace_t *codes, const trace_t *outputs,
                            block_t *block) {
    const int stages = node->stage->loop_stages ? node->stage->loop_stages : 1;
    for (int k = 0; k < stages; k++)
        find_samples(&node[k]);
    if (node->stage->kind == CODE)
        record(node, load(codes, block->start, node->tape, block->count));
    else if (stages > 1 || !run_alone(node, block->buffers, block->count, block->position))
        run_loop(node, stages, block->count, block->position);
    for (int k = 0; k < stages; k++)
        store(&outputs[k], block->start, node[k].tape, block->count);
    return stages;
}

/* Returns whether all codes were in the ADC's range. */
INLINE int run_block(chain_t *chain, const trace_t *codes, const trace_t *outputs, size_t start,
                     int count) {
    const int stages = chain->plan->stage_count;
    block_t block = {.count = count, .start = start, .position = chain->position};
    block.ahead = plan_prefetch(codes, &outputs[chain->plan->output], start);
    for (int index = 0; index < BUFFERS; index++)
        block.buffers[index] = chain->buffers[index] + MAX_ORDER;
    const range_t range = load(codes, start, block.buffers[0], count);
    if (exceeds(range, chain->code_limits))
        return 0;
    run_input(chain->nodes, chain->baseline, block.buffers[0], count);
    finish_stage(chain->nodes, input_range(chain->nodes, chain->baseline, range), outputs, &block);
    write_tape(chain->nodes, block.buffers[0], count);
    for (int index = 1; index < stages;) {
        if (has_terms(chain->nodes[index].stage)) {
            index += run_from_terms(&chain->nodes[index], codes, &outputs[index], &block);
            continue;
        }
        index += run_stages(chain, &chain->nodes[index], &outputs[index], &block);
        write_tape(&chain->nodes[index - 1], block.buffers[0], count);
    }
    for (int index = 0; index < stages; index++)
        if (chain->nodes[index].stage->taped)
            advance_tape(&chain->nodes[index], count);
    return 1;
}

FUNCTION int run(chain_t *chain, const trace_t *codes, const trace_t *outputs, size_t samples,
                 int ends) {
    (void)ends; /* without a fast path */
    for (size_t start = 0, count; start < samples; start += count) {
        count = run_fast_path(chain, codes, outputs, start, samples - start, ends);
        if (count == 0) {
            count = samples - start < BLOCK ? samples - start : BLOCK;
            if (!run_block(chain, codes, outputs, start, (int)count))
                return 0;
        }
        const int overflowed = overflowed_lately(chain->nodes, chain->plan->stage_count);
        chain->position += count,
            chain->clean_samples = overflowed ? 0 : chain->clean_samples + count;
    }
    return 1;
}

const kernel_t KERNEL = {LANES, create, run, statistics, run_floats};
