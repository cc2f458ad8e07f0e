// scalable_msize is 0 for any address that is not one of symalloc's blocks.
#include <stdio.h>
#include <stdlib.h>
#include <tbb/scalable_allocator.h>

int main(void) {
  void* block = malloc(100);
  const int is_ours = scalable_msize(block) >= 100;
  free(block);
  puts(is_ours ? "malloc is symalloc's" : "malloc is not symalloc's");
  return is_ours ? 0 : 1;
}
