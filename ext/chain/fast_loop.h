/* The loop of fast_path.h: every stage and both transposes, four rows at a time. Its speed is set
 * by its count of instructions, the more so on a core that runs two threads.
 *
 * During a period, the next period's codes come into one tile and the last one's trapezoid leaves
 * another, one lane set in each step. After an overflow the values are garbage, so sums wrap. */

#include "transpose.h"
#include "delay_line.h"

enum { QUAD = PART_WORDS, PERIOD = LANE_SETS * STEP, CODE_SIZE = sizeof(int16_t), CACHE_LINE = 64 };

typedef struct {
    fused_t fused;
    pairs_t pairs;
    count_t drop;                  /* the average's */
    range_t differences, averages; /* found by the loop */
    node_t *difference, *average;
    int differs_first, ends_record;
    trace_t codes, output;
    size_t start, end;
    row_t step_pairs[STEP / 2], input_tiles[2][PERIOD / 2], output_tiles[2][PERIOD];
} fast_loop_t;

/* What the loop keeps in registers. */
typedef struct {
    progress_t sections;
    range_t differences, averages;
    row_t sum; /* the average's, with the rounding bias */
    ring_t window, line;
} loop_state_t;

INLINE void prefetch_bytes(uintptr_t *ahead, int bytes) {
    UNROLLED
    for (int done = 0; done < bytes; done += CACHE_LINE)
        __builtin_prefetch((const void *)(*ahead + done), 0, 2);
    *ahead += bytes;
    KEEP_POINTER(*ahead);
}

INLINE void take_step(fast_loop_t *run, const row_t *tile, int is_unsigned) {
    UNROLLED
    for (int k = 0; k < STEP / 2; k += LANE_SETS)
        take_pairs(&run->pairs, tile + k, run->step_pairs + k, is_unsigned);
}

INLINE void difference_rows(loop_state_t *state, row_t rows[QUAD]) {
    UNROLLED
    for (int k = 0; k < QUAD; k++)
        extend_range(&state->differences,
                     rows[k] = delay_difference(rows[k], &state->window.at[k]));
}

/* Takes the rows through each stage in turn, which gives results time to arrive. */
INLINE void run_quad(fast_loop_t *run, loop_state_t *state, row_t rows[QUAD], options_t options,
                     int differs_first) {
    if (differs_first) {
        difference_rows(state, rows); /* the offset cancels */
    } else {
        UNROLLED
        for (int k = 0; k < QUAD; k++)
            rows[k] = add_wrapping(rows[k], run->pairs.offset);
    }
    UNROLLED
    for (int k = 0; k < QUAD; k++)
        COMPUTE_NOW(rows[k]);
    UNROLLED
    for (int k = 0; k < QUAD; k++) {
        __asm__ volatile("" ::: "memory"); /* coefficients are better read again than held */
        rows[k] = fused_row(&run->fused, &state->sections, rows[k], options);
        COMPUTE_NOW(rows[k]);
    }
    if (!differs_first)
        difference_rows(state, rows);
    UNROLLED
    for (int k = 0; k < QUAD; k++) {
        state->sum = add_wrapping(state->sum, delay_difference(rows[k], &state->line.at[k]));
        extend_range(&state->averages, rows[k] = shift_right(state->sum, run->drop));
    }
    state->window.at += QUAD, state->line.at += QUAD;
}

/* Runs a step's codes into ``out``, while a lane set's trapezoid leaves its tile. */
INLINE void run_step(fast_loop_t *run, loop_state_t *state, row_t *out, const row_t *last_output,
                     char *const *lanes, size_t offset, uintptr_t *ahead, options_t options,
                     int differs_first) {
    const row_t *pairs = run->step_pairs, *const end = pairs + STEP / 2;
    prepare_ring(&state->window, run->difference), prepare_ring(&state->line, run->average);
#pragma GCC unroll 1
    do {
        KEEP_POINTER(pairs), KEEP_POINTER(out), KEEP_POINTER(last_output), KEEP_POINTER(offset);
        KEEP_POINTER(lanes), KEEP_POINTER(state->window.at), KEEP_POINTER(state->line.at);
        row_t rows[QUAD];
        UNROLLED
        for (int k = 0; k < QUAD; k++) {
            row_t pair = pairs[k / 2];
            KEEP_ORDER(pair);
            rows[k] = dot_of_halves(pair, run->pairs.scales[k % 2]);
            COMPUTE_NOW(rows[k]);
        }
        store_tile(last_output, lanes, offset, STEP * sizeof(word_t));
        prefetch_bytes(ahead, sizeof rows);
        run_quad(run, state, rows, options, differs_first);
        transpose_words(rows);
        UNROLLED
        for (int k = 0; k < QUAD; k++)
            out[k] = rows[k];
        pairs += QUAD / 2, out += QUAD, last_output += STEP, offset += STEP * sizeof(word_t);
    } while (pairs != end);
}

