#ifdef __x86_64__
#define KERNEL kernel_avx512
#define LANES 8
#define INSTRUCTIONS "avx2,bmi2,avx512f,avx512dq,avx512vl,avx512bw"
#include "template.h"
#endif
