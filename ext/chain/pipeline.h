/* The loop of straight.h: every stage and both transposes, four rows at a time. Its speed is set
 * by its count of instructions, the more so on a core that runs two threads.
 *
 * During a period, the next period's codes come into one box and the last one's trapezoid leaves
 * another, a team of lanes in each step. After an overflow the values are garbage, so sums wrap. */

#include "boxes.h"
#include "ring.h"

enum { QUAD = PART_WORDS, PERIOD = TEAMS * STEP, CODE_SIZE = sizeof(int16_t), CACHE_LINE = 64 };

typedef struct {
    fused_t fused;
    pairs_t pairs;
    count_t drop;                  /* the average's */
    range_t differences, averages; /* found by the loop */
    node_t *difference, *average;
    int differs_first;
    trace_t codes, output;
    size_t start, end;
    row_t step_pairs[STEP / 2], inboxes[2][PERIOD / 2], outboxes[2][PERIOD];
} pipeline_t;

/* What the loop keeps in registers. */
typedef struct {
    progress_t sections;
    range_t differences, averages;
    row_t sum; /* the average's, with the rounding bias */
    ring_t window, line;
} flow_t;

INLINE void fetch(uintptr_t *ahead, int bytes) {
    UNROLLED
    for (int done = 0; done < bytes; done += CACHE_LINE)
        __builtin_prefetch((const void *)(*ahead + done), 0, 2);
    *ahead += bytes;
    KEEP_POINTER(*ahead);
}

INLINE void take_step(pipeline_t *run, const row_t *box, int is_unsigned) {
    UNROLLED
    for (int k = 0; k < STEP / 2; k += TEAMS)
        take_pairs(&run->pairs, box + k, run->step_pairs + k, is_unsigned);
}

INLINE void differ(flow_t *flow, row_t rows[QUAD]) {
    UNROLLED
    for (int k = 0; k < QUAD; k++)
        widen(&flow->differences, rows[k] = exchange(rows[k], &flow->window.at[k]));
}

/* Takes the rows through each stage in turn, which gives results time to arrive. */
INLINE void run_quad(pipeline_t *run, flow_t *flow, row_t rows[QUAD], options_t options,
                     int differs_first) {
    if (differs_first) {
        differ(flow, rows); /* the offset cancels */
    } else {
        UNROLLED
        for (int k = 0; k < QUAD; k++)
            rows[k] = add_wrapping(rows[k], run->pairs.offset);
    }
    UNROLLED
    for (int k = 0; k < QUAD; k++)
        DUE(rows[k]);
    UNROLLED
    for (int k = 0; k < QUAD; k++) {
        __asm__ volatile("" ::: "memory"); /* coefficients are better read again than held */
        rows[k] = fused_row(&run->fused, &flow->sections, rows[k], options);
        DUE(rows[k]);
    }
    if (!differs_first)
        differ(flow, rows);
    UNROLLED
    for (int k = 0; k < QUAD; k++) {
        flow->sum = add_wrapping(flow->sum, exchange(rows[k], &flow->line.at[k]));
        widen(&flow->averages, rows[k] = down(flow->sum, run->drop));
    }
    flow->window.at += QUAD, flow->line.at += QUAD;
}

/* Runs a step's codes into ``out``, while a team's trapezoid goes from its box to its arrays. */
INLINE void run_step(pipeline_t *run, flow_t *flow, row_t *out, const row_t *going,
                     char *const *lanes, size_t offset, uintptr_t *ahead, options_t options,
                     int differs_first) {
    const row_t *pairs = run->step_pairs, *const end = pairs + STEP / 2;
    prepare_ring(&flow->window, run->difference), prepare_ring(&flow->line, run->average);
#pragma GCC unroll 1
    do {
        KEEP_POINTER(pairs), KEEP_POINTER(out), KEEP_POINTER(going), KEEP_POINTER(offset);
        KEEP_POINTER(lanes), KEEP_POINTER(flow->window.at), KEEP_POINTER(flow->line.at);
        row_t rows[QUAD];
        UNROLLED
        for (int k = 0; k < QUAD; k++) {
            row_t pair = pairs[k / 2];
            KEEP_ORDER(pair);
            rows[k] = NATIVE(madd_epi16, pair, run->pairs.scales[k % 2]);
            DUE(rows[k]);
        }
        empty_box(going, lanes, offset, STEP * sizeof(word_t));
        fetch(ahead, sizeof rows);
        run_quad(run, flow, rows, options, differs_first);
        transpose_words(rows);
        UNROLLED
        for (int k = 0; k < QUAD; k++)
            out[k] = rows[k];
        pairs += QUAD / 2, out += QUAD, going += STEP, offset += STEP * sizeof(word_t);
    } while (pairs != end);
}

