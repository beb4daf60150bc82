/* step() is the equations, line by line. In most samples they only count, or average the baseline,
 * and skip_calm_samples() does just that. */
#include "event_loop.h"

#include <stdlib.h>
#include <string.h>

enum { SHORTEST_BLOCK = 512 }; /* for the first-level cache */

static const int64_t AT_RAIL = INT64_MIN / 2;

#define INLINE static inline __attribute__((always_inline))

/* A block of samples as 64-bit words. ``levels`` and ``fast`` have their history ahead of them. */
typedef struct {
    int64_t *levels, *fast, *lifted, *trapezoid;
    int64_t *limits;  /* the threshold, but far below zero in a sample that is upset */
    int64_t *columns; /* of each sample in turn, if traces are wanted */
    ptrdiff_t count;
} block_t;

/* A block is no shorter than the history that is moved behind it. */
static size_t block_length(int64_t fast_length) { return SHORTEST_BLOCK + HISTORY * fast_length; }

size_t event_scratch_words(int64_t fast_length) {
    return HISTORY * fast_length + (5 + COLUMNS) * block_length(fast_length);
}

INLINE int64_t smaller(int64_t a, int64_t b) { return a < b ? a : b; }
INLINE int64_t larger(int64_t a, int64_t b) { return a > b ? a : b; }

INLINE void step(const trigger_t *trigger, lines_t *lines, const block_t *block, ptrdiff_t t,
                 int64_t first_overflow, int64_t columns[COLUMNS]) {
    const lines_t last = *lines;
    const int64_t slope = block->fast[t] - block->fast[t - 1], lifted = block->lifted[t];
    const int64_t trapezoid = block->trapezoid[t];
    lines_t now;

    const int over = lifted > trigger->threshold;
    now.above = over || (last.above && lifted > trigger->threshold >> 1);
    const int triggered = now.above > last.above, rising = slope >= 0 ? over : triggered;
    const int at_rail = block->limits[t] == AT_RAIL, falls = block->fast[t] + trigger->fall < 0;
    const int upset = at_rail || falls;

    now.age = rising || upset ? 0 : last.age + last.busy;
    now.busy = now.age != trigger->hold;
    now.pending = rising || (last.pending && !last.event);
    now.event = now.pending && now.age == trigger->pick_off;
    now.width = now.above ? (last.width + 1) & trigger->width_mask : 0;
    now.pile_up = triggered ? last.age < trigger->separation
                            : now.width == trigger->too_long || falls || last.pile_up;
    now.clipped = at_rail || (now.busy && last.clipped);

    now.held = now.busy ? (last.held + 1) & trigger->held_mask : 0;
    const int restarts = at_rail || now.held == trigger->held_mask;
    now.averaged = restarts ? 0 : last.averaged + (last.unsettled && !now.busy);
    now.unsettled = now.averaged != trigger->settling;
    const int64_t height = trapezoid - (last.restorer >> trigger->baseline_shift);
    now.restorer = now.busy             ? last.restorer
                   : last.averaged == 0 ? trapezoid * ((int64_t)1 << trigger->baseline_shift)
                                        : last.restorer + height;

    now.blind = now.above || upset;
    now.triggers = last.triggers + triggered;
    now.live_time = last.live_time + !last.blind;
    now.position = last.position + 1;
    *lines = now;

    columns[SAMPLE] = last.position, columns[EVENT] = now.event, columns[HEIGHT] = height;
    columns[PILE_UP] = now.pile_up, columns[CLIPPED] = now.clipped;
    columns[OVERFLOW] = last.position >= first_overflow, columns[UNSETTLED] = now.unsettled;
    columns[TIME] = last.position & trigger->time_mask;
    columns[TRIGGERS] = now.triggers & trigger->triggers_mask;
    columns[LIVE_TIME] = now.live_time & trigger->live_time_mask;
}

