#define ENGINE ENGINE_64
#define NET_BITS 64
#include "engine.h"
