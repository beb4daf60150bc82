/* How samples enter and leave fast_loop.h. A tile holds a period's samples halfway through their
 * transpose, so that each half needs only four registers and memory sees evenly spread accesses.
 *
 * Vector 4 n + k of a tile has, in part p, the n-th 128 bits of lane 4 p + k. The lanes with the
 * same k are a lane set, and move together. */

enum { LANE_SETS = PART_WORDS };

/* Moves ``bytes`` of each lane of a lane set between its arrays, at ``offset``, and a tile. */
INLINE void load_tile(row_t *tile, char *const *lanes, size_t offset, int bytes) {
    UNROLLED
    for (int done = 0; done < bytes; done += sizeof(row_t), tile += LANES) {
        row_t rows[PARTS];
        UNROLLED
        for (int part = 0; part < PARTS; part++) {
            const char *from = lanes[part * LANE_SETS] + offset;
            KEEP_POINTER(from);
            rows[part] = *(const loose_row_t *)(from + done);
            KEEP_ORDER(rows[part]);
        }
        transpose_parts(rows);
        UNROLLED
        for (int part = 0; part < PARTS; part++)
            tile[part * LANE_SETS] = rows[part];
    }
}

INLINE void store_tile(const row_t *tile, char *const *lanes, size_t offset, int bytes) {
    UNROLLED
    for (int done = 0; done < bytes; done += sizeof(row_t), tile += LANES) {
        row_t rows[PARTS];
        UNROLLED
        for (int part = 0; part < PARTS; part++) {
            rows[part] = tile[part * LANE_SETS];
            KEEP_ORDER(rows[part]);
        }
        transpose_parts(rows);
        UNROLLED
        for (int part = 0; part < PARTS; part++)
            *(loose_row_t *)(lanes[part * LANE_SETS] + offset + done) = rows[part];
    }
}

/* The input stage for 16-bit codes, two to a word: one multiply-add picks a code and scales it. */
typedef struct {
    row_t scales[2], offset;
    range_t seen; /* in pairs, and made signed */
    int is_unsigned;
} pairs_t;

enum { MIDDLE_CODE = 1 << 15 };
INLINE row_t twice(uint16_t code) { return splat((word_t)(code * 0x10001u)); }

/* ``shift`` takes the stage's output further up. */
INLINE int enters_in_pairs(const stage_t *input, int shift, sample_type_t type) {
    return size_of(type) == 2 && input->drop <= 0 && shift - input->drop < 15 &&
           input->bits + shift <= 30;
}

INLINE pairs_t pairs_of(const stage_t *input, int shift, row_t baseline, sample_type_t type) {
    const uword_t scale = (uword_t)input->polarity << (shift - input->drop);
    const uword_t middle = type == UINT16 ? MIDDLE_CODE : 0;
    return (pairs_t){{splat(scale & UINT16_MAX), splat(scale << 16)},
                     (row_t)((middle - (urow_t)baseline) * scale),
                     {twice(INT16_MAX), twice(INT16_MIN)},
                     type == UINT16};
}

/* Finishes the transpose of four vectors from a tile, which makes each two rows of codes. */
INLINE void take_pairs(pairs_t *pairs, const row_t *tile, row_t *to, int is_unsigned) {
    row_t rows[LANE_SETS];
    UNROLLED
    for (int k = 0; k < LANE_SETS; k++) {
        rows[k] = is_unsigned ? tile[k] ^ twice(MIDDLE_CODE) : tile[k];
        KEEP_ORDER(rows[k]);
    }
    transpose_words(rows);
    range_t seen = pairs->seen;
    UNROLLED
    for (int k = 0; k < LANE_SETS; k++) {
        seen.low = min_of_halves(seen.low, to[k] = rows[k]);
        seen.high = max_of_halves(seen.high, rows[k]);
    }
    pairs->seen = seen;
}

INLINE range_t range_of_codes(const pairs_t *pairs) {
    const row_t low = pairs->seen.low, high = pairs->seen.high;
    const word_t middle = pairs->is_unsigned ? MIDDLE_CODE : 0;
    const count_t half = count_of(16);
    return (range_t){
        min_of(shift_right(shift_left(low, half), half), shift_right(low, half)) + middle,
        max_of(shift_right(shift_left(high, half), half), shift_right(high, half)) + middle};
}
