// Prints what the settings did to the private heap and, given an argument, to the symmetric one.
#include <shmem.h>
#include <stdio.h>
#include <symalloc/inspect.h>
#include <tbb/scalable_allocator.h>

enum { kLarge = 8 << 20 };

// Stay allocated, for the statistics and the profile at exit.
void* large_block;
void* small_block;

static void keep_blocks(void) {
  large_block = scalable_malloc(kLarge);
  small_block = scalable_malloc(64);
}

static void use_symmetric_heap(void) {
  static int variable;
  shmem_init();
  if (shmem_malloc(kLarge) == NULL) puts("limits the symmetric heap");
  if (shmem_ptr(&variable, 1 - shmem_my_pe()) == NULL) puts("puts the PEs on two nodes");
  shmem_finalize();
}

int main(int argc, char** argv) {
  (void)argv;
  keep_blocks();
  if (large_block == NULL) puts("limits the private heap");
  if (symalloc_check_heap() == 0) puts("turns checked mode on");
  if (argc > 1) use_symmetric_heap();
  return 0;
}
