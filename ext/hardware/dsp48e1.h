/* The DSP48E1 of the 7 series. Fields are in the order of deconv48.hardware.dsp48e1's tables. */
#ifndef DSP48E1_H
#define DSP48E1_H

#include "slice_common.h"

enum { NO_RESET, RESET_MATCH, RESET_NOT_MATCH };
enum { MASK_ATTRIBUTE, MASK_FROM_C, ROUNDING_MODE1, ROUNDING_MODE2 };

typedef struct {
    int64_t AREG, BREG, ACASCREG, BCASCREG, CREG, DREG, ADREG, MREG, PREG;
    int64_t INMODEREG, OPMODEREG, ALUMODEREG, CARRYINREG, CARRYINSELREG;
    int64_t A_INPUT, B_INPUT, USE_DPORT, USE_MULT, USE_SIMD;
    int64_t USE_PATTERN_DETECT, SEL_PATTERN, SEL_MASK, AUTORESET_PATDET, PATTERN, MASK;
} e1_attributes_t;

typedef struct {
    int64_t A, B, C, D, ACIN, BCIN, PCIN;
    int64_t OPMODE, ALUMODE, INMODE, CARRYINSEL, CARRYIN, CARRYCASCIN, MULTSIGNIN;
    int64_t CEA1, CEA2, CEB1, CEB2, CEC, CED, CEAD, CEM, CEP;
    int64_t CECTRL, CEALUMODE, CEINMODE, CECARRYIN;
    int64_t RSTA, RSTB, RSTC, RSTD, RSTM, RSTP, RSTCTRL, RSTALUMODE, RSTINMODE, RSTALLCARRYIN;
} e1_inputs_t;

typedef struct {
    int64_t P, PCOUT, ACOUT, BCOUT, CARRYOUT, CARRYCASCOUT, MULTSIGNOUT;
    int64_t PATTERNDETECT, PATTERNBDETECT, OVERFLOW, UNDERFLOW;
} e1_outputs_t;

typedef struct {
    int64_t p, carry_out, carry_cascade, product_sign, match, inverse_match;
    int64_t past_match, past_inverse_match;
} e1_result_t;

/* Serves both for the registers and for the values at their inputs. */
typedef struct {
    int64_t a1, a2, b1, b2, c, d, ad, m, same_signs;
    int64_t opmode, alumode, inmode, carry_select, carry_in;
    e1_result_t result;
} e1_registers_t;

SLICE_FUNCTION void e1_alu(e1_result_t *result, int simd, int alumode, int64_t x, int64_t y,
                           int64_t z, int carry) {
    x = low_bits(x, 48), y = low_bits(y, 48), z = low_bits(bit(alumode, 0) ? ~z : z, 48);
    int64_t value = 0, carries = 0;
    if (bit(alumode, 2)) {
        value = bit(alumode, 3) ? (x & y) | (x & z) | (y & z) : x ^ y ^ z;
    } else {
        int width = 48 >> simd;
        for (int low = 0; low < 48; low += width) {
            int64_t sum = low_bits(x >> low, width) + low_bits(y >> low, width) +
                          low_bits(z >> low, width) + (low == 0 && carry);
            value |= low_bits(sum, width) << low;
            carries |= bit(sum, width) << ((low + width) / 12 - 1);
        }
    }
    result->p = as_signed(bit(alumode, 1) ? ~value : value, 48);
    result->carry_cascade = bit(carries, 3);
    int valid_carries = simd == 0 ? 0x8 : simd == 1 ? 0xA : 0xF;
    result->carry_out = alumode == 3 ? carries ^ valid_carries : carries;
}

SLICE_FUNCTION void e1_detect(e1_result_t *result, const e1_attributes_t *set, int64_t c) {
    int64_t pattern = set->SEL_PATTERN ? c : set->PATTERN;
    int64_t ignored = set->SEL_MASK == MASK_ATTRIBUTE ? set->MASK
                      : set->SEL_MASK == MASK_FROM_C  ? c
                      : set->SEL_MASK == ROUNDING_MODE1 ? ~c * 2
                                                        : ~c * 4;
    int64_t compared = set->USE_PATTERN_DETECT ? low_bits(~ignored, 48) : 0;
    result->match = ((result->p ^ pattern) & compared) == 0;
    result->inverse_match = ((result->p ^ ~pattern) & compared) == 0;
}

