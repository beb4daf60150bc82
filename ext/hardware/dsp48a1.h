/* The DSP48A1 of Spartan-6. Fields are in the order of deconv48.hardware.dsp48a1's tables. */
#ifndef DSP48A1_H
#define DSP48A1_H

#include "slice_common.h"

typedef struct {
    int64_t A0REG, A1REG, B0REG, B1REG, CREG, DREG, MREG, PREG;
    int64_t OPMODEREG, CARRYINREG, CARRYOUTREG, CARRYINSEL, RSTTYPE;
} a1_attributes_t;

typedef struct {
    int64_t A, B, C, D, PCIN, OPMODE, CARRYIN;
    int64_t CEA, CEB, CEC, CED, CEM, CEP, CEOPMODE, CECARRYIN;
    int64_t RSTA, RSTB, RSTC, RSTD, RSTM, RSTP, RSTOPMODE, RSTCARRYIN;
} a1_inputs_t;

typedef struct {
    int64_t P, PCOUT, M, BCOUT, CARRYOUT, CARRYOUTF;
} a1_outputs_t;

/* Serves both for the registers and for the values at their inputs. */
typedef struct {
    int64_t a0, a1, b0, b1, c, d, m, p, opmode, carry_in, carry_out;
} a1_registers_t;

SLICE_FUNCTION void a1_clock(const a1_inputs_t *in, a1_registers_t *q, const a1_registers_t *d) {
#define CLOCK(name, group) clock_register(&q->name, d->name, in->CE##group, in->RST##group)
    CLOCK(a0, A), CLOCK(a1, A), CLOCK(b0, B), CLOCK(b1, B), CLOCK(c, C), CLOCK(d, D), CLOCK(m, M);
    CLOCK(p, P), CLOCK(opmode, OPMODE), CLOCK(carry_in, CARRYIN), CLOCK(carry_out, CARRYIN);
#undef CLOCK
}

/* Settles the logic: fills in the outputs, and what the registers would take at an edge. */
SLICE_FUNCTION void a1_evaluate(const a1_attributes_t *set, const a1_inputs_t *in,
                                a1_registers_t *q, a1_registers_t *d, a1_outputs_t *out) {
    if (set->RSTTYPE) /* asynchronous: resets act now, and everything else holds */
        a1_clock(in, q, q);
#define AFTER(attribute, name, value) (d->name = (value), set->attribute ? q->name : d->name)
    int opmode = AFTER(OPMODEREG, opmode, in->OPMODE);
    int64_t a0 = AFTER(A0REG, a0, as_signed(in->A, 18));
    int64_t a1 = AFTER(A1REG, a1, a0);
    int64_t b0 = AFTER(B0REG, b0, as_signed(in->B, 18));
    int64_t c = AFTER(CREG, c, as_signed(in->C, 48));
    int64_t d_port = AFTER(DREG, d, as_signed(in->D, 18));
    int64_t pre_sum = as_signed(bit(opmode, 6) ? d_port - b0 : d_port + b0, 18);
    int64_t b1 = AFTER(B1REG, b1, bit(opmode, 4) ? pre_sum : b0);
    int64_t m = AFTER(MREG, m, a1 * b1);
    int carry_in = AFTER(CARRYINREG, carry_in, set->CARRYINSEL ? in->CARRYIN : bit(opmode, 5));

    int x_select = opmode & 3, z_select = (opmode >> 2) & 3;
    int64_t joined = low_bits(d_port, 12) << 36 | low_bits(a1, 18) << 18 | low_bits(b1, 18);
    int64_t x = x_select == 0 ? 0 : x_select == 1 ? m : x_select == 2 ? q->p : joined;
    int64_t z = z_select == 0 ? 0 : z_select == 1 ? in->PCIN : z_select == 2 ? q->p : c;
    int64_t term = low_bits(x, 48) + carry_in;
    int64_t sum = low_bits(z, 48) + (bit(opmode, 7) ? -term : term);
    int64_t p = AFTER(PREG, p, as_signed(sum, 48));
    int carry_out = AFTER(CARRYOUTREG, carry_out, bit(sum, 48));
#undef AFTER
    *out = (a1_outputs_t){p, p, m, b1, carry_out, carry_out};
}

#endif
