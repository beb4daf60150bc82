#include "trigger.h"

enum { LONG_SKIP = 128, SHORT_SKIP = 16, PREFETCH_BYTES = 4096 };

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define ALSO_FOR_AVX __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define ALSO_FOR_AVX
#endif

/* Passes whole runs of `skip` samples, as long as they lie from `lowest` to `lowest + span`. */
static inline int64_t skip_runs(const int32_t *trace, int64_t n, int64_t length, int skip,
                                uint32_t lowest, uint32_t span)
{
    for (; n + skip <= length; n += skip) {
        uint32_t most = 0; /* what lies lower wraps round to the top */
#pragma GCC unroll 1 /* so that it becomes vectors, and not single comparisons */
        for (int k = 0; k < skip; k++) {
            const uint32_t above = (uint32_t)trace[n + k] - lowest;
            most = above > most ? above : most;
        }
        if (most > span)
            break;
    }
    return n;
}

/* Returns the first sample from n on that is beyond the threshold. Most samples end here. */
ALSO_FOR_AVX
static int64_t skip_quiet(const int32_t *trace, int64_t n, int64_t length, discriminator_t by)
{
    int64_t low = by.level - by.threshold, high = by.level + by.threshold;
    int32_t lowest = low < INT32_MIN ? INT32_MIN : (int32_t)low;
    int32_t highest = high > INT32_MAX ? INT32_MAX : (int32_t)high;
    const uint32_t span = (uint32_t)highest - (uint32_t)lowest;
    n = skip_runs(trace, n, length, LONG_SKIP, lowest, span);
    n = skip_runs(trace, n, length, SHORT_SKIP, lowest, span);
    while (n < length && lowest <= trace[n] && trace[n] <= highest)
        n++;
    return n;
}

/* Returns the last sample, from `from` to `end`, up to which the trace stays at `least` or more. */
static int64_t last_at_least(const int32_t *trace, int64_t from, int64_t end, int64_t sign,
                             int64_t least)
{
    int64_t step = end < from ? -1 : 1;
    while (from != end && sign * trace[from + step] >= least)
        from += step;
    return from;
}

static crossing_t measure(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
                          int64_t since, int64_t top, int64_t sign)
{
    int64_t level = sign * by.level, peak = sign * trace[top] - level;
    int64_t half = level + (peak + 1) / 2, foot = level + (peak + 9) / 10;
    int64_t first = top - by.widest > since ? top - by.widest : since;
    int64_t last = top + by.widest < length ? top + by.widest : length - 1;
    int64_t up = last_at_least(trace, top, first, sign, half);
    int64_t down = last_at_least(trace, top, last, sign, half);
    int64_t foot_up = last_at_least(trace, up, first, sign, foot);
    int64_t foot_down = last_at_least(trace, down, last, sign, foot);
    return (crossing_t){row, up, sign * peak, down - up + 1, foot_down - foot_up + 1};
}

size_t find_crossings(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
                      crossing_t *crossings, size_t room)
{
    size_t count = 0;
    int64_t since = 0; /* the dip behind the last crossing */
    for (int64_t n = skip_quiet(trace, 0, length, by); n < length;
         n = skip_quiet(trace, n, length, by)) {
        int64_t sign = trace[n] > by.level ? 1 : -1, top = n;
        int64_t peak = sign * (trace[n] - by.level), value = peak;
        /* A crossing ends below half its peak. */
        for (; n < length && 2 * (value = sign * (trace[n] - by.level)) >= peak; n++)
            if (value > peak)
                peak = value, top = n;
        if (count < room)
            crossings[count] = measure(trace, length, row, by, since, top, sign);
        count++;
        /* The next must rise a threshold above the dip, until the trace is back in the noise. */
        int64_t dip = value;
        for (since = n; n < length; n++) {
            value = sign * (trace[n] - by.level);
            if (value < dip)
                dip = value, since = n;
            if (3 * value <= by.threshold || value > dip + by.threshold)
                break;
        }
    }
    return count;
}

/* Both differences of a trapezoid, on a running sum that ends at `sum`. */
#define TWO_DIFFERENCES(sum, by) \
    ((sum)[0] - (sum)[-(by).average] - (sum)[-(by).window] + (sum)[-(by).average - (by).window])

ALSO_FOR_AVX
void shorten(const int32_t *restrict trace, int64_t length, shaper_t from, shaper_t to,
             uint32_t *restrict sums, int32_t *restrict shorter)
{
    /* The trace is the step's running sum, differenced twice. That is undone modulo 2^32, SPAN
       samples at a time, since none of those depends on another. */
    const uint32_t *one = sums - from.average, *other = sums - from.window;
    const uint32_t *both = one - from.window;
    int64_t n = 0;
    for (; n + SPAN <= length; n += SPAN) {
        uint32_t next[SPAN];
        __builtin_prefetch((const void *)((uintptr_t)(trace + n) + PREFETCH_BYTES));
#pragma GCC unroll 1
        for (int k = 0; k < SPAN; k++)
            next[k] = (uint32_t)trace[n + k] + one[n + k] + other[n + k] - both[n + k];
        for (int k = 0; k < SPAN; k++)
            sums[n + k] = next[k];
    }
    for (; n < length; n++)
        sums[n] = (uint32_t)trace[n] + one[n] + other[n] - both[n];
    for (n = 0; n < length; n++)
        shorter[n] = (int32_t)TWO_DIFFERENCES(sums + n, to);
}

void slow_trace(const int32_t *trace, int64_t length, shaper_t by, double scale,
                uint64_t *restrict scratch, int32_t *restrict slow)
{
    /* The running sums wrap, and their differences are exact all the same. */
    uint64_t once = 0, twice = 0;
    for (int64_t j = 0; j < by.average + by.window; j++)
        *scratch++ = 0;
    for (int64_t j = 0; j < length / STRIDE; j++) {
        for (int k = 0; k < STRIDE; k++)
            twice += once += (uint64_t)trace[j * STRIDE + k];
        scratch[j] = twice;
        int64_t value = (int64_t)((double)(int64_t)TWO_DIFFERENCES(scratch + j, by) * scale);
        slow[j] = value > INT32_MAX ? INT32_MAX : value < INT32_MIN ? INT32_MIN : (int32_t)value;
    }
}

ALSO_FOR_AVX
void slow_trace_of_sums(const uint32_t *restrict sums, int64_t length, shaper_t by, double scale,
                        uint32_t *restrict scratch, int32_t *restrict slow)
{
    for (int64_t j = 0; j < by.average + by.window; j++)
        *scratch++ = 0;
    for (int64_t j = 0; j < length / STRIDE; j++)
        scratch[j] = sums[(j + 1) * STRIDE - 1];
    for (int64_t j = 0; j < length / STRIDE; j++)
        slow[j] = (int32_t)((int32_t)TWO_DIFFERENCES(scratch + j, by) * scale);
}
