// glibc's allocator with a fault for the benchmark to find. The one that hoards is also slow.
#include <stdlib.h>
#include <unistd.h>

enum Fault { CRASHES, HOARDS, TALKS };

#ifndef FAULT
#define FAULT CRASHES
#endif

void* __libc_malloc(size_t size);

void* malloc(size_t size) { return __libc_malloc(size); }

__attribute__((constructor)) static void misbehave(void) {
  const enum Fault fault = FAULT;
  const size_t hoard = 16 << 20;
  if (fault == CRASHES) abort();
  if (fault == HOARDS) {
    volatile char* kept = malloc(hoard);  // The compiler would drop a memset.
    for (size_t at = 0; at < hoard; at += 1024) kept[at] = 1;
    sleep(1);
  }
  if (fault == TALKS && write(STDOUT_FILENO, "hello\n", 6) < 0) abort();
}
