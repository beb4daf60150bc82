#ifdef __x86_64__
#define KERNEL kernel_avx2_single
#define LANES 1
#define INSTRUCTIONS "avx2,bmi2"
#include "template.h"
#endif
