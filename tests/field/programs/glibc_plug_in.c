/* Loaded with RTLD_DEEPBIND, this calls glibc's allocator past any preloaded one. */
#include <malloc.h>

void* allocate(size_t size) { return malloc(size); }

size_t bytes_in_use(void) {
  const struct mallinfo2 info = mallinfo2();
  return info.uordblks + info.hblkhd;
}
