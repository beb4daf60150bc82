/* Simulates a netlist clock by clock. Cell k drives net k. */
#ifndef NETLIST_H
#define NETLIST_H

#include <stddef.h>
#include <stdint.h>

/* The kinds of cell, and what p[] holds for each. KINDS in deconv48.hardware.netlist.engine lists
 * them in the same order. */
typedef enum {
    PORT,
    CONSTANT, /* the value */
    FIELD,    /* the lowest bit, and whether the field is unsigned */
    ADD,      /* the first term's shift and sign, then the second's */
    POST_ADD, /* 1 for each input in use */
    MULTIPLY,
    COMPARE,
    MUX,
    LOGIC,    /* a mask of the inputs in use, one of those inverted, and 1 for OR */
    JOIN,     /* each input's width */
    ROUND,    /* the bits to drop, and the rule's index in deconv48.fixed.word.ROUNDINGS */
    REGISTER, /* the initial value, and whether in[1] is its own enable */
    DELAY,    /* the length */
    MEMORY,   /* the address bits, flags, and the start and count of its words in `words` */
    DSP48E1,  /* The slices come last. For each: OPMODE, and flags for its registers. */
    DSP48E2,
    DSP48A1
} cell_kind_t;

typedef struct {
    int64_t kind, bits, in[4], p[4];
} cell_t;

typedef struct {
    const int64_t *ports; /* as ports[port][cycle] */
    size_t port_count;
    const uint8_t *rst, *ce;
    size_t cycles;
    const int64_t *taps; /* nets to record after each edge, as traces[tap][cycle] */
    size_t tap_count;
    int64_t *traces;
} stimulus_t;

typedef struct machine machine_t;

/* Cells come in the order of their logic; the first of them are the ports. `words` has what the
 * memories power up with. The net `enable` is the clock enable, or else, if it is negative, the
 * stimulus has it. A machine is one allocation, which free() releases, and starts as after a reset. */
typedef struct {
    machine_t *(*create)(const cell_t *cells, int count, const int64_t *words, int enable);
    void (*run)(machine_t *machine, const stimulus_t *stimulus);
} engine_t;

extern const engine_t ENGINE_64, ENGINE_128; /* by the widest net that they hold */

#endif
