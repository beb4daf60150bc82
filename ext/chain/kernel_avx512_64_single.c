#ifdef __x86_64__
#define KERNEL kernel_avx512_64_single
#define WORD_BITS 64
#define INSTRUCTIONS AVX512
#include "template.h"
#endif
