#define KERNEL kernel_portable_128
#define WORD_BITS 128
#include "template.h"
