/* Runs groups of channels over one chunk, on several threads. */
#ifndef THREADS_H
#define THREADS_H

#include "chain.h"

/* Channels that run side by side. Spare lanes repeat the last. */
typedef struct group {
    const kernel_t *kernel;
    const plan_t *plan;
    size_t rows[MAX_LANES];
    const int64_t *coefficients[MAX_LANES];
    chain_t *chain; /* exists only from the first chunk to the last, so many records need little */
    size_t done;    /* samples of this chunk */
    struct group *next;
} group_t;

/* A C-ordered array with a row for each channel, or NULL for a trace that is not wanted. */
typedef struct {
    char *data;
    sample_type_t type;
} array_t;

typedef struct {
    array_t codes, outputs[MAX_STAGES];
    size_t samples;
    int last;
    const int64_t *baselines;
    statistics_t *statistics; /* of each stage, for each channel */
} chunk_t;

typedef enum { FINISHED, CODE_OUT_OF_RANGE, OUT_OF_MEMORY, INTERRUPTED } outcome_t;

/* Points a trace at the group's rows of an array that has ``samples`` in each. */
void find_rows(trace_t *trace, array_t array, const group_t *group, size_t samples);

/* The calling thread is one of ``threads``, and polls ``interrupted`` now and then. */
outcome_t run_groups(group_t *groups, size_t group_count, const chunk_t *chunk, size_t threads,
                     int (*interrupted)(void));

#endif
