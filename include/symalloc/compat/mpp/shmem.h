/* Where SGI kept this header. */
#include "../shmem.h"
