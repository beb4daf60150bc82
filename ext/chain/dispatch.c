#include "chain.h"

extern const kernel_t kernel_portable_64, kernel_portable_128;
#ifdef __x86_64__
extern const kernel_t kernel_avx2_32, kernel_avx2_32_single, kernel_avx2_64, kernel_avx2_64_single;
extern const kernel_t kernel_avx512_32, kernel_avx512_32_single, kernel_avx512_64,
    kernel_avx512_64_single;
extern const kernel_t kernel_sse4_32;
#elif defined(__AARCH64EL__)
extern const kernel_t kernel_neon_32;
#endif

int available_paths(path_t *paths) {
    const kernel_t *portable = &kernel_portable_64, *wide = &kernel_portable_128;
    int count = 0;
#ifdef __x86_64__
    __builtin_cpu_init();
    int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2");
    if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
        __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw"))
        paths[count++] = (path_t){"avx512",
                                  {&kernel_avx512_64_single, &kernel_avx512_32_single},
                                  {&kernel_avx512_64, &kernel_avx512_32}};
    if (avx2)
        paths[count++] = (path_t){"avx2",
                                  {&kernel_avx2_64_single, &kernel_avx2_32_single},
                                  {&kernel_avx2_64, &kernel_avx2_32}};
    /* 128 bits hold two 64-bit words, and have too few operations on them to gain anything. */
    if (__builtin_cpu_supports("sse4.1"))
        paths[count++] = (path_t){"sse4", {portable, portable}, {portable, &kernel_sse4_32}};
#elif defined(__AARCH64EL__)
    paths[count++] = (path_t){"neon", {portable, portable}, {portable, &kernel_neon_32}};
#endif
    paths[count++] = (path_t){"portable", {portable, portable}, {portable, portable}};
    paths[count++] = (path_t){"wide", {wide, wide}, {wide, wide}};
    return count;
}
