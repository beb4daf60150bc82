#define KERNEL kernel_portable_64
#define WORD_BITS 64
#include "template.h"
