/* One pass over a bit-true trapezoid's error, where NumPy would take seven. */
#include <math.h>

#include "threads.h"

typedef struct {
    double largest, sum, squares;
} moments_t;

enum { STRANDS = 8 }; /* sums side by side, in a fixed order that any machine can keep */

static inline __attribute__((always_inline)) moments_t
moments_as(array_t trapezoid, sample_type_t type, double lsb, const double *ideal, size_t count) {
    double largest[STRANDS] = {0}, sum[STRANDS] = {0}, squares[STRANDS] = {0};
#define ADD_SAMPLE(n, k)                                                          \
    {                                                                             \
        const double word = type == INT32 ? ((const int32_t *)trapezoid.data)[n]  \
                                          : (double)((const int64_t *)trapezoid.data)[n]; \
        const double error = word * lsb - ideal[n];                               \
        largest[k] = largest[k] > fabs(error) ? largest[k] : fabs(error);         \
        sum[k] += error, squares[k] += error * error;                             \
    }
    size_t n = 0;
    for (; n + STRANDS <= count; n += STRANDS)
#pragma GCC unroll 1 /* so that it becomes vectors */
        for (int k = 0; k < STRANDS; k++)
            ADD_SAMPLE(n + k, k)
    for (; n < count; n++)
        ADD_SAMPLE(n, 0)
    moments_t all = {0};
    for (int k = 0; k < STRANDS; k++)
        all = (moments_t){fmax(all.largest, largest[k]), all.sum + sum[k], all.squares + squares[k]};
    if (isnan(all.squares)) /* which no comparison keeps */
        all.largest = NAN;
    return all;
}

static moments_t moments_of(array_t trapezoid, double lsb, const double *ideal, size_t count) {
    return trapezoid.type == INT32 ? moments_as(trapezoid, INT32, lsb, ideal, count)
                                   : moments_as(trapezoid, INT64, lsb, ideal, count);
}
