// Looks for jemalloc's calls as libraries do: folly takes them only if a counter of mallctl's
// moves, and BoringSSL passes any block from malloc to an sdallocx that it finds.
#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

__attribute__((weak)) int mallctl(const char*, void*, size_t*, void*, size_t);
__attribute__((weak)) size_t nallocx(size_t size, int flags);
__attribute__((weak)) void* rallocx(void* block, size_t size, int flags);
__attribute__((weak)) void sdallocx(void* block, size_t size, int flags);

static int answers(const char* name) {
  uint64_t value = 0;
  size_t size = sizeof value;
  return mallctl(name, &value, &size, NULL, 0) == 0;
}

int main(void) {
  if (mallctl == NULL) return puts("no names") < 0;
  enum { kAlignedAndZeroed = 0x47 };
  for (size_t size = 1; size < 1000000; size += size / 3 + 1) {
    char* block = malloc(size);
    if (malloc_usable_size(block) < nallocx(size, 0)) return 1;
    memset(block, 1, size);
    block = rallocx(block, size * 2, kAlignedAndZeroed);
    if (block[size - 1] != 1 || (uintptr_t)block % 128 != 0) return 1;
    sdallocx(block, size * 2, kAlignedAndZeroed);
    sdallocx(malloc(size), size, 0);
  }
  printf("counter %d, figures %d\n", answers("thread.allocatedp"), answers("stats.allocated"));
  return 0;
}
