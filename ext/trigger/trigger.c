#include "trigger.h"

enum { SKIP = 32 };

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define ALSO_FOR_AVX2 __attribute__((target_clones("avx2", "default")))
#else
#define ALSO_FOR_AVX2
#endif

/* Returns the first sample from n on that is beyond the threshold. Most samples end here. */
ALSO_FOR_AVX2
static int64_t skip_quiet(const int32_t *trace, int64_t n, int64_t length, discriminator_t by)
{
    int64_t low = by.level - by.threshold, high = by.level + by.threshold;
    int32_t lowest = low < INT32_MIN ? INT32_MIN : (int32_t)low;
    int32_t highest = high > INT32_MAX ? INT32_MAX : (int32_t)high;
    for (; n + SKIP <= length; n += SKIP) {
        int32_t beyond = 0;
#pragma GCC unroll 1 /* so that it becomes vectors, and not SKIP comparisons */
        for (int k = 0; k < SKIP; k++)
            beyond |= -(trace[n + k] < lowest) | -(trace[n + k] > highest);
        if (beyond)
            break;
    }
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

static swing_t measure(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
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
    return (swing_t){row, up, sign * peak, down - up + 1, foot_down - foot_up + 1};
}

size_t find_swings(const int32_t *trace, int64_t length, int64_t row, discriminator_t by,
                   swing_t *swings, size_t room)
{
    size_t count = 0;
    int64_t since = 0; /* the dip behind the last swing */
    for (int64_t n = skip_quiet(trace, 0, length, by); n < length;
         n = skip_quiet(trace, n, length, by)) {
        int64_t sign = trace[n] > by.level ? 1 : -1, top = n;
        int64_t peak = sign * (trace[n] - by.level), value = peak;
        /* A swing ends below half its peak. */
        for (; n < length && 2 * (value = sign * (trace[n] - by.level)) >= peak; n++)
            if (value > peak)
                peak = value, top = n;
        if (count < room)
            swings[count] = measure(trace, length, row, by, since, top, sign);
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

void slow_trace(const int32_t *trace, int64_t length, int smooth, int64_t average, int64_t window,
                double scale, uint64_t *restrict sums, int32_t *restrict slow)
{
    /* The running sums wrap, and their differences are exact all the same. */
    uint64_t once = 0, twice = 0;
    for (int64_t j = 0; j < average + window; j++)
        *sums++ = 0;
    for (int64_t j = 0; j < length / STRIDE; j++, trace += STRIDE) {
        if (!smooth)
            for (int k = 0; k < STRIDE - 1; k++)
                twice += once += (uint64_t)trace[k];
        sums[j] = twice += once += (uint64_t)trace[STRIDE - 1];
        uint64_t sum = twice - sums[j - average] - sums[j - window] + sums[j - average - window];
        int64_t value = (int64_t)((double)(int64_t)sum * scale);
        slow[j] = value > INT32_MAX ? INT32_MAX : value < INT32_MIN ? INT32_MIN : (int32_t)value;
    }
}

ALSO_FOR_AVX2
void shorten(const int32_t *restrict trace, int64_t length, int64_t window, int64_t average,
             uint32_t *restrict sums, int32_t *restrict shorter)
{
    /* The trace is the step's running sum, differenced twice over SPAN. That is undone, modulo
       2^32, and the running sum is differenced again. */
    for (int k = 0; k < LEAD; k++)
        *sums++ = 0;
    for (int64_t n = 0; n < length; n++)
        sums[n] = (uint32_t)trace[n] + 2 * sums[n - SPAN] - sums[n - 2 * SPAN];
    for (int64_t n = 0; n < length; n++)
        shorter[n] = (int32_t)(sums[n] - sums[n - average] - sums[n - window] +
                               sums[n - average - window]);
}