INLINE void run_periods(pipeline_t *run, options_t options, int differs_first) {
    const size_t start = run->start, end = run->end;
    const row_t bias = run->average->rounder.bias;
    flow_t flow;
    flow.differences = flow.averages = empty_range(), flow.sum = run->average->sum + bias;
    flow.window = open_ring(run->difference), flow.line = open_ring(run->average);
    copy_progress(&flow.sections, &run->fused.progress, options);
    size_t t = start;
    do {
        const int now = (t - start) / PERIOD % 2;
        /* At the span's ends, data of no use moves to and from this period's own place. */
        const size_t next = t + PERIOD < end ? t + PERIOD : t, last = t > start ? t - PERIOD : t;
        /* One lane in each period, as for lookahead_t. */
        const size_t lane = t / PERIOD % LANES;
        uintptr_t codes_ahead = (uintptr_t)run->codes.rows[lane] + (t + 3 * PERIOD) * CODE_SIZE;
        uintptr_t output_ahead = (uintptr_t)run->output.rows[lane] + (t + PERIOD) * sizeof(word_t);
        row_t *in = run->inboxes[now], *coming = run->inboxes[!now];
        row_t *out = run->outboxes[now], *going = run->outboxes[!now];
#pragma GCC unroll 1
        for (size_t team = 0; team < TEAMS; team++, in += STEP / 2, out += STEP) {
            row_t *box = coming + team;
            KEEP_POINTER(box), KEEP_POINTER(in);
            fill_box(box, run->codes.rows + team, next * CODE_SIZE, PERIOD * CODE_SIZE);
            if (run->pairs.is_unsigned)
                take_step(run, in, 1);
            else
                take_step(run, in, 0);
            fetch(&codes_ahead, sizeof run->step_pairs);
            run_step(run, &flow, out, going + team, run->output.rows + team, last * sizeof(word_t),
                     &output_ahead, options, differs_first);
        }
    } while ((t += PERIOD) < end);
    copy_progress(&run->fused.progress, &flow.sections, options);
    close_ring(flow.window, run->difference), close_ring(flow.line, run->average);
    run->differences = flow.differences, run->averages = flow.averages;
    run->average->sum = subtract_wrapping(flow.sum, bias);
}

INLINE void pipeline_loop(pipeline_t *run, options_t options) {
    if (run->differs_first)
        run_periods(run, options, 1);
    else
        run_periods(run, options, 0);
}

LOOP_TABLE(pipeline_loops, pipeline_loop, pipeline_t)

/* A difference ahead of the sections runs after the leading shift, and without the offset. */
INLINE void open_early_difference(const pipeline_t *run) {
    row_t *line = run->difference->line;
    for (int k = 0; k < run->difference->stage->length; k++)
        line[k] = subtract_wrapping(up(line[k], run->fused.leading_shift), run->pairs.offset);
}

INLINE void close_early_difference(pipeline_t *run) {
    const count_t shift = run->fused.leading_shift;
    row_t *line = run->difference->line;
    for (int k = 0; k < run->difference->stage->length; k++)
        line[k] = down(add_wrapping(line[k], run->pairs.offset), shift);
    const range_t shifted = run->differences;
    run->differences = (range_t){down(shifted.low, shift), down(shifted.high, shift)};
}

/* Runs whole periods, from ``start`` to ``end``. */
INLINE void run_pipeline(pipeline_t *run) {
    const size_t final = run->end - PERIOD;
    run->drop = run->average->rounder.drop;
    memset(run->outboxes[1], 0, sizeof run->outboxes[1]);
    for (int team = 0; team < TEAMS; team++)
        fill_box(run->inboxes[0] + team, run->codes.rows + team, run->start * CODE_SIZE,
                 PERIOD * CODE_SIZE);
    if (run->differs_first)
        open_early_difference(run);
    pipeline_loops[run->fused.variant](run);
    if (run->differs_first)
        close_early_difference(run);
    for (int team = 0; team < TEAMS; team++)
        empty_box(run->outboxes[(final - run->start) / PERIOD % 2] + team, run->output.rows + team,
                  final * sizeof(word_t), PERIOD * sizeof(word_t));
}
