/* Usage: in_heaps process|buffer [ERROR]
 *
 * Uses a heap over the process's memory or over a buffer, correctly but for that error. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>

enum { kBufferBytes = 1 << 20 };

static const char* error = "";
static int wants(const char* name) { return strcmp(error, name) == 0; }

/* Many times what the buffer holds, so freed blocks must come back. */
static int behaves(symalloc_heap* heap) {
  int good = 1;
  for (size_t size = 1; size < 200000; size += size / 16 + 1) {
    char* block = symalloc_heap_aligned_alloc(heap, 64, size);
    good &= (uintptr_t)block % 64 == 0 && symalloc_heap_usable_size(heap, block) >= size;
    memset(block, 7, size);
    block = symalloc_heap_realloc(heap, block, size + 3);
    good &= block[size - 1] == 7;
    size % 8 == 0 ? symalloc_heap_reset(heap) : symalloc_heap_free(heap, block);
  }
  symalloc_heap_trim(heap);
  symalloc_set_default_heap(heap);
  void* counted = scalable_malloc(5000);
  symalloc_set_default_heap(NULL);
  good &= symalloc_heap_usage(heap).live >= 5000;
  scalable_free(counted);
  return good && symalloc_heap_usage(heap).live == 0;
}

int main(int argc, char** argv) {
  if (argc > 2) error = argv[2];
  char* buffer = strcmp(argv[1], "buffer") == 0 ? malloc(kBufferBytes) : NULL;
  symalloc_heap* heap =
      buffer != NULL ? symalloc_heap_create_in(buffer, kBufferBytes) : symalloc_heap_create();
  const int good = behaves(heap);

  volatile char* block = symalloc_heap_malloc(heap, 100);
  volatile char* other = symalloc_heap_malloc(heap, 100);
  if (wants("overrun")) block[100] = 1;
  if (wants("underrun")) other[-1] = 1;
  if (wants("uninitialised") && block[50] == 42) puts("42");
  symalloc_heap_free(heap, (char*)block);
  if (wants("use_after_free")) block[8] = 1;
  if (wants("double_free")) symalloc_heap_free(heap, (char*)block);
  symalloc_heap_reset(heap);
  if (wants("use_after_reset")) other[8] = 1;
  symalloc_heap_destroy(heap);

  /* All of it is the program's again. */
  if (buffer != NULL) memset(buffer, 0, kBufferBytes);
  free(buffer);
  return !good;
}
