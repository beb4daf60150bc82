/* Lets Python tell Callgrind what to count. Start-up runs uninstrumented, and so faster. */
#include <valgrind/callgrind.h>

void start_counting(void) {
    CALLGRIND_START_INSTRUMENTATION;
    CALLGRIND_ZERO_STATS;
}

void stop_counting(const char *job) {
    CALLGRIND_DUMP_STATS_AT(job);
    CALLGRIND_STOP_INSTRUMENTATION;
}