/* Returns for how many samples after a step no flag changes, unless a pulse or an upset comes. */
INLINE int64_t calm_length(const trigger_t *trigger, const lines_t *lines) {
    if (lines->blind || lines->event)
        return 0;
    if (lines->busy) {
        const int64_t next_age = lines->age < trigger->pick_off
                                     ? smaller(trigger->pick_off, trigger->hold)
                                     : trigger->hold;
        return smaller(next_age - lines->age, trigger->held_mask - lines->held) - 1;
    }
    if (lines->averaged == 0)
        return 0;
    return lines->unsettled ? trigger->settling - lines->averaged - 1 : INT32_MAX;
}

/* Runs from ``t`` to the first sample that is above the threshold or upset, or else to ``end``. */
INLINE ptrdiff_t calm_loop(const trigger_t *trigger, lines_t *lines, const block_t *block,
                           ptrdiff_t t, ptrdiff_t end, int averages) {
    int64_t restorer = lines->restorer;
#pragma GCC unroll 4
    for (; t < end; t++) {
        if (block->lifted[t] > block->limits[t])
            break;
        if (averages) {
            int64_t sum = restorer + block->trapezoid[t];
            __asm__("" : "+r"(sum)); /* so that the addition does not wait for the shift */
            restorer = sum - (restorer >> trigger->baseline_shift);
        }
    }
    lines->restorer = restorer;
    return t;
}

/* Returns the next sample that needs a step. */
INLINE ptrdiff_t skip_calm_samples(const trigger_t *trigger, lines_t *lines, const block_t *block,
                                   ptrdiff_t t) {
    const ptrdiff_t end = smaller(t + calm_length(trigger, lines), block->count);
    if (end <= t)
        return t;
    const ptrdiff_t next = lines->busy ? calm_loop(trigger, lines, block, t, end, 0)
                                       : calm_loop(trigger, lines, block, t, end, 1);
    const int64_t skipped = next - t;
    if (lines->busy)
        lines->age += skipped, lines->held += skipped;
    else if (lines->unsettled)
        lines->averaged += skipped;
    lines->live_time += skipped, lines->position += skipped;
    return next;
}

static int append(event_list_t *events, size_t channel, const int64_t columns[COLUMNS]) {
    if (events->count == events->room) {
        const size_t room = 2 * events->room + 1024;
        void *rows = realloc(events->rows, room * sizeof *events->rows);
        if (!rows)
            return 0;
        events->rows = rows, events->room = room;
    }
    int64_t *row = events->rows[events->count++];
    row[0] = channel;
    memcpy(row + 1, columns, EVENT * sizeof *columns);
    return 1;
}

INLINE int run_block(event_list_t *events, const event_channel_t *channel, block_t block) {
    const trigger_t trigger = *channel->trigger;
    lines_t lines = *channel->lines;
    for (ptrdiff_t t = 0; t < block.count;) {
        int64_t own[COLUMNS], *columns = block.columns ? block.columns + t * COLUMNS : own;
        step(&trigger, &lines, &block, t++, channel->first_overflow, columns);
        if (lines.event && !append(events, channel->row, columns))
            return 0;
        if (!block.columns)
            t = skip_calm_samples(&trigger, &lines, &block, t);
    }
    *channel->lines = lines;
    return 1;
}

INLINE void widen(array_t array, size_t start, int64_t *restrict words, ptrdiff_t count) {
#define WIDEN(type) \
    for (ptrdiff_t t = 0; t < count; t++) words[t] = ((const type *)array.data)[start + t]
    switch (array.type) {
    case INT16: WIDEN(int16_t); break;
    case UINT16: WIDEN(uint16_t); break;
    case INT32: WIDEN(int32_t); break;
    default: WIDEN(int64_t); break;
    }
#undef WIDEN
}

