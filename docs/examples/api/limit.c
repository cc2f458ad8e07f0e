// Caps the heap, fills it, and gives the memory back.
#include <stdio.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>

int main(void) {
  symalloc_set_hard_limit(32 << 20);

  void* blocks[64];
  int count = 0;
  while (count < 64 && (blocks[count] = scalable_malloc(1 << 20)) != NULL) ++count;
  printf("%d blocks, %zu bytes live\n", count, symalloc_private_usage().live);

  for (int i = 0; i < count; ++i) scalable_free(blocks[i]);
  symalloc_trim();
  return count <= 32 && symalloc_private_usage().committed < 1 << 20 ? 0 : 1;
}
