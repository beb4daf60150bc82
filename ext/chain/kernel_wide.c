#define KERNEL kernel_wide
#define LANES 1
#define WIDE
#include "template.h"
