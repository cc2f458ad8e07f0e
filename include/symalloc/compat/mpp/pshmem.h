/* Where SGI kept this header. */
#include "../pshmem.h"
