/* The event stage of structures/event_stage.py as one loop, for one channel behind its filter. */
#ifndef EVENT_LOOP_H
#define EVENT_LOOP_H

#include "threads.h"

/* The first is the sample's number, and the last is not zero in a sample that has an event. */
typedef enum {
    SAMPLE, HEIGHT, TIME, PILE_UP, CLIPPED, OVERFLOW, UNSETTLED, TRIGGERS, LIVE_TIME, EVENT, COLUMNS
} column_t;

/* A mask has the bits of a counter that wraps. */
typedef struct {
    int64_t threshold, fall, pick_off, hold, separation, too_long, settling;
    int64_t fast_length, tail_shift, baseline_shift, low_rail, high_rail;
    int64_t width_mask, held_mask, time_mask, triggers_mask, live_time_mask;
    int64_t polarity, input_shift;
} trigger_t;

/* In fast lengths: how far the stage reads back in the levels, and in the fast filter. */
enum { LEVELS_BACK = 2, NEAR_TAP = 2, FAR_TAP = 6, HISTORY = LEVELS_BACK + FAR_TAP };

/* Each line's last word. In a channel's state, the history of those two lies behind it. */
typedef struct {
    int64_t position; /* of the next sample */
    int64_t above, age, busy, pending, event, width, pile_up, clipped;
    int64_t held, averaged, unsettled, restorer, blind, triggers, live_time;
} lines_t;

/* A row has an event's channel, and then its columns up to EVENT. */
typedef struct {
    int64_t (*rows)[COLUMNS];
    size_t count, room;
} event_list_t;

/* The arrays have a row for each channel. Without ``input``, that is the code less the baseline. */
typedef struct {
    array_t codes, input, trapezoid;
    array_t traces[COLUMNS]; /* those that are wanted */
    size_t samples;          /* in a row */
    event_list_t events;
    int64_t *scratch;
    int has_avx2;
} event_job_t;

typedef struct {
    const trigger_t *trigger;
    lines_t *lines;
    size_t row;
    int64_t baseline, first_overflow;
} event_channel_t;

/* The words of ``scratch`` that a channel needs. */
size_t event_scratch_words(int64_t fast_length);

/* Runs a channel's samples from ``start`` to ``end``. Returns 0 if memory ran out. */
int find_events(event_job_t *job, const event_channel_t *channel, size_t start, size_t end);

#endif
