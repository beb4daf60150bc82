/* The logic of the DSP48E1 and of the DSP48E2, which extends it. Fields are in the order of the
 * tables in deconv48.hardware. An attribute left at zero means no register, or the plain mode. */
#ifndef DSP48E_H
#define DSP48E_H

#include "slice_common.h"

typedef enum { GENERATION_E1, GENERATION_E2 } e_generation_t;

enum { MULT_MULTIPLY, MULT_DYNAMIC, MULT_NONE };
enum { NO_RESET, RESET_MATCH, RESET_NOT_MATCH };
enum { MASK_ATTRIBUTE, MASK_FROM_C, ROUNDING_MODE1, ROUNDING_MODE2 };

typedef struct {
    int64_t AREG, BREG, ACASCREG, BCASCREG, CREG, DREG, ADREG, MREG, PREG;
    int64_t INMODEREG, OPMODEREG, ALUMODEREG, CARRYINREG, CARRYINSELREG;
    int64_t A_INPUT, B_INPUT, USE_MULT, USE_SIMD;
    int64_t USE_PATTERN_DETECT, SEL_PATTERN, SEL_MASK, AUTORESET_PATDET, PATTERN, MASK;
    union {
        int64_t USE_DPORT, AMULTSEL; /* the E1's and the E2's name for one choice */
    };
    int64_t BMULTSEL, PREADDINSEL, RND, USE_WIDEXOR, XORSIMD, AUTORESET_PRIORITY; /* E2 only */
} e_attributes_t;

typedef struct {
    int64_t A, B, C, D, ACIN, BCIN, PCIN;
    int64_t OPMODE, ALUMODE, INMODE, CARRYINSEL, CARRYIN, CARRYCASCIN, MULTSIGNIN;
    int64_t CEA1, CEA2, CEB1, CEB2, CEC, CED, CEAD, CEM, CEP;
    int64_t CECTRL, CEALUMODE, CEINMODE, CECARRYIN;
    int64_t RSTA, RSTB, RSTC, RSTD, RSTM, RSTP, RSTCTRL, RSTALUMODE, RSTINMODE, RSTALLCARRYIN;
} e_inputs_t;

typedef struct {
    int64_t P, PCOUT, ACOUT, BCOUT, CARRYOUT, CARRYCASCOUT, MULTSIGNOUT;
    int64_t PATTERNDETECT, PATTERNBDETECT, OVERFLOW, UNDERFLOW;
    int64_t XOROUT; /* E2 only */
} e_outputs_t;

typedef struct {
    int64_t p, carry_out, carry_cascade, mult_sign, wide_xor, match, inverse_match;
    int64_t past_match, past_inverse_match;
} e_result_t;

/* Serves both for the registers and for the values at their inputs. */
typedef struct {
    int64_t a1, a2, b1, b2, c, d, ad, m_x, m_y, same_signs;
    int64_t opmode, alumode, inmode, carry_select, carry_in;
    e_result_t result;
} e_registers_t;

/* The parity of each group of 6 bits, or of each 12, each 24 and all 48 on interleaved pins. */
SLICE_FUNCTION int64_t e_wide_xor(int64_t word, int narrow) {
    static const struct { int low, bits; } WIDE[8] = {{0, 12},  {0, 24},  {12, 12}, {0, 48},
                                                      {24, 12}, {24, 24}, {36, 12}, {42, 6}};
    int64_t pins = 0;
    for (int pin = 0; pin < 8; pin++) {
        int low = narrow ? 6 * pin : WIDE[pin].low, bits = narrow ? 6 : WIDE[pin].bits;
        pins |= __builtin_parityll(low_bits(word >> low, bits)) << pin;
    }
    return pins;
}

