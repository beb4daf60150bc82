/* A quick loop is compiled once for each set of options, so that it holds only what they need. */

typedef enum { NO_SHIFTS, UP_SHIFTS, ANY_SHIFTS } shifts_t;

typedef struct {
    int sections, delay;
    shifts_t shifts;
} options_t;

/* Defines name[], an array of functions that call ``loop`` with each set of options, constant. */
#define LOOP_TABLE(name, loop, job_t)                                                            \
    FOR_VARIANTS(DEFINE_VARIANT, loop, job_t)                                                    \
    static void (*const name[])(job_t *) = {FOR_VARIANTS(LIST_VARIANT, loop, job_t)};
#define DEFINE_VARIANT(sections, delay, shifts, loop, job_t)                                     \
    FUNCTION void loop##_##sections##_##delay##_##shifts(job_t *job) {                           \
        loop(job, (options_t){sections, delay, shifts});                                         \
    }
#define LIST_VARIANT(sections, delay, shifts, loop, job_t) loop##_##sections##_##delay##_##shifts,
/* In the order that variant_for() counts in. */
#define FOR_SECTIONS(DO, ...) DO(1, __VA_ARGS__) DO(2, __VA_ARGS__) DO(3, __VA_ARGS__)
#define FOR_VARIANTS(DO, ...)                                                                    \
    FOR_SECTIONS(DO, 0, NO_SHIFTS, __VA_ARGS__)                                                  \
    FOR_SECTIONS(DO, 0, ANY_SHIFTS, __VA_ARGS__)                                                 \
    FOR_SECTIONS(DO, 1, ANY_SHIFTS, __VA_ARGS__) FOR_LAST_VARIANT(DO, __VA_ARGS__)
#if WORD_BITS == 32 /* has no residue delay of two */
#define FOR_LAST_VARIANT(DO, ...) FOR_SECTIONS(DO, 1, UP_SHIFTS, __VA_ARGS__)
#else
#define FOR_LAST_VARIANT(DO, ...) FOR_SECTIONS(DO, 2, ANY_SHIFTS, __VA_ARGS__)
#endif

INLINE int variant_for(options_t options) {
    const int last = WORD_BITS == 32 ? options.shifts != ANY_SHIFTS : options.delay == 2;
    const int kind = options.delay ? 2 + last : options.shifts != NO_SHIFTS;
    return kind * FUSED + options.sections - 1;
}
