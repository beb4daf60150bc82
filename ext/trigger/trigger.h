/* The trigger's passes over a short trapezoid. tests/pulses/test_trigger.py has each in
   plain Python. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    STRIDE = 8, /* samples for each value of the slow trace */
    SPAN = 16,  /* the least window and average that shorten() can undo */
};

/* A crossing of the threshold, up or down. Heights count from the trace's resting level. */
typedef struct {
    int64_t row;
    int64_t half_way;   /* where it first reaches half its peak */
    int64_t peak;       /* negative for a fall */
    int64_t half_width; /* samples at half the peak or more */
    int64_t foot_width; /* the same at a tenth */
} crossing_t;

typedef struct {
    int64_t level, threshold;
    int64_t widest; /* no width is followed further than this on either side of the peak */
} discriminator_t;

/* Stores as many of one row's crossings as there is room for, and returns how many it has. */
size_t find_crossings(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
                      crossing_t *crossings, size_t room);

typedef struct {
    int64_t window, average;
} shaper_t;

/* Turns a trapezoid into a shorter one of the same step, as a sum. The step's running sum goes to
   `sums`, ahead of which lie zeros for the windows and averages of both shapers. */
void shorten(const int32_t *trace, int64_t length, shaper_t from, shaper_t to, uint32_t *sums,
             int32_t *shorter);

/* Passes a trapezoid through two moving sums, whose lengths `by` has in strides, and keeps the
   last sample of each stride, times `scale`. `scratch` has room for length / STRIDE and both. */
void slow_trace(const int32_t *trace, int64_t length, shaper_t by, double scale, uint64_t *scratch,
                int32_t *slow);

/* The same samples of the step's own trapezoid, from the `sums` of shorten(). */
void slow_trace_of_sums(const uint32_t *sums, int64_t length, shaper_t by, double scale,
                        uint32_t *scratch, int32_t *slow);
