#ifdef __x86_64__
#define KERNEL kernel_avx512_32
#define WORD_BITS 32
#define VECTOR_BITS 512
#define INSTRUCTIONS AVX512
#include "template.h"
#endif
