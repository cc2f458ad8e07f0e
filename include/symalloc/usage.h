/* How much memory a heap uses. Both heaps report in these terms. */
#ifndef SYMALLOC_USAGE_H_
#define SYMALLOC_USAGE_H_

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Every field counts bytes. */
typedef struct symalloc_usage {
  size_t live;         /* In blocks that the program holds. */
  size_t cached;       /* Free, and kept for reuse. */
  size_t metadata;     /* The allocator's own. */
  size_t committed;    /* The sum of those three: what is resident if every block is written. */
  size_t peak;         /* The most that `committed` has been; approximate among many threads. */
  size_t mapped;       /* Address space. */
  size_t returned;     /* Given back to the system so far. */
  size_t largest_free; /* The largest block that needs no new address space. */
} symalloc_usage;

/* The private heap. In libsymalloc. */
symalloc_usage symalloc_private_usage(void);

/* This PE's symmetric heap; all zero before the first shmem_init. In libsymalloc_shmem. */
symalloc_usage symalloc_symmetric_usage(void);

#ifdef __cplusplus
}
#endif

#endif /* SYMALLOC_USAGE_H_ */
