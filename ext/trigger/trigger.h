/* The trigger's passes over a short trapezoid. tests/pulses/test_trigger.py has each in
   plain Python. */
#pragma once

#include <stddef.h>
#include <stdint.h>

enum {
    STRIDE = 8, /* samples for each value of the slow trace */
    SPAN = 16,  /* the window and average that shorten() starts from */
    LEAD = 4 * SPAN,
};

/* A swing of the trace beyond the threshold. Heights count from the trace's resting level. */
typedef struct {
    int64_t row;
    int64_t crossing;   /* where it first reaches half its peak */
    int64_t peak;       /* negative for a fall */
    int64_t half_width; /* samples at half the peak or more */
    int64_t foot_width; /* the same at a tenth */
} swing_t;

typedef struct {
    int64_t level, threshold;
    int64_t widest; /* no width is followed further than this on either side of the peak */
} discriminator_t;

/* Stores as many of one row's swings as there is room for, and returns how many it has. */
size_t find_swings(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
                   swing_t *swings, size_t room);

/* Passes the trace through moving sums of `average` and `window` strides, and keeps the last
   sample of each stride, times `scale`. Of a `smooth` trace only those samples are summed.
   `sums` is scratch for length / STRIDE + average + window. */
void slow_trace(const int32_t *trace, int64_t length, int smooth, int64_t average, int64_t window,
                double scale, uint64_t *sums, int32_t *slow);

/* Turns a trapezoid whose window and average are SPAN into one of a shorter average, as a sum.
   `sums` is scratch for LEAD + length; window + average is at most LEAD. */
void shorten(const int32_t *trace, int64_t length, int64_t window, int64_t average, uint32_t *sums,
             int32_t *shorter);
