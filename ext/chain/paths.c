#include "chain.h"

extern const kernel_t kernel_portable, kernel_wide;
#ifdef __x86_64__
extern const kernel_t kernel_avx2, kernel_avx2_single, kernel_avx512, kernel_avx512_single;
#endif

int available_paths(path_t *paths) {
    int count = 0;
#ifdef __x86_64__
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
    if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        paths[count++] = (path_t){"avx512", &kernel_avx512_single, &kernel_avx512};
    if (avx2)
        paths[count++] = (path_t){"avx2", &kernel_avx2_single, &kernel_avx2};
#endif
    paths[count++] = (path_t){"portable", &kernel_portable, &kernel_portable};
    paths[count++] = (path_t){"wide", &kernel_wide, &kernel_wide};
    return count;
}
