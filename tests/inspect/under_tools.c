/* Usage: under_tools [ERROR...]
 *
 * Commits each ERROR with a scalable_* block of 100 bytes, for Memcheck or AddressSanitizer to
 * find. With none, it uses the heap correctly. */
#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>

static symalloc_heap* volatile heap_in_use;

__attribute__((noinline)) static volatile char* make_block(void) {
  volatile char* block = scalable_malloc(100);
  block[0] = 1;
  return block;
}

static int behaves(void) {
  char* block = scalable_calloc(10, 10);
  int good = block[99] == 0 && scalable_msize(block) == 100 && scalable_msize(block + 16) == 0;
  block[0] = 7;
  block = scalable_aligned_realloc(block, 5000, 4096);
  good &= block[0] == 7 && (uintptr_t)block % 4096 == 0;
  good &= scalable_realloc(block, SIZE_MAX / 2) == NULL && errno == ENOMEM;
  block = scalable_aligned_realloc(block, 10, 32 << 20);
  good &= block[0] == 7 && (uintptr_t)block % (32 << 20) == 0;
  scalable_free(scalable_realloc(block, 20));
  scalable_free(NULL);
  heap_in_use = symalloc_heap_create();
  return good && symalloc_heap_malloc(heap_in_use, 100) != NULL;
}

static int wants(char** argv, const char* error) {
  for (++argv; *argv != NULL; ++argv) {
    if (strcmp(*argv, error) == 0) return 1;
  }
  return 0;
}

int main(int argc, char** argv) {
  if (argc == 1) return !behaves();
  if (wants(argv, "leak")) {
    /* Many, as a stale register may keep one. */
    for (int i = 0; i < 10; ++i) make_block();
  }
  if (wants(argv, "pairs")) {
    for (int i = 0; i < 10000; ++i) scalable_free((char*)make_block());
  }
  volatile char* block = make_block();
  if (wants(argv, "overrun")) block[100] = 1;
  if (wants(argv, "uninitialised") && block[50] == 42) puts("42");
  scalable_free((char*)block);
  if (wants(argv, "use_after_free")) block[8] = 1;
  if (wants(argv, "double_free")) scalable_free((char*)block);
  return 0;
}
