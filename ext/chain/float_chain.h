/* The unquantised chain in float64, and its distance from a bit-true trapezoid. Each lane rounds
 * as deconv48.filters.response does, operation for operation, so every path gives the same bits. */

INLINE row_t bits_of(floats_t floats) {
    row_t bits;
    memcpy(&bits, &floats, sizeof bits);
    return bits;
}

/* For words of up to 52 bits, which fit the mantissa of a float of known exponent. */
INLINE floats_t floats_of_short(row_t row) {
#if VECTOR_BITS == 256
    return (floats_t)add_wrapping(row, splat(0x4338000000000000)) - 0x1.8p52;
#else
    return floats_of(row);
#endif
}

typedef struct {
    floats_t held[MAX_ORDER][2], sum;
    floats_t *window, *line; /* the two delay lines */
    int window_cursor, line_cursor;
    double reciprocal; /* of the average's length */
} float_state_t;

/* Returns x less the row that entered ``length`` rows ago. */
INLINE floats_t float_difference(floats_t x, floats_t *line, int *cursor, int length) {
    const floats_t change = x - line[*cursor];
    line[*cursor] = x;
    *cursor = *cursor + 1 == length ? 0 : *cursor + 1;
    return change;
}

/* ``simple`` is the number of sections if all are of first order, or else 0. As a constant, it
 * keeps their state in registers, which halves the wait for the recursion. */
INLINE floats_t float_row(const float_plan_t *plan, float_state_t *state, floats_t x, int simple) {
    x = float_difference(x, state->window, &state->window_cursor, plan->window);
    for (int k = 0; k < (simple ? simple : plan->section_count); k++) {
        const float_section_t *section = &plan->sections[k];
        floats_t *held = state->held[k];
        const floats_t y = x + held[0];
        if (simple || section->order == 1) {
            held[0] = section->b[0] * x - section->a[0] * y;
        } else {
            held[0] = held[1] + section->b[0] * x - section->a[0] * y;
            held[1] = section->b[1] * x - section->a[1] * y;
        }
        x = y;
    }
    state->sum += float_difference(plan->gain * x, state->line, &state->line_cursor, plan->average);
    const int is_power_of_two = !(plan->average & (plan->average - 1)); /* spares the divider */
    return is_power_of_two ? state->sum * state->reciprocal : state->sum / (double)plan->average;
}

INLINE void float_records(const float_plan_t *restrict plan, float_job_t *job, floats_t *lines,
                          int simple) {
    float_state_t state = {.window = lines, .line = lines + plan->window};
    state.reciprocal = 1.0 / plan->average;
    const int compares = job->trapezoid.type != FLOAT64;
    row_t baseline, codes[BLOCK], trapezoid[BLOCK], largest = splat(0);
    memcpy(&baseline, job->baselines, sizeof baseline);
    for (size_t start = 0; start < job->samples; start += BLOCK) {
        const int count = job->samples - start < BLOCK ? job->samples - start : BLOCK;
        prefetch_t ahead = plan_prefetch(&job->codes, &job->trapezoid, start);
        load(&job->codes, start, codes, count);
        if (compares)
            load(&job->trapezoid, start, trapezoid, count);
        for (int t = 0; t < count; t++) {
            const floats_t x = floats_of_short(codes[t] - baseline);
            const floats_t ideal = float_row(plan, &state, x, simple);
            if (compares) {
                const floats_t got = job->trapezoid.type == INT32 ? floats_of_short(trapezoid[t])
                                                                  : floats_of(trapezoid[t]);
                /* Without their signs, floats are in the order of their bits, and NaN is last. */
                largest = max_of(largest, bits_of(got * plan->lsb - ideal) & INT64_MAX);
            } else {
                trapezoid[t] = bits_of(ideal);
            }
            prefetch_rows(&ahead, 1);
        }
        if (!compares)
            store(&job->trapezoid, start, trapezoid, count);
    }
    memcpy(job->errors, &largest, sizeof largest);
}

FUNCTION int run_floats(const float_plan_t *plan, float_job_t *job) {
    const size_t line_bytes = (plan->window + plan->average) * sizeof(floats_t);
    void *lines;
    if (posix_memalign(&lines, 64, line_bytes))
        return 0;
    memset(lines, 0, line_bytes);
    int simple = plan->section_count;
    for (int k = 0; k < plan->section_count; k++)
        if (plan->sections[k].order != 1)
            simple = 0;
    switch (simple) {
    case 1: float_records(plan, job, lines, 1); break;
    case 2: float_records(plan, job, lines, 2); break;
    case 3: float_records(plan, job, lines, 3); break;
    default: float_records(plan, job, lines, 0);
    }
    free(lines);
    return 1;
}
