/* The netlist simulator, compiled once for each width of net. */
#include <stdlib.h>
#include <string.h>

#include "dsp48a1.h"
#include "dsp48e.h"
#include "netlist.h"

#if NET_BITS == 64
typedef int64_t net_t;
typedef uint64_t unet_t;
#else
typedef __int128 net_t;
typedef unsigned __int128 unet_t;
#endif

/* A cell and its state. */
typedef struct {
    cell_t cell;
    net_t value, next;
    const net_t *in[4];
    int64_t a, b, c, m[2]; /* a slice's registers ahead of P */
    int64_t *line, cursor; /* a memory, which a reset does not clear; a delay masks it instead */
    int filled;
} part_t;

struct machine {
    part_t **logic, **clocked; /* each list ends with NULL */
    const net_t *enable;
    part_t parts[];
};

enum { HAS_A = 1, HAS_B = 2, HAS_C = 4, HAS_M = 8, HAS_P = 16 }; /* a slice's registers, in p[1] */
enum { IS_WRITTEN = 1, HAS_ENABLE = 2, IS_REGISTERED = 4 };      /* a memory's, in p[1] */
enum { FLOOR, TOWARD_ZERO, HALF_UP, HALF_AWAY, HALF_EVEN };

static inline net_t wrap(unet_t value, int bits) {
    return (net_t)(value << (NET_BITS - bits)) >> (NET_BITS - bits);
}

SLICE_FUNCTION int64_t run_dsp48e(e_generation_t generation, part_t *part, int edge, int rst, int ce) {
    const int64_t *p = part->cell.p, w_and_z = generation == GENERATION_E2 ? 0x1F0 : 0x70;
    const e_attributes_t set = {.AREG = !!(p[1] & HAS_A), .BREG = !!(p[1] & HAS_B),
                                .CREG = !!(p[1] & HAS_C), .MREG = !!(p[1] & HAS_M), .PREG = edge};
    const e_inputs_t in = {.A = (int64_t)*part->in[0], .B = (int64_t)*part->in[1],
                           .C = (int64_t)*part->in[2], .PCIN = (int64_t)*part->in[3],
                           .OPMODE = (p[0] & w_and_z) | 5,
                           .CEA2 = ce, .CEB2 = ce, .CEC = ce, .CEM = ce, .CEP = ce,
                           .RSTA = rst, .RSTB = rst, .RSTC = rst, .RSTM = rst, .RSTP = rst};
    e_registers_t q = {.a2 = part->a, .b2 = part->b, .c = part->c, .m_x = part->m[0],
                       .m_y = part->m[1], .result.p = (int64_t)part->value}, d;
    e_outputs_t out;
    e_evaluate(generation, &set, &in, &q, &d, &out);
    if (!edge)
        return out.P;
    e_clock(&set, &in, &q, &d);
    part->a = q.a2, part->b = q.b2, part->c = q.c, part->m[0] = q.m_x, part->m[1] = q.m_y;
    return q.result.p;
}

/* A slice in the one role that netlists give it: P = W + Z + A B. Returns P, after an edge if asked. */
SLICE_FUNCTION int64_t run_slice(part_t *part, int edge, int rst, int ce) {
    if (part->cell.kind == DSP48E1)
        return run_dsp48e(GENERATION_E1, part, edge, rst, ce);
    if (part->cell.kind == DSP48E2)
        return run_dsp48e(GENERATION_E2, part, edge, rst, ce);
    const int64_t *p = part->cell.p;
    int64_t a = (int64_t)*part->in[0], b = (int64_t)*part->in[1];
    int64_t c = (int64_t)*part->in[2], pcin = (int64_t)*part->in[3];
    const a1_attributes_t set = {.A1REG = !!(p[1] & HAS_A), .B1REG = !!(p[1] & HAS_B),
                                 .CREG = !!(p[1] & HAS_C), .MREG = !!(p[1] & HAS_M), .PREG = edge};
    const a1_inputs_t in = {.A = a, .B = b, .C = c, .PCIN = pcin, .OPMODE = (p[0] & 0xC) | 1,
                            .CEA = ce, .CEB = ce, .CEC = ce, .CEM = ce, .CEP = ce,
                            .RSTA = rst, .RSTB = rst, .RSTC = rst, .RSTM = rst, .RSTP = rst};
    a1_registers_t q = {.a1 = part->a, .b1 = part->b, .c = part->c, .m = part->m[0],
                        .p = (int64_t)part->value}, d;
    a1_outputs_t out;
    a1_evaluate(&set, &in, &q, &d, &out);
    if (!edge)
        return out.P;
    a1_clock(&in, &q, &d);
    part->a = q.a1, part->b = q.b1, part->c = q.c, part->m[0] = q.m;
    return q.p;
}