SLICE_FUNCTION void e_alu(e_result_t *result, const e_attributes_t *set, int alumode, int64_t w,
                          int64_t x, int64_t y, int64_t z, int carry) {
    z = bit(alumode, 0) ? ~z : z;
    result->wide_xor = set->USE_WIDEXOR ? e_wide_xor(x ^ y ^ z, set->XORSIMD) : 0;
    if (bit(alumode, 2)) { /* a logic mode; its result still meets W in the adder */
        x = bit(alumode, 3) ? (x & y) | (x & z) | (y & z) : x ^ y ^ z;
        y = z = carry = 0;
    }
    int simd = set->USE_SIMD, width = 48 >> simd;
    int64_t value = 0, carries = 0, sum = 0;
    for (int low = 0; low < 48; low += width) {
        sum = low_bits(w >> low, width) + low_bits(x >> low, width) + low_bits(y >> low, width) +
              low_bits(z >> low, width) + (low == 0 && carry);
        value |= low_bits(sum, width) << low;
        carries |= bit(sum, width) << ((low + width) / 12 - 1);
    }
    result->p = as_signed(bit(alumode, 1) ? ~value : value, 48);
    result->carry_cascade = bit(carries, 3);
    result->mult_sign = bit(sum, width + 1); /* on the E2, this pin is the second carry */
    int valid_carries = simd == 0 ? 0x8 : simd == 1 ? 0xA : 0xF;
    result->carry_out = (alumode & 3) == 3 ? carries ^ valid_carries : carries;
}

