/* The bit-true kernel: runs a graph of stages over a group of channels, one to a SIMD lane. */
#ifndef CHAIN_H
#define CHAIN_H

#include <stddef.h>
#include <stdint.h>

enum { MAX_STAGES = 256, MAX_ORDER = 8, MAX_LANES = 16 };

typedef enum {
    INPUT, SECTION, DIFFERENCE, AVERAGE, ACCUMULATOR, SUM, IF_LESS, IF_EQUAL, OVERFLOWED, CODE
} kind_t;
typedef enum { FLOOR, TOWARD_ZERO, HALF_UP, HALF_AWAY, HALF_EVEN } rounding_t;
typedef enum { INT16, UINT16, INT32, INT64, FLOAT64 } sample_type_t;

static inline size_t size_of(sample_type_t type) {
    return type >= INT64 ? 8 : type == INT32 ? 4 : 2;
}

typedef struct {
    kind_t kind;
    int bits, unlimited_bits, drop; /* the word's width, and the rounded sum's */
    rounding_t rounding;
    int saturate, is_unsigned;
    int source;   /* the node that it reads, unless it has terms */
    int joined;   /* that is the node before, and no other stage reads it */
    int taped;    /* the node is kept on a tape, with ``history`` samples of its past */
    int history;
    int loop_stages; /* how many stages form a loop with it, if it is the first of several */
    int term_count;  /* IF_LESS and IF_EQUAL compare two, and select the third or else the fourth */
    int polarity; /* of INPUT: 1 or -1 */
    int length;   /* of the delay line */
    /* A section's sum is (b x << forward_align) + (a y << feedback_align) + residue. */
    int forward_count, feedback_count, forward_align, feedback_align, residue_delay;
    int narrow;     /* every factor fits 32 bits */
    int long_sum;   /* the sum passes 63 bits, though the rounded sum does not */
    int lead_shift; /* log2 of b[0], or -1 if that is no power of two; of a gain, the nearest */
} stage_t;

static inline int has_terms(const stage_t *stage) { return stage->term_count > 0; }

/* With x = node[n - age], a term is b x, b x of 32-bit factors, x, -x or b; then << align.
 * The terms of OVERFLOWED only name the nodes that are WATCHED. CODE has one, and ignores it. */
typedef enum { PRODUCT, NARROW_PRODUCT, ADDED, SUBTRACTED, CONSTANT, WATCHED } form_t;

typedef struct {
    form_t form;
    int node, age, align;
} term_t;

typedef struct {
    int stage_count, term_count, output;
    stage_t stages[MAX_STAGES + 1]; /* zeros stand behind the last, and are joined to nothing */
    const term_t *terms;            /* of each stage in turn */
    int64_t code_min, code_max;
} plan_t;

typedef struct {
    int64_t baseline;
    const int64_t *coefficients; /* b, then a, or one for each term, of each stage in turn */
} channel_t;

/* Where each lane's samples lie. A trace whose first row is NULL is not wanted. */
typedef struct {
    sample_type_t type;
    char *rows[MAX_LANES];
    uintptr_t next_group; /* if not 0, where the samples lie that are likely to run next */
} trace_t;

typedef struct {
    int64_t minimum, maximum, overflows, first_overflow;
} statistics_t;

/* (1 + b[0]/z + b[1]/z^2) / (1 + a[0]/z + a[1]/z^2) */
typedef struct {
    int order;
    double b[2], a[2];
} float_section_t;

typedef struct {
    int window, average, section_count;
    float_section_t sections[MAX_ORDER];
    double gain, lsb; /* with the polarity; the worth of a bit-true trapezoid's unit */
} float_plan_t;

/* A trapezoid of FLOAT64 is written. Any other is read, and gives each lane's largest error. */
typedef struct {
    trace_t codes, trapezoid;
    size_t samples;
    int64_t baselines[MAX_LANES];
    double errors[MAX_LANES];
} float_job_t;

typedef struct chain chain_t;

/* One instance of template.h. A chain is a single allocation that free() releases. */
typedef struct {
    int lanes;
    /* ``used`` is NULL, or a finished chain of this instance and plan, whose memory it takes. */
    chain_t *(*create)(const plan_t *plan, const channel_t *channels, chain_t *used);
    /* Returns 0, leaving the chain unusable, at a code outside the ADC's range. If the record
     * ``ends`` with these samples, only the statistics are of use afterwards. */
    int (*run)(chain_t *chain, const trace_t *codes, const trace_t *outputs, size_t samples,
               int ends);
    /* Fills in these rows of a table that has a column for each stage. */
    void (*statistics)(const chain_t *chain, const size_t *rows, statistics_t *table);
    /* Returns 0 if memory ran out. Only some instances with 64-bit words have it. */
    int (*run_floats)(const float_plan_t *plan, float_job_t *job);
} kernel_t;

typedef struct {
    const char *name;
    const kernel_t *single[2], *vector[2]; /* in general, and for plans that fit 32-bit words */
} path_t;

/* Fills in the paths that this processor runs, the fastest first, and returns their number. */
enum { MAX_PATHS = 5 };
int available_paths(path_t *paths);

#endif
