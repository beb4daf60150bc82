#ifdef __x86_64__
#define KERNEL kernel_avx2_64
#define WORD_BITS 64
#define VECTOR_BITS 256
#define INSTRUCTIONS AVX2
#include "template.h"
#endif
