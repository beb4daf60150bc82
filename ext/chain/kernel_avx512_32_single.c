#ifdef __x86_64__
#define KERNEL kernel_avx512_32_single
#define WORD_BITS 32
#define INSTRUCTIONS AVX512
#include "template.h"
#endif
