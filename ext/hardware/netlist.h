/* Simulates a netlist clock by clock. Cell k drives net k. */
#ifndef NETLIST_H
#define NETLIST_H

#include <stddef.h>
#include <stdint.h>

typedef enum {
    PORT, CONSTANT, FIELD, ADD, POST_ADD, MULTIPLY, COMPARE, MUX, LOGIC, JOIN, ROUND,
    REGISTER, DELAY, MEMORY,
    E1, E2, A1 /* the slices */
} cell_kind_t;

/* What p[] means for each kind is in deconv48.hardware.engine, which fills it in. */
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
