/* The standard requires this header. There are no shmemx_ routines: see symalloc/usage.h. */
#ifndef SYMALLOC_SHMEMX_H_
#define SYMALLOC_SHMEMX_H_

#include "shmem.h"

#endif /* SYMALLOC_SHMEMX_H_ */
