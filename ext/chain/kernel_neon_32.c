#ifdef __AARCH64EL__
#define KERNEL kernel_neon_32
#define WORD_BITS 32
#define VECTOR_BITS 128
#include "template.h"
#endif