SLICE_FUNCTION void e_detect(e_result_t *result, const e_attributes_t *set, int64_t c) {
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
SLICE_FUNCTION void e_evaluate(e_generation_t generation, const e_attributes_t *set,
                               const e_inputs_t *in, const e_registers_t *q, e_registers_t *d,
                               e_outputs_t *out) {
    const int e2 = generation == GENERATION_E2, a_bits = e2 ? 27 : 25;
    const int multiplies = set->USE_MULT != MULT_NONE;
    const int pre_adder_clocked = multiplies || !e2;
#define AFTER(present, name, value) (d->name = (value), (present) ? q->name : d->name)
    d->a1 = as_signed(set->A_INPUT ? in->ACIN : in->A, 30);
    d->b1 = as_signed(set->B_INPUT ? in->BCIN : in->B, 18);
    int64_t a1 = set->AREG ? q->a1 : 0, b1 = set->BREG ? q->b1 : 0; /* these have no bypass */
    int64_t a2 = AFTER(set->AREG, a2, set->AREG == 2 ? a1 : d->a1);
    int64_t b2 = AFTER(set->BREG, b2, set->BREG == 2 ? b1 : d->b1);
    int64_t c = AFTER(set->CREG, c, as_signed(in->C, 48));
    int64_t d_port = AFTER(set->DREG && pre_adder_clocked, d, as_signed(in->D, a_bits));
    int inmode = AFTER(set->INMODEREG, inmode, in->INMODE);
    int opmode = AFTER(set->OPMODEREG, opmode, in->OPMODE);
    int alumode = AFTER(set->ALUMODEREG, alumode, in->ALUMODE);
    int carry_select = AFTER(set->CARRYINSELREG, carry_select, in->CARRYINSEL);
    int carry_in = AFTER(set->CARRYINREG, carry_in, in->CARRYIN);

    /* INMODE[1] zeroes whichever of A and B goes to the pre-adder, also on its way past it. */
    int zero_a = bit(inmode, 1) && !set->PREADDINSEL, zero_b = bit(inmode, 1) && set->PREADDINSEL;
    int64_t a = zero_a ? 0 : as_signed(bit(inmode, 0) ? a1 : a2, a_bits);
    int64_t b = zero_b ? 0 : bit(inmode, 4) ? b1 : b2;
    int64_t addend = set->PREADDINSEL ? b : a;
    int64_t pre_sum = (bit(inmode, 2) ? d_port : 0) + (bit(inmode, 3) ? -addend : addend);
    int64_t ad = AFTER(set->ADREG && pre_adder_clocked, ad, as_signed(pre_sum, a_bits));
    a = set->AMULTSEL ? ad : a;
    b = set->BMULTSEL ? as_signed(ad, 18) : b;

    /* The E2's product reaches X and Y as two unsigned words that add up to 2^48 + A B, which shows
     * in its carries. Below bit 44, X has the even bits and Y the odd ones. */
    int64_t product = multiplies ? a * b : 0, top = (int64_t)1 << 44;
    int64_t y_part = e2 ? (product & (top / 3 * 2)) + (~product & top) : 0;
    int64_t m_x = AFTER(set->MREG, m_x, product - y_part);
    int64_t m_y = AFTER(set->MREG, m_y, y_part);
    int same_signs = AFTER(set->MREG, same_signs, (a < 0) == (b < 0));
#undef AFTER

    int64_t p = q->result.p, pcin = as_signed(in->PCIN, 48);
    int x_select = opmode & 3, y_select = (opmode >> 2) & 3, z_select = (opmode >> 4) & 7;
    int w_select = e2 ? opmode >> 7 : 0;
    /* To extend a multiply-accumulate, the E1 adds -MULTSIGNIN and the E2 adds 2 MULTSIGNIN - 1. */
    int extends = z_select == 4;
    int64_t zeros = extends && e2 ? 2 * in->MULTSIGNIN : 0;
    int64_t ones = extends && !e2 ? -in->MULTSIGNIN : -1;
    int64_t w = w_select == 0 ? 0 : w_select == 1 ? p : w_select == 2 ? set->RND : c;
    int64_t x = x_select == 0 ? zeros : x_select == 1 ? m_x : x_select == 2 ? p
                                                      : a2 * (1 << 18) + low_bits(b2, 18);
    int64_t y = y_select == 0 ? 0 : y_select == 1 ? m_y : y_select == 2 ? ones : c;
    int64_t z = z_select == 0 ? 0 : z_select == 1 ? pcin : z_select == 3 ? c
              : z_select == 5 ? pcin >> 17 : z_select == 6 ? p >> 17 : p;
    int carries = carry_in | (pcin >= 0) << 1 | in->CARRYCASCIN << 2 | (pcin < 0) << 3 |
                  q->result.carry_cascade << 4 | (p >= 0) << 5 | same_signs << 6 | (p < 0) << 7;
    e_alu(&d->result, set, alumode, w, x, y, z, bit(carries, carry_select));
    e_detect(&d->result, set, c);
    if (!e2)
        d->result.mult_sign = extends ? in->MULTSIGNIN : m_x < 0;
    d->result.past_match = q->result.match;
    d->result.past_inverse_match = q->result.inverse_match;

    const e_result_t shown = set->PREG ? q->result : d->result;
    /* The E1 keeps the registers of OVERFLOW and UNDERFLOW when PREG is 0; the E2 does not. */
    int left_range = (set->PREG || !e2) && !q->result.match && !q->result.inverse_match;
    *out = (e_outputs_t){
        shown.p, shown.p, set->ACASCREG < set->AREG ? a1 : a2, set->BCASCREG < set->BREG ? b1 : b2,
        shown.carry_out, shown.carry_cascade, shown.mult_sign, shown.match, shown.inverse_match,
        left_range && q->result.past_match, left_range && q->result.past_inverse_match,
        shown.wide_xor};
}

SLICE_FUNCTION void e_clock(const e_attributes_t *set, const e_inputs_t *in, e_registers_t *q,
                            const e_registers_t *d) {
#define CLOCK(name, enable, reset) clock_register(&q->name, d->name, in->enable, in->reset)
    CLOCK(a1, CEA1, RSTA), CLOCK(a2, CEA2, RSTA), CLOCK(b1, CEB1, RSTB), CLOCK(b2, CEB2, RSTB);
    CLOCK(c, CEC, RSTC), CLOCK(d, CED, RSTD), CLOCK(ad, CEAD, RSTD);
    CLOCK(m_x, CEM, RSTM), CLOCK(m_y, CEM, RSTM);
    CLOCK(opmode, CECTRL, RSTCTRL), CLOCK(carry_select, CECTRL, RSTCTRL);
    CLOCK(alumode, CEALUMODE, RSTALUMODE), CLOCK(inmode, CEINMODE, RSTINMODE);
    CLOCK(carry_in, CECARRYIN, RSTALLCARRYIN), CLOCK(same_signs, CEM, RSTALLCARRYIN);
#undef CLOCK
    int automatic = set->AUTORESET_PATDET == RESET_MATCH ? q->result.match
                    : set->AUTORESET_PATDET == RESET_NOT_MATCH
                        ? q->result.past_match && !q->result.match : 0;
    if (in->RSTP || (automatic && (in->CEP || !set->AUTORESET_PRIORITY)))
        q->result = (e_result_t){0};
    else if (in->CEP)
        q->result = d->result;
}

#endif
