#ifdef __x86_64__
#define KERNEL kernel_avx2_32_single
#define WORD_BITS 32
#define INSTRUCTIONS AVX2
#define FEW_REGISTERS
#include "template.h"
#endif
