// Usage: large_block BYTES [THRESHOLD]
// Writes 64 MiB of blocks of that size, frees them, and says whether the memory is still resident.
#include <oneapi/tbb/scalable_allocator.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { kWritten = 64 << 20, kMostBlocks = 1024 };

static long resident_bytes(void) {
  char line[128] = "";
  FILE* file = fopen("/proc/self/statm", "r");
  if (file == NULL || fgets(line, sizeof line, file) == NULL) abort();
  fclose(file);
  return strtol(strchr(line, ' '), NULL, 10) * sysconf(_SC_PAGESIZE);
}

int main(int count, char** arguments) {
  if (count > 2) {
    scalable_allocation_mode(TBBMALLOC_SET_HUGE_SIZE_THRESHOLD, strtol(arguments[2], NULL, 10));
  }
  const size_t size = strtoul(arguments[1], NULL, 10);
  const size_t written = size < kWritten ? size : kWritten;
  void* blocks[kMostBlocks] = {NULL};
  for (size_t i = 0; i < kWritten / written; ++i) {
    blocks[i] = memset(scalable_malloc(size), 1, written);
  }
  for (size_t i = 0; i < kMostBlocks; ++i) scalable_free(blocks[i]);
  const long resident = resident_bytes();
  puts(resident >= kWritten ? "kept" : resident < kWritten / 4 ? "released" : "partly kept");
  return 0;
}
