#ifdef __x86_64__
#define KERNEL kernel_avx512_64
#define WORD_BITS 64
#define VECTOR_BITS 512
#define INSTRUCTIONS AVX512
#include "template.h"
#endif