static inline net_t rounded(net_t value, int drop, int rounding) {
    net_t half = (net_t)1 << (drop - 1), below = value >> drop, rest = value & (2 * half - 1);
    switch (rounding) {
    case FLOOR: return below;
    case TOWARD_ZERO: return below + (value < 0 && rest > 0);
    case HALF_UP: return below + (rest >= half);
    case HALF_AWAY: return below + (rest >= half + (value < 0));
    default: return below + (rest > half - (below & 1));
    }
}

static inline int64_t *word_at(const part_t *memory, int input) {
    return &memory->line[*memory->in[input] & (((int64_t)1 << memory->cell.p[0]) - 1)];
}

static inline net_t gate(const part_t *part) {
    const int64_t *p = part->cell.p;
    int set = 0;
    for (int input = 0; input < 4; input++)
        set |= (int)(*part->in[input] & 1) << input;
    set = (set ^ p[1]) & p[0];
    return -(p[2] ? set != 0 : set == p[0]);
}

static inline unet_t joined(const part_t *part) {
    unet_t value = 0;
    for (int input = 0; input < 4; input++) {
        const int bits = part->cell.p[input];
        value = value << bits | ((unet_t)*part->in[input] & (((unet_t)1 << bits) - 1));
    }
    return value;
}

/* Computes a combinational cell from its inputs. */
static inline void settle(part_t *part) {
    const int64_t *p = part->cell.p;
    const int bits = part->cell.bits;
    const net_t x = *part->in[0];
    switch (part->cell.kind) {
    case FIELD:
        part->value = p[1] ? (net_t)((unet_t)(x >> p[0]) & (((unet_t)1 << (bits - 1)) - 1))
                           : wrap((unet_t)(x >> p[0]), bits);
        break;
    case ADD:
        part->value = wrap(((unet_t)x << p[0]) * p[1] + ((unet_t)*part->in[1] << p[2]) * p[3], bits);
        break;
    case POST_ADD:
        part->value = wrap((unet_t)x + (unet_t)*part->in[1] + (unet_t)*part->in[2] * p[2], bits);
        break;
    case ROUND: part->value = wrap(rounded(x, p[0], p[1]), bits); break;
    case MULTIPLY: part->value = wrap((unet_t)x * (unet_t)*part->in[1], bits); break;
    case COMPARE: part->value = -(x == *part->in[1]); break;
    case MUX: part->value = wrap(x ? *part->in[1] : *part->in[2], bits); break;
    case LOGIC: part->value = gate(part); break;
    case JOIN: part->value = wrap(joined(part), bits); break;
    case MEMORY: part->value = *word_at(part, 0); break;
    default: part->value = run_slice(part, 0, 0, 0);
    }
}

static inline net_t shift_delay(part_t *part) {
    part->line[part->cursor++] = (int64_t)*part->in[0];
    if (part->cursor == part->cell.p[0])
        part->cursor = 0, part->filled = 1;
    return part->filled ? part->line[part->cursor] : 0;
}

