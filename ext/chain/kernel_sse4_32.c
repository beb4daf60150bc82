#ifdef __x86_64__
#define KERNEL kernel_sse4_32
#define WORD_BITS 32
#define VECTOR_BITS 128
#define INSTRUCTIONS SSE4
#include "template.h"
#endif
