/* Where SGI kept this header. */
#include "../shmemx.h"
