/* Single operations between two PEs on a node. Uses OpenSHMEM 1.4 only, as the peer must build it.
 */
#define _POSIX_C_SOURCE 200809L
#include <stdlib.h>
#include <string.h>

#include "timing.h"

enum { kLiveBlocks = 20000, kLargeBytes = 8 << 20, kArrayBytes = 24 << 20 };

static long in_global;
static long* in_heap;
static void* live[kLiveBlocks];
static char *large_source, *large_private, *large_symmetric;

static size_t random_below(size_t bound) {
  static unsigned long state = 1; /* The same sequence on both PEs. */
  state = state * 6364136223846793005U + 1442695040888963407U;
  return (state >> 33) % bound;
}

static void barrier(long count) {
  while (count-- > 0) shmem_barrier_all();
}

static void malloc_and_free(long count) {
  while (count-- > 0) {
    long* block = shmem_malloc(64);
    *block = count;
    shmem_free(block);
  }
}

static size_t mixed_size(void) { return 16 + random_below(1000); }

static void make_blocks(void) {
  for (int index = 0; index < kLiveBlocks; ++index) live[index] = shmem_malloc(mixed_size());
}

/* `count` is kLiveBlocks, so that the figure is for one block. */
static void make_all_and_free_all(long count) {
  make_blocks();
  for (size_t left = (size_t)count; left > 0; --left) {
    void** block = &live[random_below(left)];
    shmem_free(*block);
    *block = live[left - 1];
  }
}

static void work_array(long count) {
  while (count-- > 0) {
    char* array = shmem_malloc(kArrayBytes);
    memset(array, (int)count + 1, kArrayBytes);
    shmem_free(array);
  }
}

static void replace_random_block(long count) {
  while (count-- > 0) {
    void** block = &live[random_below(kLiveBlocks)];
    shmem_free(*block);
    *block = shmem_malloc(mixed_size());
  }
}

/* In the rest, PE 1 is only the target. */
static void put_and_quiet(long count) {
  while (shmem_my_pe() == 0 && count-- > 0) {
    shmem_putmem(in_heap, &count, sizeof count, 1);
    shmem_quiet();
  }
}

static void fetch_add(long* word, long count) {
  if (shmem_my_pe() != 0) return;
  const long first = shmem_long_atomic_fetch_add(word, 1, 1);
  for (long done = 1; done < count; ++done) {
    if (shmem_long_atomic_fetch_add(word, 1, 1) != first + done) abort();
  }
}
static void fetch_add_heap(long count) { fetch_add(in_heap, count); }
static void fetch_add_global(long count) { fetch_add(&in_global, count); }

static void large_put(long count) {
  while (shmem_my_pe() == 0 && count-- > 0) {
    shmem_putmem(large_symmetric, large_source, kLargeBytes, 1);
    shmem_quiet();
  }
}

static void large_memcpy(long count) {
  while (shmem_my_pe() == 0 && count-- > 0) memcpy(large_private, large_source, kLargeBytes);
}

int main(void) {
  shmem_init();
  MEASURE({"barrier", barrier, 10000}, {"malloc_free", malloc_and_free, 5000},
          {"burst", make_all_and_free_all, kLiveBlocks});
  MEASURE({"work_array", work_array, 4});

  in_heap = shmem_calloc(1, sizeof *in_heap);
  MEASURE({"put_quiet", put_and_quiet, 50000}, {"fetch_add_heap", fetch_add_heap, 50000},
          {"fetch_add_global", fetch_add_global, 10000});

  make_blocks();
  MEASURE({"malloc_free_live", malloc_and_free, 5000});
  MEASURE({"replace_live", replace_random_block, 2000});

  large_source = aligned_alloc(4096, kLargeBytes);
  large_private = aligned_alloc(4096, kLargeBytes);
  large_symmetric = shmem_align(4096, kLargeBytes);
  if (large_source == NULL || large_private == NULL || large_symmetric == NULL) abort();
  if (shmem_my_pe() == 0) memset(large_source, 1, kLargeBytes);
  MEASURE({"large_put", large_put, 8}, {"large_memcpy", large_memcpy, 8});
  shmem_finalize();
  return 0;
}
