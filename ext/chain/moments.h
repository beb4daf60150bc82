/* One pass over a bit-true trapezoid's error, where NumPy would take seven. */
#include <math.h>

#include "threads.h"

typedef struct {
    double largest, sum, squares;
} moments_t;

enum { STRANDS = 8 }; /* sums side by side, in a fixed order that any machine can keep */

typedef struct {
    double largest[STRANDS], sum[STRANDS], squares[STRANDS];
} strands_t;

static inline void add_error(strands_t *to, int k, double error) {
    to->largest[k] = to->largest[k] > fabs(error) ? to->largest[k] : fabs(error);
    to->sum[k] += error, to->squares[k] += error * error;
}

static inline double word_at(const char *words, sample_type_t type, size_t n) {
    return type == INT32 ? ((const int32_t *)words)[n] : (double)((const int64_t *)words)[n];
}

static inline __attribute__((always_inline)) moments_t
moments_as(const char *words, sample_type_t type, double lsb, const double *ideal, size_t count) {
    strands_t strands = {0};
    size_t n = 0;
    for (; n + STRANDS <= count; n += STRANDS)
#pragma GCC unroll 1 /* so that it becomes vectors */
        for (int k = 0; k < STRANDS; k++)
            add_error(&strands, k, word_at(words, type, n + k) * lsb - ideal[n + k]);
    for (; n < count; n++)
        add_error(&strands, 0, word_at(words, type, n) * lsb - ideal[n]);
    moments_t all = {0};
    for (int k = 0; k < STRANDS; k++) {
        all.largest = fmax(all.largest, strands.largest[k]);
        all.sum += strands.sum[k], all.squares += strands.squares[k];
    }
    if (isnan(all.squares)) /* which no comparison keeps */
        all.largest = NAN;
    return all;
}

static moments_t moments_of(array_t trapezoid, double lsb, const double *ideal, size_t count) {
    return trapezoid.type == INT32 ? moments_as(trapezoid.data, INT32, lsb, ideal, count)
                                   : moments_as(trapezoid.data, INT64, lsb, ideal, count);
}
