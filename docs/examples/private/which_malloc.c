// scalable_msize is 0 for any address that is not one of symalloc's blocks.
#include <stdio.h>
#include <stdlib.h>
#include <symalloc/inspect.h>
#include <tbb/scalable_allocator.h>

int main(void) {
  void* block = malloc(100);
  const int is_ours = scalable_msize(block) >= 100;
  free(block);
  puts(is_ours ? "malloc is symalloc's" : "malloc is not symalloc's");

  // TBB's containers and scheduler do not go through malloc. -1: the process has no libtbb.
  const int tbb = symalloc_serves_tbb();
  if (tbb >= 0) puts(tbb ? "TBB allocates from symalloc" : "TBB does not allocate from symalloc");
  return is_ours && tbb != 0 ? 0 : 1;
}