/* Settles the logic: fills in the outputs, and what the registers would take at an edge. */
SLICE_FUNCTION void e1_evaluate(const e1_attributes_t *set, const e1_inputs_t *in,
                                const e1_registers_t *q, e1_registers_t *d, e1_outputs_t *out) {
#define AFTER(attribute, name, value) (d->name = (value), set->attribute ? q->name : d->name)
    int64_t a1 = AFTER(AREG, a1, as_signed(set->A_INPUT ? in->ACIN : in->A, 30));
    int64_t a2 = AFTER(AREG, a2, set->AREG == 2 ? q->a1 : d->a1);
    int64_t b1 = AFTER(BREG, b1, as_signed(set->B_INPUT ? in->BCIN : in->B, 18));
    int64_t b2 = AFTER(BREG, b2, set->BREG == 2 ? q->b1 : d->b1);
    int64_t c = AFTER(CREG, c, as_signed(in->C, 48));
    int64_t d_port = AFTER(DREG, d, as_signed(in->D, 25));
    int inmode = AFTER(INMODEREG, inmode, in->INMODE);
    int opmode = AFTER(OPMODEREG, opmode, in->OPMODE);
    int alumode = AFTER(ALUMODEREG, alumode, in->ALUMODE);
    int carry_select = AFTER(CARRYINSELREG, carry_select, in->CARRYINSEL);
    int carry_in = AFTER(CARRYINREG, carry_in, in->CARRYIN);

    int64_t a = bit(inmode, 1) ? 0 : as_signed(bit(inmode, 0) ? a1 : a2, 25);
    int64_t b = bit(inmode, 4) ? b1 : b2;
    int64_t pre_sum = (bit(inmode, 2) ? d_port : 0) + (bit(inmode, 3) ? -a : a);
    int64_t ad = AFTER(ADREG, ad, as_signed(pre_sum, 25));
    a = set->USE_DPORT ? ad : a;
    int64_t m = AFTER(MREG, m, a * b);
    int same_signs = AFTER(MREG, same_signs, (a < 0) == (b < 0));
#undef AFTER

    int64_t p = q->result.p, pcin = as_signed(in->PCIN, 48);
    int x_select = opmode & 3, y_select = (opmode >> 2) & 3, z_select = opmode >> 4;
    int64_t x = x_select == 0 ? 0 : x_select == 1 ? m : x_select == 2 ? p
                                                  : a2 * (1 << 18) + low_bits(b2, 18);
    /* When it extends a multiply-accumulate, Y is the lower slice's product sign. */
    int64_t ones = z_select == 4 ? -in->MULTSIGNIN : -1;
    int64_t y = y_select == 3 ? c : y_select == 2 ? ones : 0;
    int64_t z = z_select == 0 ? 0 : z_select == 1 ? pcin : z_select == 3 ? c
              : z_select == 5 ? pcin >> 17 : z_select == 6 ? p >> 17 : p;
    int carries = carry_in | (pcin >= 0) << 1 | in->CARRYCASCIN << 2 | (pcin < 0) << 3 |
                  q->result.carry_cascade << 4 | (p >= 0) << 5 | same_signs << 6 | (p < 0) << 7;
    e1_alu(&d->result, set->USE_SIMD, alumode, x, y, z, bit(carries, carry_select));
    e1_detect(&d->result, set, c);
    d->result.product_sign = z_select == 4 ? in->MULTSIGNIN : m < 0;
    d->result.past_match = q->result.match;
    d->result.past_inverse_match = q->result.inverse_match;

    const e1_result_t shown = set->PREG ? q->result : d->result;
    int left_range = set->PREG && !shown.match && !shown.inverse_match;
    *out = (e1_outputs_t){
        shown.p, shown.p, set->ACASCREG < set->AREG ? a1 : a2, set->BCASCREG < set->BREG ? b1 : b2,
        shown.carry_out, shown.carry_cascade, shown.product_sign, shown.match, shown.inverse_match,
        left_range && shown.past_match, left_range && shown.past_inverse_match};
}

SLICE_FUNCTION void e1_clock(const e1_attributes_t *set, const e1_inputs_t *in, e1_registers_t *q,
                             const e1_registers_t *d) {
#define CLOCK(name, enable, reset) clock_register(&q->name, d->name, in->enable, in->reset)
    CLOCK(a1, CEA1, RSTA), CLOCK(a2, CEA2, RSTA), CLOCK(b1, CEB1, RSTB), CLOCK(b2, CEB2, RSTB);
    CLOCK(c, CEC, RSTC), CLOCK(d, CED, RSTD), CLOCK(ad, CEAD, RSTD), CLOCK(m, CEM, RSTM);
    CLOCK(opmode, CECTRL, RSTCTRL), CLOCK(carry_select, CECTRL, RSTCTRL);
    CLOCK(alumode, CEALUMODE, RSTALUMODE), CLOCK(inmode, CEINMODE, RSTINMODE);
    CLOCK(carry_in, CECARRYIN, RSTALLCARRYIN), CLOCK(same_signs, CEM, RSTALLCARRYIN);
#undef CLOCK
    int automatic = set->AUTORESET_PATDET == RESET_MATCH ? q->result.match
                    : set->AUTORESET_PATDET == RESET_NOT_MATCH
                        ? q->result.past_match && !q->result.match : 0;
    if (in->RSTP || automatic)
        q->result = (e1_result_t){0};
    else if (in->CEP)
        q->result = d->result;
}

#endif
