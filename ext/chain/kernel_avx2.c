#ifdef __x86_64__
#define KERNEL kernel_avx2
#define LANES 4
#define INSTRUCTIONS "avx2,bmi2"
#include "template.h"
#endif
