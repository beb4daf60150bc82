#ifdef __x86_64__
#define KERNEL kernel_avx2_32
#define WORD_BITS 32
#define VECTOR_BITS 256
#define INSTRUCTIONS AVX2
#include "template.h"
#endif
