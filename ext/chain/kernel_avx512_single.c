#ifdef __x86_64__
#define KERNEL kernel_avx512_single
#define LANES 1
#define INSTRUCTIONS "avx2,bmi2,avx512f,avx512dq,avx512vl,avx512bw"
#include "template.h"
#endif