/* Works out all that does not depend on the flags, in loops that the compiler can vectorise. */
INLINE void load_block(const event_job_t *job, const event_channel_t *channel, size_t start,
                       block_t block) {
    const trigger_t trigger = *channel->trigger;
    const int64_t baseline = channel->baseline, length = trigger.fast_length;
    const int64_t negate = -(trigger.polarity < 0);
    int64_t *restrict levels = block.levels, *restrict fast = block.fast;
    int64_t *restrict lifted = block.lifted, *restrict limits = block.limits;
    widen(job->codes, start, levels, block.count);
    for (ptrdiff_t t = 0; t < block.count; t++) {
        const int64_t code = levels[t];
        const int is_inside = (code > trigger.low_rail) & (code < trigger.high_rail);
        limits[t] = is_inside ? trigger.threshold : AT_RAIL;
        levels[t] = ((code - baseline) ^ negate) - negate;
    }
    if (job->input.data) {
        widen(job->input, start, levels, block.count);
        for (ptrdiff_t t = 0; t < block.count; t++)
            levels[t] >>= trigger.input_shift;
    }
    for (ptrdiff_t t = 0; t < block.count; t++)
        fast[t] = levels[t] - 2 * levels[t - length] + levels[t - 2 * length];
    int64_t sum = fast[-1];
#pragma GCC unroll 8
    for (ptrdiff_t t = 0; t < block.count; t++)
        fast[t] = sum += fast[t];
    /* AVX2 cannot shift signed 64-bit words, so this has the tail's depth, which is -tail. */
    const uint64_t round_up = ((uint64_t)1 << trigger.tail_shift) - 1;
    for (ptrdiff_t t = 0; t < block.count; t++) {
        const int64_t higher = larger(fast[t - NEAR_TAP * length], fast[t - FAR_TAP * length]);
        const uint64_t depth = -smaller(higher, 0);
        lifted[t] = fast[t] + (int64_t)(depth - ((depth + round_up) >> trigger.tail_shift));
        limits[t] |= (fast[t] + trigger.fall) & INT64_MIN;
    }
    widen(job->trapezoid, start, block.trapezoid, block.count);
}

static void store_column(array_t trace, size_t start, const int64_t *column, ptrdiff_t count) {
    for (ptrdiff_t t = 0; t < count; t++) {
        if (trace.type == INT32)
            ((int32_t *)trace.data)[start + t] = (int32_t)column[t * COLUMNS];
        else
            ((int64_t *)trace.data)[start + t] = column[t * COLUMNS];
    }
}

static block_t block_in(const event_job_t *job, int64_t fast_length) {
    const size_t length = block_length(fast_length);
    block_t block = {.levels = job->scratch + LEVELS_BACK * fast_length};
    block.fast = block.levels + length + FAR_TAP * fast_length;
    block.lifted = block.fast + length;
    block.trapezoid = block.lifted + length;
    block.limits = block.trapezoid + length;
    for (int column = 0; column < COLUMNS; column++)
        if (job->traces[column].data)
            block.columns = block.limits + length;
    return block;
}

INLINE int run_channel(event_job_t *job, const event_channel_t *channel, size_t start, size_t end) {
    const int64_t fast_length = channel->trigger->fast_length;
    const size_t levels_back = LEVELS_BACK * fast_length, fast_back = FAR_TAP * fast_length;
    int64_t *const past_levels = (int64_t *)(channel->lines + 1);
    int64_t *const past_fast = past_levels + levels_back;
    block_t block = block_in(job, fast_length);
    for (; start < end; start += block.count) {
        const size_t place = channel->row * job->samples + start;
        block.count = smaller(block_length(fast_length), end - start);
        memcpy(block.levels - levels_back, past_levels, levels_back * sizeof(int64_t));
        memcpy(block.fast - fast_back, past_fast, fast_back * sizeof(int64_t));
        load_block(job, channel, place, block);
        if (!run_block(&job->events, channel, block))
            return 0;
        for (int column = 0; column < COLUMNS; column++)
            if (job->traces[column].data)
                store_column(job->traces[column], place, block.columns + column, block.count);
        memcpy(past_levels, block.levels + block.count - levels_back, levels_back * sizeof(int64_t));
        memcpy(past_fast, block.fast + block.count - fast_back, fast_back * sizeof(int64_t));
    }
    return 1;
}

#ifdef __x86_64__
static __attribute__((target("avx2,bmi2"))) int
run_with_avx2(event_job_t *job, const event_channel_t *channel, size_t start, size_t end) {
    return run_channel(job, channel, start, end);
}
#endif

int find_events(event_job_t *job, const event_channel_t *channel, size_t start, size_t end) {
#ifdef __x86_64__
    if (job->has_avx2)
        return run_with_avx2(job, channel, start, end);
#endif
    return run_channel(job, channel, start, end);
}