INLINE void run_periods(fast_loop_t *run, options_t options, int differs_first) {
    const size_t start = run->start, end = run->end;
    const row_t bias = run->average->rounder.bias;
    loop_state_t state;
    state.differences = state.averages = empty_range(), state.sum = run->average->sum + bias;
    state.window = open_ring(run->difference), state.line = open_ring(run->average);
    copy_progress(&state.sections, &run->fused.progress, options);
    size_t t = start;
    do {
        const int now = (t - start) / PERIOD % 2;
        /* At the span's ends, data of no use moves to and from this period's own place. */
        const size_t next = t + PERIOD < end ? t + PERIOD : t, last = t > start ? t - PERIOD : t;
        uintptr_t codes_ahead = upcoming(&run->codes, t / PERIOD, t, 3 * PERIOD);
        uintptr_t output_ahead = upcoming(&run->output, t / PERIOD, t, PERIOD);
        row_t *in = run->input_tiles[now], *next_input = run->input_tiles[!now];
        row_t *out = run->output_tiles[now], *last_output = run->output_tiles[!now];
#pragma GCC unroll 1
        for (size_t lane_set = 0; lane_set < LANE_SETS; lane_set++, in += STEP / 2, out += STEP) {
            row_t *tile = next_input + lane_set;
            KEEP_POINTER(tile), KEEP_POINTER(in);
            load_tile(tile, run->codes.rows + lane_set, next * CODE_SIZE, PERIOD * CODE_SIZE);
            if (run->pairs.is_unsigned)
                take_step(run, in, 1);
            else
                take_step(run, in, 0);
            prefetch_bytes(&codes_ahead, sizeof run->step_pairs);
            run_step(run, &state, out, last_output + lane_set, run->output.rows + lane_set,
                     last * sizeof(word_t), &output_ahead, options, differs_first);
        }
    } while ((t += PERIOD) < end);
    copy_progress(&run->fused.progress, &state.sections, options);
    close_ring(state.window, run->difference), close_ring(state.line, run->average);
    run->differences = state.differences, run->averages = state.averages;
    run->average->sum = subtract_wrapping(state.sum, bias);
}

INLINE void fast_loop(fast_loop_t *run, options_t options) {
    if (VECTOR_BITS == 128) /* a branch costs these little, and halves their time to compile */
        run_periods(run, options, run->differs_first);
    else if (run->differs_first)
        run_periods(run, options, 1);
    else
        run_periods(run, options, 0);
}

LOOP_TABLE(fast_loops, fast_loop, fast_loop_t)

/* A difference ahead of the sections runs after the leading shift, and without the offset. */
INLINE void open_early_difference(const fast_loop_t *run) {
    const count_t shift = run->fused.leading_shift;
    const row_t offset = run->pairs.offset;
    const ring_t ring = open_ring(run->difference);
    for (row_t *row = run->difference->line; row < ring.end; row++)
        *row = subtract_wrapping(shift_left(*row, shift), offset);
}

INLINE void close_early_difference(fast_loop_t *run) {
    const count_t shift = run->fused.leading_shift;
    const row_t offset = run->pairs.offset;
    const ring_t ring = open_ring(run->difference);
    for (row_t *row = run->difference->line; row < ring.end && !run->ends_record; row++)
        *row = shift_right(add_wrapping(*row, offset), shift);
    const range_t shifted = run->differences;
    run->differences = (range_t){shift_right(shifted.low, shift), shift_right(shifted.high, shift)};
}

/* Runs whole periods, from ``start`` to ``end``. */
INLINE void run_fast_loop(fast_loop_t *run) {
    const size_t final = run->end - PERIOD;
    run->drop = run->average->rounder.drop;
    for (int lane_set = 0; lane_set < LANE_SETS; lane_set++)
        load_tile(run->input_tiles[0] + lane_set, run->codes.rows + lane_set,
                  run->start * CODE_SIZE, PERIOD * CODE_SIZE);
    if (run->differs_first)
        open_early_difference(run);
    fast_loops[run->fused.variant](run);
    if (run->differs_first)
        close_early_difference(run);
    for (int lane_set = 0; lane_set < LANE_SETS; lane_set++)
        store_tile(run->output_tiles[(final - run->start) / PERIOD % 2] + lane_set,
                   run->output.rows + lane_set, final * sizeof(word_t), PERIOD * sizeof(word_t));
}
