/* Stands in for libsymalloc_shmem where there is no MPI. */
#include <symalloc/usage.h>

symalloc_usage symalloc_symmetric_usage(void) { return (symalloc_usage){1, 2, 3, 6, 7, 8, 9, 10}; }
