#define ENGINE ENGINE_128
#define NET_BITS 128
#include "engine.h"
