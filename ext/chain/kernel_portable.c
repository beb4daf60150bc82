#define KERNEL kernel_portable
#define LANES 1
#include "template.h"