/* All registers sample their inputs before any of them changes. */
static inline void rising_edge(machine_t *machine, int rst, int ce) {
    for (part_t **each = machine->clocked, *part; (part = *each); each++) {
        const int64_t *p = part->cell.p;
        if (part->cell.kind == REGISTER) {
            const int enabled = p[1] ? *part->in[1] != 0 : ce;
            part->next = rst ? p[0] : enabled ? wrap(*part->in[0], part->cell.bits) : part->value;
        } else if (part->cell.kind == MEMORY) {
            part->next = ce ? *word_at(part, 0) : part->value;
            if (p[1] & HAS_ENABLE ? *part->in[3] != 0 : ce)
                *word_at(part, 1) = (int64_t)wrap(*part->in[2], part->cell.bits);
        } else if (part->cell.kind != DELAY)
            part->next = run_slice(part, 1, rst, ce);
        else if (rst)
            part->next = part->cursor = part->filled = 0;
        else
            part->next = ce ? shift_delay(part) : part->value;
    }
    for (part_t **each = machine->clocked; *each; each++)
        (*each)->value = (*each)->next;
}

static size_t words_of(const cell_t *cell) {
    return cell->kind == DELAY ? (size_t)cell->p[0] : cell->kind == MEMORY ? (size_t)1 << cell->p[0] : 0;
}

static machine_t *create(const cell_t *cells, int count, const int64_t *first_words, int enable) {
    size_t words = 0;
    for (int k = 0; k < count; k++)
        words += words_of(&cells[k]);
    machine_t *machine = calloc(1, sizeof(machine_t) + count * sizeof(part_t) +
                                       2 * (count + 1) * sizeof(part_t *) + words * sizeof(int64_t));
    if (!machine)
        return NULL;
    part_t **logic = machine->logic = (part_t **)(machine->parts + count);
    part_t **clocked = machine->clocked = logic + count + 1;
    int64_t *line = (int64_t *)(clocked + count + 1);
    for (int k = 0; k < count; k++) {
        part_t *part = &machine->parts[k];
        const cell_t *cell = &cells[k];
        part->cell = *cell, part->line = line;
        if (cell->kind == MEMORY)
            memcpy(line, first_words + cell->p[2], cell->p[3] * sizeof(int64_t));
        line += words_of(cell);
        for (int input = 0; input < 4; input++)
            part->in[input] = &machine->parts[cell->in[input]].value;
        const int slice = cell->kind >= DSP48E1, memory = cell->kind == MEMORY;
        const int stores = cell->kind == REGISTER || cell->kind == DELAY ||
                           (slice && cell->p[1] & HAS_P) || (memory && cell->p[1] & IS_REGISTERED);
        if (cell->kind == CONSTANT)
            part->value = cell->p[0];
        if (stores || ((slice || memory) && cell->p[1]))
            *clocked++ = part;
        if (cell->kind > CONSTANT && !stores)
            *logic++ = part;
    }
    machine->enable = enable < 0 ? NULL : &machine->parts[enable].value;
    rising_edge(machine, 1, 0);
    return machine;
}

static void run(machine_t *machine, const stimulus_t *stimulus) {
    /* The logic settles once per clock: that shows the last edge's result and prepares the next. */
    for (size_t cycle = 0;; cycle++) {
        for (size_t port = 0; cycle < stimulus->cycles && port < stimulus->port_count; port++)
            machine->parts[port].value = stimulus->ports[port * stimulus->cycles + cycle];
        for (part_t **each = machine->logic; *each; each++)
            settle(*each);
        for (size_t tap = 0; cycle > 0 && tap < stimulus->tap_count; tap++)
            stimulus->traces[tap * stimulus->cycles + cycle - 1] =
                (int64_t)machine->parts[stimulus->taps[tap]].value;
        if (cycle == stimulus->cycles)
            return;
        const int ce = machine->enable ? *machine->enable != 0 : stimulus->ce[cycle];
        rising_edge(machine, stimulus->rst[cycle], ce);
    }
}

const engine_t ENGINE = {create, run};
